// Whether one entry may go into the arrays, as far as the entry alone can tell.
import type { CertificateFacts, StoreEntry } from '../store/facts';
import type { Reason, RefusalReason } from '../types';
import { parse } from '../x509/certificate';
import { isSelfSigned } from '../x509/identity';
import type { Disallowed } from './disallowed';
import { allows, applicationPoliciesAllow, covers } from './purposes';
import { hasStrongSignature } from './strength';

export interface Criteria {
  /** An OID. */
  purpose: string;
  now: number;
  disallowed: Disallowed;
  /** WIN_CA_STORE_FILE stands in for the system's anchors. */
  rootsReplaced: boolean;
}

const keyCertSign = 0x04;

export function isFromFile({ store }: StoreEntry): boolean {
  return store === 'WIN_CA_STORE_FILE' || store === 'SSL_CERT_FILE';
}

export function keyUsageAllowsSigning({ keyUsage = keyCertSign }: CertificateFacts): boolean {
  return (keyUsage & keyCertSign) !== 0;
}

/** Whether OpenSSL would let it sign certificates, were it trusted. */
export function canSignOthers(facts: CertificateFacts): boolean {
  const claimsTo = facts.isAuthority ?? (facts.isLegacyAuthority || facts.keyUsage !== undefined);
  return claimsTo && keyUsageAllowsSigning(facts);
}

/** Node takes the common name for the host where there is no other. */
function namesHosts({ namesHosts, der }: CertificateFacts): boolean {
  return namesHosts || /^CN=(localhost|[\w*-]+(\.[\w-]+)+)$/im.test(parse(der)?.subject ?? '');
}

/** A printer's or a router's own certificate. In Root, it vouches only for itself. */
export function isServerCertificate(facts: CertificateFacts): boolean {
  return facts.isAuthority === undefined && namesHosts(facts);
}

/** A server's certificate that calls itself an authority, though its key may sign none. */
export function isDeviceCertificate(facts: CertificateFacts): boolean {
  return facts.isAuthority === true && !keyUsageAllowsSigning(facts) && namesHosts(facts);
}

/** Whether Microsoft distrusts what this root issued at the given time. */
export function distrustsIssuedAt(root: CertificateFacts, purpose: string, time: number): boolean {
  return time > (root.distrustIssuedAfter ?? Infinity) && covers(root.distrustPurposes, purpose);
}

export function isDisabled(facts: CertificateFacts, { purpose, now }: Criteria): boolean {
  return now >= (facts.disabledAt ?? Infinity) || covers(facts.disabledPurposes ?? [], purpose);
}

/** What holds for any certificate, in a store or in a chain. */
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

/** An array cannot carry a condition, so these are left to Windows' verdict. */
export function microsoftsLimit(facts: CertificateFacts, criteria: Criteria): Reason | undefined {
  if (isDisabled(facts, criteria)) return 'disabled';
  if (distrustsIssuedAt(facts, criteria.purpose, criteria.now)) return 'distrusted-after-date';
  if (facts.hasNameConstraintProperty) return 'name-constrained';
  return undefined;
}

/** Whether it may have a limit that only a store can carry, and that a copy in PEM would shed. */
export function isLimitedByProperties(facts: CertificateFacts, criteria: Criteria): boolean {
  return (
    facts.damaged ||
    !covers(facts.propertyPurposes, criteria.purpose) ||
    microsoftsLimit(facts, criteria) !== undefined
  );
}

function whyNotAnchor(entry: StoreEntry): Reason | undefined {
  // One that is no authority is a self-signed server certificate, as IIS Express makes them.
  const isFit = !entry.isAuthority || keyUsageAllowsSigning(entry) || isDeviceCertificate(entry);
  return isFit ? undefined : 'cannot-sign';
}

function whyNotRoot(entry: StoreEntry): Reason | undefined {
  // OpenSSL would let it vouch for any host. Windows' verdict admits the one that it is for.
  if (isServerCertificate(entry) && canSignOthers(entry)) return 'can-sign-others';
  return whyNotAnchor(entry);
}

function whyNotIntermediate(entry: StoreEntry): Reason | undefined {
  if (isSelfSigned(entry)) return 'not-in-root-store';
  if (!entry.isAuthority || !keyUsageAllowsSigning(entry)) return 'cannot-sign';
  // OpenSSL would prefer it to the server's own copy, and then refuse it.
  if (!hasStrongSignature(entry)) return 'weak-signature';
  return undefined;
}

function whyNotTrustedPerson(entry: StoreEntry): Reason | undefined {
  if (entry.location.startsWith('currentUser')) return 'not-machine-wide';
  if (!isSelfSigned(entry)) return 'not-self-signed';
  if (canSignOthers(entry)) return 'can-sign-others';
  return undefined;
}

/** Putting an intermediate into Root does not make it an anchor. */
export function needsIssuer(entry: StoreEntry): boolean {
  return entry.store === 'CA' || (entry.store === 'Root' && !isSelfSigned(entry));
}

function whyNotInItsRole(entry: StoreEntry, criteria: Criteria): Reason | undefined {
  if (isFromFile(entry)) return whyNotAnchor(entry);
  if (applicationPoliciesAllow(entry, criteria.purpose) === undefined) return 'unreadable';
  if (needsIssuer(entry)) return whyNotIntermediate(entry);
  if (entry.store !== 'Root' && entry.store !== 'TrustedPeople') return 'not-a-trust-store';
  if (criteria.rootsReplaced) return 'replaced-by-file';
  return entry.store === 'Root' ? whyNotRoot(entry) : whyNotTrustedPerson(entry);
}

export function whyUnused(entry: StoreEntry, criteria: Criteria): Reason | undefined {
  return (
    whyInvalid(entry, criteria) ??
    microsoftsLimit(entry, criteria) ??
    whyNotInItsRole(entry, criteria)
  );
}

/** The next time at which the clock alone changes a decision on these entries. */
export function nextChange(entries: CertificateFacts[], now: number): number {
  let next = Infinity;
  for (const { notBefore, notAfter, disabledAt = 0, distrustIssuedAfter = 0 } of entries) {
    for (const time of [notBefore, notAfter + 1, disabledAt, distrustIssuedAfter + 1]) {
      if (time > now && time < next) next = time;
    }
  }
  return next;
}
