// The purposes (extended key usages) that a certificate may be used for. Windows has three sources
// for them: the standard extension, a property in the store, and its application policies extension.
import type { CertificateFacts } from '../store/facts';
import { anyPurpose, clientAuth, serverAuth } from '../x509/oids';

export const purposeOids = new Map([
  ['serverAuth', serverAuth],
  ['clientAuth', clientAuth],
]);

/** An absent list covers every purpose. */
export function covers(list: string[] | undefined, purpose: string): boolean {
  return list === undefined || list.includes(purpose) || list.includes(anyPurpose);
}

const anyApplication = '1.3.6.1.4.1.311.10.12.1';
const otherKindsOfAny = [anyPurpose, '2.5.29.32.0'];

/** Returns undefined where it is not certain how Windows reads the application policies. */
export function applicationPoliciesAllow(
  { applicationPolicies: list, hasUnreadPolicies }: CertificateFacts,
  purpose: string,
): boolean | undefined {
  if (hasUnreadPolicies || list?.length === 0) return undefined;
  if (!list || list.includes(purpose) || list.includes(anyApplication)) return true;
  return list.some((oid) => otherKindsOfAny.includes(oid)) ? undefined : false;
}

/** A purpose must be allowed by all three sources. */
export function allows(facts: CertificateFacts, purpose: string): boolean {
  return (
    covers(facts.extensionPurposes, purpose) &&
    covers(facts.propertyPurposes, purpose) &&
    applicationPoliciesAllow(facts, purpose) !== false
  );
}

/** Lists each purpose by its name if it has one, and otherwise by its OID. */
export function allowedPurposes(facts: CertificateFacts): string[] | 'all' {
  if (allows(facts, anyPurpose)) return 'all';
  const mentioned = new Set([
    ...(facts.extensionPurposes ?? []),
    ...(facts.propertyPurposes ?? []),
    ...(facts.applicationPolicies ?? []).filter((oid) => oid !== anyApplication),
  ]);
  return [...mentioned]
    .filter((oid) => allows(facts, oid))
    .map((oid) => [...purposeOids].find(([, known]) => known === oid)?.[0] ?? oid);
}
