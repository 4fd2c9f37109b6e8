// Whether a store entry may go into the CA list, as far as that entry alone can tell. select.ts then
// checks that an intermediate leads to a root. Start at whyUnused().
import { fileStores } from '../host/variables';
import type { CertificateFacts, StoreEntry } from '../store/facts';
import type { Reason, RefusalReason } from '../types';
import { parse } from '../x509/certificate';
import { isSelfSigned } from '../x509/names-and-key-ids';
import type { Disallowed } from './disallowed';
import { allows, applicationPoliciesAllow, covers } from './purposes';
import { hasStrongSignature } from './strength';

export interface Criteria {
  /** The OID of an extended key usage. */
  purpose: string;
  now: number;
  disallowed: Disallowed;
  /** WIN_CA_STORE_FILE is set, and replaces the system's roots. */
  rootsReplaced: boolean;
}

const keyCertSign = 0x04;

export function isFromFile({ store }: StoreEntry): boolean {
  return fileStores.includes(store);
}

export function keyUsageAllowsSigning({ keyUsage = keyCertSign }: CertificateFacts): boolean {
  return (keyUsage & keyCertSign) !== 0;
}

/** Whether OpenSSL would accept this certificate as an issuer, if it were trusted. */
export function canSignOthers(facts: CertificateFacts): boolean {
  const claimsTo = facts.isCA ?? (facts.isLegacyCA || facts.keyUsage !== undefined);
  return claimsTo && keyUsageAllowsSigning(facts);
}

/** The common name counts too, because Node uses it as the host name if there is no DNS name. */
function namesHosts({ namesHosts, der }: CertificateFacts): boolean {
  return namesHosts || /^CN=(localhost|[\w*-]+(\.[\w-]+)+)$/im.test(parse(der)?.subject ?? '');
}

/** A host's certificate without basic constraints, like a printer's. In Root, only itself is trusted. */
export function isHostWithoutBasicConstraints(facts: CertificateFacts): boolean {
  return facts.isCA === undefined && namesHosts(facts);
}

/** A host's certificate that has CA:TRUE, although its key usage does not allow signing certificates. */
export function isCaHostWithoutKeyCertSign(facts: CertificateFacts): boolean {
  return facts.isCA === true && !keyUsageAllowsSigning(facts) && namesHosts(facts);
}

/** Whether Microsoft distrusts what this root issued at the given time. */
export function distrustsIssuedAt(root: CertificateFacts, purpose: string, time: number): boolean {
  return time > (root.distrustIssuedAfter ?? Infinity) && covers(root.distrustPurposes, purpose);
}

export function isDisabled(facts: CertificateFacts, { purpose, now }: Criteria): boolean {
  return now >= (facts.disabledAt ?? Infinity) || covers(facts.disabledPurposes ?? [], purpose);
}

/** The checks that apply to every certificate, whether it is in a store or in a chain. */
export function whyInvalid(
  facts: CertificateFacts,
  criteria: Criteria,
): (Reason & RefusalReason) | undefined {
  const { purpose, now, disallowed } = criteria;
  if (disallowed.has(facts)) return 'disallowed';
  if (facts.damaged) return 'unreadable';
  if (now > facts.notAfter) return 'expired';
  if (now < facts.notBefore) return 'not-yet-valid';
  if (!allows(facts, purpose)) return 'wrong-purpose';
  if (isDisabled(facts, criteria)) return 'disabled';
  return undefined;
}

/**
 * A limit that Microsoft has set on a root. A CA list cannot express a condition, so such a root is
 * left out of it. A chain under it can still be accepted by the fallback to Windows' verifier.
 */
export function microsoftsLimit(facts: CertificateFacts, criteria: Criteria): Reason | undefined {
  if (isDisabled(facts, criteria)) return 'disabled';
  if (distrustsIssuedAt(facts, criteria.purpose, criteria.now)) return 'distrusted-after-date';
  if (facts.hasNameConstraintProperty) return 'name-constrained';
  return undefined;
}

/** Whether a store property may limit this certificate. A copy of it in PEM would lose that limit. */
export function isLimitedByProperties(facts: CertificateFacts, criteria: Criteria): boolean {
  return (
    facts.damaged ||
    !covers(facts.propertyPurposes, criteria.purpose) ||
    microsoftsLimit(facts, criteria) !== undefined
  );
}

function whyNotAnchor(entry: StoreEntry): Reason | undefined {
  // An anchor that is not a CA is a self-signed server certificate, such as IIS Express makes.
  const isFit = !entry.isCA || keyUsageAllowsSigning(entry) || isCaHostWithoutKeyCertSign(entry);
  return isFit ? undefined : 'cannot-sign';
}

function whyNotRoot(entry: StoreEntry): Reason | undefined {
  // OpenSSL would let this server's certificate issue others, for any host. It is left out, and the
  // fallback to Windows' verifier accepts it for its own server.
  if (isHostWithoutBasicConstraints(entry) && canSignOthers(entry)) return 'can-sign-others';
  return whyNotAnchor(entry);
}

function whyNotIntermediate(entry: StoreEntry): Reason | undefined {
  if (isSelfSigned(entry.der)) return 'not-in-root-store';
  if (!entry.isCA || !keyUsageAllowsSigning(entry)) return 'cannot-sign';
  // OpenSSL would prefer it to a stronger copy that the server sends, and then refuse the chain.
  if (!hasStrongSignature(entry)) return 'weak-signature';
  return undefined;
}

function whyNotTrustedPerson(entry: StoreEntry): Reason | undefined {
  if (entry.location.startsWith('currentUser')) return 'not-machine-wide';
  if (!isSelfSigned(entry.der)) return 'not-self-signed';
  if (canSignOthers(entry)) return 'can-sign-others';
  return undefined;
}

/** Whether the entry counts as an intermediate. Putting one into Root does not make it an anchor. */
export function needsIssuer(entry: StoreEntry): boolean {
  return entry.store === 'CA' || (entry.store === 'Root' && !isSelfSigned(entry.der));
}

function whyNotInItsRole(entry: StoreEntry, criteria: Criteria): Reason | undefined {
  if (isFromFile(entry)) return whyNotAnchor(entry);
  if (applicationPoliciesAllow(entry, criteria.purpose) === undefined) return 'unreadable';
  if (needsIssuer(entry)) return whyNotIntermediate(entry);
  if (entry.store !== 'Root' && entry.store !== 'TrustedPeople') return 'not-a-trust-store';
  if (criteria.rootsReplaced) return 'replaced-by-file';
  return entry.store === 'Root' ? whyNotRoot(entry) : whyNotTrustedPerson(entry);
}

/** The reason to leave this entry out of the CA list, or undefined if there is none. */
export function whyUnused(entry: StoreEntry, criteria: Criteria): Reason | undefined {
  return (
    whyInvalid(entry, criteria) ??
    microsoftsLimit(entry, criteria) ??
    whyNotInItsRole(entry, criteria)
  );
}

/** The next time at which one of these entries becomes valid, expires or is retired. */
export function nextChange(entries: CertificateFacts[], now: number): number {
  let next = Infinity;
  for (const { notBefore, notAfter, disabledAt = 0, distrustIssuedAfter = 0 } of entries) {
    for (const time of [notBefore, notAfter + 1, disabledAt, distrustIssuedAfter + 1]) {
      if (time > now && time < next) next = time;
    }
  }
  return next;
}
