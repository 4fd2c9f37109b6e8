// Whether a path that Windows proposes may be trusted. Windows, the stores and OpenSSL must agree.
import type { CertificateFacts, ChainReport, StoreEntry } from '../store/facts';
import type { RefusalReason, TrustOptions } from '../types';
import { confirmationFault, type Fault, type Verifier } from './confirmation';
import { distrustsIssuedAt, isDisabled, whyInvalid, type Criteria } from './entry';
import { vouchesForItself } from './anchor-exceptions';

export interface StoreCriteria extends Criteria {
  /** The stores' entries for a certificate. They carry its properties. */
  copiesOf(facts: CertificateFacts): StoreEntry[];
}

export interface ChainCriteria extends StoreCriteria, Verifier {
  revocation: TrustOptions['revocation'];
}

// CERT_TRUST_* in wincrypt.h.
const revoked = 0x4;
const badSignature = 0x8;
const wrongUsage = 0x10;
const explicitDistrust = 0x4000000;
const revocationUnknown = 0x40 | 0x1000000;
const untrustedRoot = 0x20;
const partialChain = 0x10000;
const statusReasons: Array<[bits: number, RefusalReason]> = [
  [explicitDistrust, 'disallowed'],
  [revoked, 'revoked'],
  [badSignature, 'bad-signature'],
  [partialChain, 'issuer-missing'],
  [untrustedRoot, 'untrusted-root'],
];

/** Whether a fetched issuer or another anchor could still complete it. */
export function lacksAnchor({ status }: ChainReport): boolean {
  return (status & (partialChain | untrustedRoot)) !== 0;
}

function builtNothing({ error, elements }: ChainReport): boolean {
  return Boolean(error) || elements.length === 0;
}

function faultAt(report: ChainReport, bits: number, reason: RefusalReason): Fault | undefined {
  if ((report.status & bits) === 0) return undefined;
  const depth = report.elements.findIndex(({ status }) => status & bits);
  return { reason, depth: depth < 0 ? report.elements.length - 1 : depth };
}

export function revocationFault(
  report: ChainReport,
  revocation: TrustOptions['revocation'],
): Fault | undefined {
  // Nothing is known to be unrevoked in a chain that did not reach its root.
  const unchecked = revocationUnknown | partialChain | untrustedRoot | badSignature;
  if (builtNothing(report)) return { reason: 'failed', depth: 0, detail: report.error };
  return (
    faultAt(report, revoked, 'revoked') ??
    (revocation === 'strict' ? faultAt(report, unchecked, 'revocation-unknown') : undefined)
  );
}

function whyRetired(
  facts: CertificateFacts,
  leaf: CertificateFacts,
  criteria: Criteria,
): RefusalReason | undefined {
  if (isDisabled(facts, criteria)) return 'disabled';
  const isTooLate = distrustsIssuedAt(facts, criteria.purpose, leaf.notBefore);
  return isTooLate ? 'distrusted-after-date' : undefined;
}

/** What only the stores know: purposes, Microsoft's dates, and what is disallowed. */
function storeFaults(
  elements: Array<{ facts: CertificateFacts; status?: number }>,
  criteria: StoreCriteria,
): Fault[] {
  const leaf = elements[0]!.facts;
  return elements.flatMap(({ facts, status = 0 }, depth): Fault[] => {
    if (criteria.disallowed.has(facts)) return [{ reason: 'disallowed', depth }];
    const stored = criteria.copiesOf(facts);
    // The copy that Windows chose counts. Windows calls a root revoked that Microsoft has retired.
    const chosen = status & revoked ? [facts, ...stored] : [facts];
    const retired = chosen.map((copy) => whyRetired(copy, leaf, criteria)).find(Boolean);
    if (retired) return [{ reason: retired, depth }];

    // A stray copy of a root elsewhere must not lift the limits on the one in Root.
    const strays = depth === 0 ? ['CA'] : ['CA', 'TrustedPeople'];
    const isTop = depth === elements.length - 1;
    const copies = isTop ? stored.filter(({ store }) => !strays.includes(store)) : stored;
    const reasons = (copies.length > 0 ? copies : [facts]).map(
      (copy) => whyInvalid(copy, criteria) ?? whyRetired(copy, leaf, criteria),
    );
    return reasons.includes(undefined) ? [] : [{ reason: reasons[0]!, depth }];
  });
}

/** All else that Windows has against it. */
function enginesFault(report: ChainReport): Fault | undefined {
  const { status, elements, policyError } = report;
  const isUsageAlone = (status & ~revocationUnknown) === wrongUsage;
  if (isUsageAlone && vouchesForItself(elements.map(({ facts }) => facts))) return undefined;
  return (
    faultAt(report, wrongUsage, 'wrong-purpose') ??
    faultAt(report, ~revocationUnknown, 'rejected') ??
    (policyError ? { reason: 'rejected', depth: 0, detail: policyError } : undefined)
  );
}

export function faultOf(report: ChainReport, criteria: ChainCriteria): Fault | undefined {
  if (builtNothing(report)) return { reason: 'failed', depth: 0, detail: report.error };
  const stored = storeFaults(report.elements, criteria);
  return (
    stored.find(({ reason }) => reason === 'disallowed') ??
    stored.find(({ reason }) => reason === 'disabled' || reason === 'distrusted-after-date') ??
    statusReasons.map(([bits, reason]) => faultAt(report, bits, reason)).find(Boolean) ??
    stored[0] ??
    confirmationFault(report, criteria) ??
    revocationFault(report, criteria.revocation) ??
    enginesFault(report)
  );
}

/** Whether the stores, having changed, still stand behind a path that was accepted. */
export function isStillAnchored(path: CertificateFacts[], criteria: StoreCriteria): boolean {
  const copies = criteria.copiesOf(path.at(-1)!);
  const anchoring = path.length === 1 ? ['Root', 'TrustedPeople'] : ['Root'];
  const faults = storeFaults(
    path.map((facts) => ({ facts })),
    criteria,
  );
  return (
    !criteria.rootsReplaced &&
    copies.some(({ store }) => anchoring.includes(store)) &&
    // Only Windows' engine reads these.
    !copies.some(({ hasNameConstraintProperty }) => hasNameConstraintProperty) &&
    // As in Node, a connection may outlast the certificates that the server showed.
    faults.every(({ reason, depth }) => reason === 'expired' && depth < path.length - 1)
  );
}
