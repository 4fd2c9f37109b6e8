// The only verify errors of OpenSSL's that we overlook. Each concerns the trust anchor itself, and is
// about a kind of certificate that Windows and browsers accept once it is in the Root store.
import type { CertificateFacts } from '../store/facts';
import { isCaHostWithoutKeyCertSign, isHostWithoutBasicConstraints } from './entry';
import { anyPurpose, serverAuth } from '../x509/oids';
import { applicationPoliciesAllow, covers } from './purposes';

/** OpenSSL 3's X509_V_ERR_INVALID_PURPOSE, X509_V_ERR_KEYUSAGE_NO_CERTSIGN and X509_V_ERR_INVALID_CA. */
export const invalidPurpose = 26;
export const keyUsageNoCertSign = 32;
export const invalidCA = 79;

interface AnchorException {
  verifyErrors: number[];
  /** Whether the anchor has issued the rest of the path, or is itself the server's certificate. */
  role: 'issuer' | 'server';
  appliesTo(anchor: CertificateFacts): boolean;
}

const exceptions: AnchorException[] = [
  // Some old company roots have no basic constraints. Windows treats one in Root as a CA.
  {
    verifyErrors: [invalidCA, invalidPurpose],
    role: 'issuer',
    appliesTo: (anchor) =>
      anchor.isCA === undefined &&
      anchor.keyUsage === undefined &&
      !anchor.isLegacyCA &&
      covers(anchor.extensionPurposes, anyPurpose) &&
      !isHostWithoutBasicConstraints(anchor),
  },
  // Windows takes anyExtendedKeyUsage to include server authentication, and OpenSSL does not.
  {
    verifyErrors: [invalidPurpose],
    role: 'issuer',
    appliesTo: (anchor) => !anchor.isLegacyCA && !!anchor.extensionPurposes?.includes(anyPurpose),
  },
  // Some devices have a self-signed certificate with CA:TRUE but without the keyCertSign usage.
  { verifyErrors: [keyUsageNoCertSign], role: 'server', appliesTo: isCaHostWithoutKeyCertSign },
];

/** Whether to overlook this verify error. The caller has already checked the anchor's purposes. */
export function isExcused(
  { depth, code }: { depth: number; code: number },
  path: CertificateFacts[],
): boolean {
  const role = path.length === 1 ? 'server' : 'issuer';
  return (
    depth === path.length - 1 &&
    exceptions.some(
      (each) =>
        each.role === role && each.verifyErrors.includes(code) && each.appliesTo(path[depth]!),
    )
  );
}

/**
 * Whether the path is only a server's self-signed certificate. Wine 8's chain engine reports a wrong
 * usage for one whose key usage disagrees with its basic constraints. That status is overlooked,
 * because the store's rules and OpenSSL both check the purposes of such a certificate.
 */
export function isSelfSignedServer([first, ...rest]: CertificateFacts[]): boolean {
  if (!first || rest.length > 0 || !applicationPoliciesAllow(first, serverAuth)) return false;
  return isCaHostWithoutKeyCertSign(first) || isHostWithoutBasicConstraints(first);
}
