import type { CertificateFacts } from '../store/facts';

export const serverAuth = '1.3.6.1.5.5.7.3.1';
const anyPurpose = '2.5.29.37.0';

export const purposeOids = new Map([
  ['serverAuth', serverAuth],
  ['clientAuth', '1.3.6.1.5.5.7.3.2'],
]);

/** An absent list covers every purpose. */
export function covers(list: string[] | undefined, purpose: string): boolean {
  return list === undefined || list.includes(purpose) || list.includes(anyPurpose);
}

export function allows(facts: CertificateFacts, purpose: string): boolean {
  return covers(facts.extensionPurposes, purpose) && covers(facts.propertyPurposes, purpose);
}

/** By name where a purpose has one, and otherwise by OID. */
export function allowedPurposes(facts: CertificateFacts): string[] | 'all' {
  if (allows(facts, anyPurpose)) return 'all';
  const mentioned = new Set([
    ...(facts.extensionPurposes ?? []),
    ...(facts.propertyPurposes ?? []),
  ]);
  return [...mentioned]
    .filter((oid) => allows(facts, oid))
    .map((oid) => [...purposeOids].find(([, known]) => known === oid)?.[0] ?? oid);
}
