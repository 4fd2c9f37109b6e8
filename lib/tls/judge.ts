// Layer 2's decision on one handshake, from OpenSSL's result and the server's certificates.
import { isDeepStrictEqual } from 'node:util';
import { BoundedCache } from '../bounded-cache';
import { memoize } from '../memoize';
import { canSignOthers } from '../policy/entry';
import { possiblePaths, provesItself } from '../policy/path';
import { describe } from '../store/describe';
import type { StoreEntry } from '../store/facts';
import { isInconclusive, refuse } from '../trust/refusal';
import { acceptanceLifetime, askWindows, isTooLarge, refusalLifetime } from '../trust/verdict';
import type { Answer, Settings } from '../trust/verdict';
import type { TrustView } from '../trust/view';
import type { Refusal } from '../types';
import { fromPem, isIssuedBy, isSelfIssued } from '../x509';
import type { Objection } from './node-internals';
import type { Peer } from './peer';

/** What OpenSSL made of a server's certificates. */
export interface Verification {
  peer: Peer;
  /** Absent where it accepted. */
  objection?: Objection;
  /** What its context held beyond Node's own trust. */
  added: StoreEntry[];
}

export interface Terms {
  settings: Settings;
  /** False where the caller set conditions that Windows does not know of. */
  mayOverrule: boolean;
  /** False where a socket cannot be made to wait. */
  mayWait: boolean;
}

export interface Outcome {
  view: TrustView;
  /** What the outcome rests on, kept to judge again when the stores change. */
  certificates: Buffer[];
  /** Where OpenSSL accepted, what its context held beyond Node's own trust. */
  acceptedWith?: StoreEntry[];
  accepted: boolean;
  /** Absent where OpenSSL's refusal stands and Windows was not asked. */
  refusal?: Refusal;
  /** OpenSSL's last word. A resumed session would repeat its first, from before it had all. */
  objection?: Objection;
  expires: number;
}

/** OpenSSL took a wrong turn or lacked a certificate. Never a revocation, a weak key or digest. */
const pathBuildingCodes = new Set([
  'UNABLE_TO_GET_ISSUER_CERT',
  'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
  'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  'SELF_SIGNED_CERT_IN_CHAIN',
  'DEPTH_ZERO_SELF_SIGNED_CERT',
  'CERT_UNTRUSTED',
  'CERT_SIGNATURE_FAILURE',
  'CERT_HAS_EXPIRED',
  'CERT_NOT_YET_VALID',
  'INVALID_PURPOSE',
]);

function whyBanned(certificates: Buffer[], view: TrustView): Refusal | undefined {
  if (view.disallowed.isEmpty) return undefined;
  for (const der of certificates) {
    const facts = describe(der);
    // What cannot be identified cannot be cleared.
    if (!facts?.signedHashes.length) return refuse('unreadable', der, { chain: certificates });
    if (view.disallowed.has(facts)) return refuse('disallowed', der, { chain: certificates });
  }
  return undefined;
}

function isTrusted(der: Buffer, view: TrustView, added: StoreEntry[]): boolean {
  return view.node.has(der) || added.some((entry) => entry.der.equals(der));
}

/** Every certificate that OpenSSL may have relied on. */
function reliedOn({ peer, added }: Verification, view: TrustView): Buffer[] {
  const [leaf] = peer.shown;
  const now = Date.now();
  if (!leaf) return []; // A pre-shared key, with no certificate.
  const isPlain = provesItself(peer.shown, (der) => isTrusted(der, view, added), now);
  if (isPlain && !whyBanned(peer.shown, view)) return peer.shown;
  const trusted = [...view.node.certificates, ...added.map(({ der }) => der)];
  return possiblePaths(leaf, [...peer.sent(), ...peer.shown], trusted, now);
}

function settled(base: Omit<Outcome, 'accepted' | 'expires'>, accepted: boolean): Outcome {
  const lifetime = accepted ? acceptanceLifetime : refusalLifetime;
  return { ...base, accepted, expires: Date.now() + lifetime };
}

function answered(base: Omit<Outcome, 'accepted' | 'expires'>, answer: Answer): Outcome {
  const { verdict, expires } = answer;
  return {
    ...base,
    accepted: verdict.trusted,
    refusal: verdict.trusted ? undefined : verdict,
    expires,
  };
}

function afterOpensslAccepted(
  verification: Verification,
  view: TrustView,
  terms: Terms,
): Outcome | Promise<Outcome> {
  const { peer, added } = verification;
  const { revocation } = terms.settings;
  const base = { view, acceptedWith: added };
  if (view.disallowed.isEmpty && revocation === 'off') {
    return settled({ ...base, certificates: peer.shown }, true);
  }
  const certificates = reliedOn(verification, view);
  let refusal = whyBanned(certificates, view);
  if (!refusal && revocation !== 'off' && certificates.length > 0) {
    if (terms.mayWait && view.snapshot.mayAskWindows && !isTooLarge(certificates)) {
      // The root may be one that only Node has.
      const anchors = certificates.filter(
        (der) => isSelfIssued(der) && isTrusted(der, view, added),
      );
      const inquiry = { certificates, anchors, revocationOnly: true };
      return askWindows(view, inquiry, terms.settings).then((answer) =>
        answered({ ...base, certificates }, answer),
      );
    }
    if (revocation === 'strict') refusal = refuse('revocation-unknown', certificates[0]);
  }
  return settled({ ...base, certificates, refusal }, !refusal);
}

/**
 * A certificate that we added can lead OpenSSL away from a path that Node alone would have taken:
 * one of the same name hides the server's issuer. This finds that path, and only that.
 */
async function pathOfNodeAlone(
  sent: Buffer[],
  view: TrustView,
  settings: Settings,
): Promise<Answer | undefined> {
  const issuerIds = new Set(sent.map((der) => describe(der)?.issuerId));
  if (!view.additions.some(({ subjectId }) => issuerIds.has(subjectId))) return undefined;
  const own = view.node.certificates;
  const path = possiblePaths(sent[0]!, sent, own, Date.now());
  // Windows lets a root sign without saying that it may, and OpenSSL does not.
  const maySign = (der: Buffer): boolean => {
    const facts = describe(der);
    return der === sent[0] || (!!facts && canSignOthers(facts));
  };
  const anchors = path.filter((der) => view.node.has(der) && isSelfIssued(der) && maySign(der));
  if (anchors.length === 0) return undefined;
  const network = settings.network && settings.revocation !== 'off';
  const answer = await askWindows(view, { certificates: path, anchors }, { ...settings, network });
  const built = answer.verdict.chain.flatMap(fromPem);
  const isThatPath = built.every((der) => path.some((known) => known.equals(der)));
  return answer.verdict.trusted && isThatPath ? answer : undefined;
}

async function secondLook(sent: Buffer[], view: TrustView, settings: Settings): Promise<Outcome> {
  let answer = await askWindows(view, { certificates: sent }, settings);
  if (!answer.verdict.trusted) answer = (await pathOfNodeAlone(sent, view, settings)) ?? answer;
  const certificates = answer.verdict.chain.flatMap(fromPem);
  return answered({ view, certificates }, answer);
}

function afterOpensslRefused(
  peer: Peer,
  code: string,
  view: TrustView,
  terms: Terms,
): Outcome | Promise<Outcome> {
  const base = { view, certificates: peer.shown };
  const mayAsk = terms.mayWait && terms.mayOverrule && view.snapshot.mayAskWindows;
  if (!mayAsk || !pathBuildingCodes.has(code) || peer.shown.length === 0) {
    return settled({ ...base, refusal: whyBanned(peer.shown, view) }, false);
  }
  const sent = peer.sent();
  if (isTooLarge(sent)) return settled({ ...base, refusal: refuse('too-large', sent[0]) }, false);
  return secondLook(sent, view, terms.settings);
}

const outcomesOf = memoize<TrustView, BoundedCache<Outcome>>(() => new BoundedCache(256));

export function keyOfTerms({ settings, mayOverrule, mayWait }: Terms): string {
  return `${settings.network} ${settings.revocation} ${mayOverrule} ${mayWait}`;
}

/** Only a new question takes a promise. */
export function judge(
  verification: Verification,
  view: TrustView,
  terms: Terms,
): Outcome | Promise<Outcome> {
  const { peer, objection } = verification;
  const key = `${keyOfTerms(terms)} ${objection?.code} ${peer.key}`;
  const known = outcomesOf(view).get(key);
  if (known && Date.now() < known.expires) return known;
  const remember = (outcome: Outcome): Outcome => {
    // Refusals are not kept here: the next server may send more than this key covers.
    if (outcome.accepted) outcomesOf(view).set(key, outcome);
    return outcome;
  };
  const outcome = objection
    ? afterOpensslRefused(peer, objection.code, view, terms)
    : afterOpensslAccepted(verification, view, terms);
  return outcome instanceof Promise ? outcome.then(remember) : remember(outcome);
}

/** Whether the newer view lacks a certificate that we had added and that OpenSSL may have used. */
function lostItsSupport({ acceptedWith = [], certificates }: Outcome, view: TrustView): boolean {
  const kept = new Set(view.used().map(({ thumbprint }) => thumbprint));
  const removed = acceptedWith.filter(({ thumbprint }) => !kept.has(thumbprint));
  const supports = (issuer: Buffer, der: Buffer): boolean =>
    issuer.equals(der) || isIssuedBy(der, issuer);
  return removed.some((entry) => certificates.some((der) => supports(entry.der, der)));
}

/** Whether the change passed by every certificate of the chain that Windows built. */
function isUntouched({ view: old, certificates }: Outcome, view: TrustView): boolean {
  const isAsBefore = (der: Buffer): boolean => {
    const facts = describe(der);
    return !!facts && isDeepStrictEqual(old.copiesOf(facts), view.copiesOf(facts));
  };
  const hasTheSameRules = view.snapshot.mayAskWindows && view.node === old.node;
  return hasTheSameRules && certificates.every(isAsBefore) && !whyBanned(certificates, view);
}

/** Judges an accepted connection again, under a newer view. */
export function reconsider(
  outcome: Outcome,
  view: TrustView,
  terms: Terms,
): Outcome | Promise<Outcome> {
  // Asking anew each time could take for ever while the stores keep changing.
  if (!outcome.acceptedWith && isUntouched(outcome, view)) return { ...outcome, view };
  const shown = outcome.certificates;
  const peer: Peer = { shown, key: '', sent: () => shown };
  if (outcome.acceptedWith && !lostItsSupport(outcome, view)) {
    return afterOpensslAccepted({ peer, added: view.additions }, view, terms);
  }
  const explained = (next: Outcome): Outcome =>
    next.accepted || next.refusal
      ? next
      : { ...next, refusal: refuse('untrusted-root', shown.at(-1)) };
  const next = afterOpensslRefused(peer, 'CERT_UNTRUSTED', view, terms);
  return next instanceof Promise ? next : explained(next);
}

export function isConclusive({ refusal }: Outcome): boolean {
  return !refusal || !isInconclusive(refusal);
}
