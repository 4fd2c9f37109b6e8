// Interprets OpenSSL's verification of a path that Windows has built. That second verification is
// what keeps the fallback from accepting anything that Node would refuse, given the same path.
import type { ChainReport } from '../store/facts';
import type { RefusalReason } from '../types';
import { canSignOthers, isHostWithoutBasicConstraints, keyUsageAllowsSigning } from './entry';
import { hasStrongKey, hasStrongSignature } from './strength';
import { invalidCA, invalidPurpose, isExcused, keyUsageNoCertSign } from './anchor-exceptions';

/** What is wrong with a path. */
export interface Fault {
  reason: RefusalReason;
  /** The place of the certificate in the path. 0 is the server's own. */
  depth: number;
  /** Windows' or OpenSSL's own words. */
  detail?: string;
  /** The reason is `'revoked'` because of Node's block list, and not because of a CRL. */
  isBlockedByNode?: boolean;
}

export interface OpenSslCheckOptions {
  /** False only in a runtime that is known to export no OpenSSL, such as Electron. */
  mustVerifyWithOpenSsl: boolean;
  /** The anchor is one of Node's own CAs, so OpenSSL's rules apply to it without our exceptions. */
  isNodesAnchor: boolean;
}

/** The keys are OpenSSL's X509_V_ERR_* codes. Any other code is reported as `'rejected'`. */
const reasons: Record<number, RefusalReason> = {
  7: 'bad-signature',
  9: 'not-yet-valid',
  10: 'expired',
  66: 'weak-key',
  67: 'weak-key',
  68: 'weak-signature',
  [invalidPurpose]: 'wrong-purpose',
  [keyUsageNoCertSign]: 'cannot-sign',
  [invalidCA]: 'cannot-sign',
};

const tlsKeyUsages = 0x80 | 0x20 | 0x08; // digitalSignature, keyEncipherment, keyAgreement

/** The checks that replace OpenSSL's in Electron. Constraints are then checked by Windows alone. */
function faultWithoutOpenSsl(
  { elements }: ChainReport,
  verifier: OpenSslCheckOptions,
): Fault | undefined {
  for (const [depth, { facts, keyBits }] of elements.entries()) {
    const isTop = depth === elements.length - 1;
    const maySign =
      isTop && verifier.isNodesAnchor
        ? canSignOthers(facts)
        : (facts.isCA ?? isTop) && keyUsageAllowsSigning(facts);
    if (!hasStrongKey(facts, keyBits)) return { reason: 'weak-key', depth };
    // A root is trusted for being in the store, whatever its own signature.
    if (!isTop && !hasStrongSignature(facts)) return { reason: 'weak-signature', depth };
    if (depth > 0 && !maySign) return { reason: 'cannot-sign', depth };
    if (depth === 0 && ((facts.keyUsage ?? 0xff) & tlsKeyUsages) === 0)
      return { reason: 'wrong-purpose', depth };
  }
  return undefined;
}

export function openSslFault(
  report: ChainReport,
  verifier: OpenSslCheckOptions,
): Fault | undefined {
  const path = report.elements.map(({ facts }) => facts);
  const { mustVerifyWithOpenSsl, isNodesAnchor } = verifier;
  // A device's certificate is put into Root to trust that device, and not to let it issue others.
  if (path.length > 1 && isHostWithoutBasicConstraints(path.at(-1)!) && !isNodesAnchor) {
    return { reason: 'cannot-sign', depth: path.length - 1 };
  }
  if (!report.verifyErrors) {
    if (!mustVerifyWithOpenSsl) return faultWithoutOpenSsl(report, verifier);
    return {
      reason: 'failed',
      depth: 0,
      detail: "Node's OpenSSL could not be asked to confirm it",
    };
  }
  const error = report.verifyErrors.find((each) => isNodesAnchor || !isExcused(each, path));
  if (!error) return undefined;
  const { code, depth, text } = error;
  return reasons[code]
    ? { reason: reasons[code], depth }
    : { reason: 'rejected', depth, detail: text };
}
