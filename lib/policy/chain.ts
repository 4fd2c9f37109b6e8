// Finds the fault in a path that Windows' chain engine has built. A path has none only if the engine,
// the properties in the stores and OpenSSL all accept it. Start at faultOf().
import type { CertificateFacts, ChainReport, StoreEntry } from '../store/facts';
import type { RefusalReason, TrustOptions } from '../types';
import { openSslFault, type Fault, type OpenSslCheckOptions } from './openssl-check';
import { distrustsIssuedAt, isDisabled, whyInvalid, type Criteria } from './entry';
import { isSelfSignedServer } from './anchor-exceptions';

export interface StoreCriteria extends Criteria {
  /** The store entries for a certificate. Each can have properties that limit its use. */
  copiesOf(facts: CertificateFacts): StoreEntry[];
}

export interface ChainCriteria extends StoreCriteria, OpenSslCheckOptions {
  revocation: TrustOptions['revocation'];
}

// The chain engine's error bits, which are CERT_TRUST_* in wincrypt.h.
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

/** Whether the path ends short of a trusted root, so that another anchor could still complete it. */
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
  // If the path does not reach a root, Windows cannot have verified any revocation data for it.
  const unchecked = revocationUnknown | partialChain | untrustedRoot | badSignature;
  if (builtNothing(report)) return { reason: 'failed', depth: 0, detail: report.error };
  return (
    faultAt(report, revoked, 'revoked') ??
    (revocation === 'strict' ? faultAt(report, unchecked, 'revocation-unknown') : undefined)
  );
}

/** Microsoft retires a root by a date, either altogether or for certificates issued after it. */
function whyRetired(
  facts: CertificateFacts,
  leaf: CertificateFacts,
  criteria: Criteria,
): RefusalReason | undefined {
  if (isDisabled(facts, criteria)) return 'disabled';
  const isTooLate = distrustsIssuedAt(facts, criteria.purpose, leaf.notBefore);
  return isTooLate ? 'distrusted-after-date' : undefined;
}

/** The faults that only the stores can show: limited purposes, retired roots, disallowed certificates. */
function storeFaults(
  elements: Array<{ facts: CertificateFacts; status?: number }>,
  criteria: StoreCriteria,
): Fault[] {
  const leaf = elements[0]!.facts;
  return elements.flatMap(({ facts, status = 0 }, depth): Fault[] => {
    if (criteria.disallowed.has(facts)) return [{ reason: 'disallowed', depth }];
    const stored = criteria.copiesOf(facts);
    // A certificate can be in several stores, and each copy has properties of its own. Those of the
    // copy that Windows used always apply. Windows reports a retired root as revoked, so in that case
    // every copy is searched for the more exact reason.
    const chosen = status & revoked ? [facts, ...stored] : [facts];
    const retired = chosen.map((copy) => whyRetired(copy, leaf, criteria)).find(Boolean);
    if (retired) return [{ reason: retired, depth }];

    // Otherwise one valid copy is enough. But a root's copy in CA or Trusted People is no anchor, and
    // must not lift the limits on its copy in Root.
    const nonAnchorStores = depth === 0 ? ['CA'] : ['CA', 'TrustedPeople'];
    const isTop = depth === elements.length - 1;
    const copies = isTop ? stored.filter(({ store }) => !nonAnchorStores.includes(store)) : stored;
    const reasons = (copies.length > 0 ? copies : [facts]).map(
      (copy) => whyInvalid(copy, criteria) ?? whyRetired(copy, leaf, criteria),
    );
    return reasons.includes(undefined) ? [] : [{ reason: reasons[0]!, depth }];
  });
}

/** Any remaining error of the chain engine's, or of its SSL policy. */
function engineFault(report: ChainReport): Fault | undefined {
  const { status, elements, policyError } = report;
  const isUsageAlone = (status & ~revocationUnknown) === wrongUsage;
  if (isUsageAlone && isSelfSignedServer(elements.map(({ facts }) => facts))) return undefined;
  return (
    faultAt(report, wrongUsage, 'wrong-purpose') ??
    faultAt(report, ~revocationUnknown, 'rejected') ??
    (policyError ? { reason: 'rejected', depth: 0, detail: policyError } : undefined)
  );
}

/** Any fault refuses the path. The order only chooses which one is reported. */
export function faultOf(report: ChainReport, criteria: ChainCriteria): Fault | undefined {
  if (builtNothing(report)) return { reason: 'failed', depth: 0, detail: report.error };
  const stored = storeFaults(report.elements, criteria);
  return (
    stored.find(({ reason }) => reason === 'disallowed') ??
    stored.find(({ reason }) => reason === 'disabled' || reason === 'distrusted-after-date') ??
    statusReasons.map(([bits, reason]) => faultAt(report, bits, reason)).find(Boolean) ??
    stored[0] ??
    openSslFault(report, criteria) ??
    revocationFault(report, criteria.revocation) ??
    engineFault(report)
  );
}

/** Whether the last certificate of this path is in a store that can make it a trust anchor. */
export function endsInStoredAnchor(path: CertificateFacts[], criteria: StoreCriteria): boolean {
  const anchoring = path.length === 1 ? ['Root', 'TrustedPeople'] : ['Root'];
  return criteria.copiesOf(path.at(-1)!).some(({ store }) => anchoring.includes(store));
}

/**
 * Whether a path that was accepted is still trusted after a change to the stores. False means that
 * Windows has to verify it again.
 */
export function isStillAnchored(path: CertificateFacts[], criteria: StoreCriteria): boolean {
  const faults = storeFaults(
    path.map((facts) => ({ facts })),
    criteria,
  );
  // Only the chain engine can evaluate the name constraint property. And if a retired root has a
  // second entry without properties, only the engine can say which of the two it uses.
  const needsEngine = (copy: StoreEntry): boolean =>
    copy.hasNameConstraintProperty || whyRetired(copy, path[0]!, criteria) !== undefined;
  return (
    !criteria.rootsReplaced &&
    endsInStoredAnchor(path, criteria) &&
    !path.some((facts) => criteria.copiesOf(facts).some(needsEngine)) &&
    // As in Node, an open connection goes on when one of the server's certificates expires.
    faults.every(({ reason, depth }) => reason === 'expired' && depth < path.length - 1)
  );
}
