// Whether a chain that Windows built may be trusted. Windows must say yes, and then so must we.
import type { CertificateFacts, ChainReport, StoreEntry } from '../store/facts';
import type { RefusalReason, TrustOptions } from '../types';
import { distrustsIssuedAt, keyUsageAllowsSigning, whyInvalid, type Question } from './entry';
import { hasStrongKey, hasStrongSignature } from './strength';

export interface ChainQuestion extends Question {
  revocation: TrustOptions['revocation'];
  /** The stores' entries for a certificate. They carry its properties. */
  copiesOf(facts: CertificateFacts): StoreEntry[];
}

export interface Fault {
  reason: RefusalReason;
  /** Absent where Windows built nothing. */
  certificate?: CertificateFacts;
  /** Windows' own words. */
  detail?: string;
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

const tlsKeyUsages = 0x80 | 0x20 | 0x08; // digitalSignature, keyEncipherment, keyAgreement

/** Whether a fetched issuer or another anchor could still complete it. */
export function lacksAnchor({ status }: ChainReport): boolean {
  return (status & (partialChain | untrustedRoot)) !== 0;
}

function builtNothing({ error, elements }: ChainReport): boolean {
  return Boolean(error) || elements.length === 0;
}

function faultAt(report: ChainReport, bits: number, reason: RefusalReason): Fault | undefined {
  if ((report.status & bits) === 0) return undefined;
  const element = report.elements.find(({ status }) => status & bits) ?? report.elements.at(-1);
  return { reason, certificate: element?.facts };
}

export function revocationFault(
  report: ChainReport,
  revocation: TrustOptions['revocation'],
): Fault | undefined {
  // Nothing is known to be unrevoked in a chain that did not reach its root.
  const unchecked = revocationUnknown | partialChain | untrustedRoot | badSignature;
  if (builtNothing(report)) return { reason: 'failed', detail: report.error };
  return (
    faultAt(report, revoked, 'revoked') ??
    (revocation === 'strict' ? faultAt(report, unchecked, 'revocation-unknown') : undefined)
  );
}

function whyUnfit(
  facts: CertificateFacts,
  place: { leaf: CertificateFacts; isLeaf: boolean; isTop: boolean; keyBits: number },
  question: Question,
): RefusalReason | undefined {
  const invalid = whyInvalid(facts, question);
  if (invalid) return invalid;
  if (distrustsIssuedAt(facts, question.purpose, place.leaf.notBefore))
    return 'distrusted-after-date';
  if (!hasStrongKey(facts, place.keyBits)) return 'weak-key';
  // A root is trusted for being in the store, whatever its own signature.
  if (!place.isTop && !hasStrongSignature(facts)) return 'weak-signature';
  if (place.isLeaf)
    return ((facts.keyUsage ?? 0xff) & tlsKeyUsages) === 0 ? 'wrong-purpose' : undefined;
  if (!(facts.isAuthority ?? place.isTop) || !keyUsageAllowsSigning(facts)) return 'cannot-sign';
  return undefined;
}

function ownFaults({ elements }: ChainReport, question: ChainQuestion): Fault[] {
  return elements.flatMap(({ facts: certificate, keyBits }, index) => {
    const leaf = elements[0]!.facts;
    const place = { leaf, isLeaf: index === 0, isTop: index === elements.length - 1, keyBits };
    const stored = question.copiesOf(certificate);
    // A stray copy of a root elsewhere must not lift the limits on the one in Root.
    const strays = place.isLeaf ? ['CA'] : ['CA', 'TrustedPeople'];
    const anchors = place.isTop ? stored.filter(({ store }) => !strays.includes(store)) : stored;
    const copies = anchors.length > 0 ? anchors : [certificate];
    const reasons = copies.map((copy) => whyUnfit(copy, place, question));
    return reasons.includes(undefined) ? [] : [{ reason: reasons[0]!, certificate }];
  });
}

export function faultOf(report: ChainReport, question: ChainQuestion): Fault | undefined {
  if (builtNothing(report)) return { reason: 'failed', detail: report.error };
  const own = ownFaults(report, question);
  const leaf = report.elements[0]?.facts;
  return (
    own.find(({ reason }) => reason === 'disallowed') ??
    statusReasons.map(([bits, reason]) => faultAt(report, bits, reason)).find(Boolean) ??
    own[0] ??
    faultAt(report, wrongUsage, 'wrong-purpose') ??
    revocationFault(report, question.revocation) ??
    faultAt(report, ~revocationUnknown, 'rejected') ??
    (report.policyError
      ? { reason: 'rejected', certificate: leaf, detail: report.policyError }
      : undefined)
  );
}
