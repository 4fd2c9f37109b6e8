// The decision on one handshake, from OpenSSL's result and the server's certificates.
import { BoundedCache } from '../../bounded-cache';
import { messageOf } from '../../diagnostics';
import { memoize } from '../../memoize';
import { possiblePaths, provesItself } from '../../policy/path';
import { now } from '../../runtime';
import { currentView } from '../../trust/current';
import { refuse, whyBanned } from '../../trust/refusal';
import { needsOpenSsl, type Inquiry, type NodeAlone } from '../../trust/search';
import { acceptanceLifetime, askWindows, isTooLarge } from '../../trust/verdict';
import type { Answer, Hearing } from '../../trust/verdict';
import type { TrustView } from '../../trust/view';
import { fromPem, isSignedBy, keyOf } from '../../x509';
import { identityOf, isSelfSigned, withIssuersName } from '../../x509/identity';
import type { Filling } from '../fill/filling';
import type { Objection } from '../node-internals';
import { keyOfTerms, refused, stillHolds, type Outcome, type Terms } from './outcome';
import type { Peer } from './peer';

/** Windows has been asked, and has not answered yet. */
export interface Pending {
  hearing: Hearing;
  toOutcome: (answer: Answer) => Outcome;
}

export type Judgement = Outcome | Pending;

export const isPending = (judgement: Judgement): judgement is Pending => 'hearing' in judgement;

/** With no OpenSSL to confirm a path, Windows may overrule only these. */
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

/** `earlier` is OpenSSL's acceptance, where Windows is asked only about revocation. */
function ask(view: TrustView, inquiry: Inquiry, terms: Terms, earlier?: Outcome): Judgement {
  const hearing = askWindows(view, inquiry, terms.settings);
  const toOutcome = ({ verdict, isNodesAnchor, expires }: Answer): Outcome => {
    if (!verdict.trusted) return refused(view, verdict);
    if (earlier) return { ...earlier, expires };
    const certificates = verdict.chain.flatMap(fromPem);
    const support = isNodesAnchor ? [] : 'verdict';
    return { viewId: view.id, accepted: true, certificates, support, expires };
  };
  return hearing.answer ? toOutcome(hearing.answer) : { hearing, toOutcome };
}

const mayAsk = (view: TrustView, terms: Terms): boolean =>
  terms.mayWait && view.snapshot.mayAskWindows;

/** What the connection's context trusts, beside Node's default CAs. */
interface ContextTrust {
  /** The CAs that it has only because of us. */
  lent: Buffer[];
  /** The CAs that the program has added. */
  own: Buffer[];
  securityLevel?: number;
}

/** What Node would have verified these certificates against, had we added nothing. */
function nodeAloneFor(sent: Buffer[], context: ContextTrust, view: TrustView): NodeAlone {
  const all = [...view.node.certificates, ...context.own];
  const trusted = new Set(sent.flatMap((der) => withIssuersName(der, all)));
  // The set grows as it is walked, because Node may trust intermediates too.
  for (const der of trusted) for (const issuer of withIssuersName(der, all)) trusted.add(issuer);
  return { trusted: [...trusted], securityLevel: context.securityLevel };
}

/** For a chain that has lost a certificate of ours since OpenSSL, or Windows, accepted it. */
function judgeAgain(
  certificates: Buffer[],
  view: TrustView,
  terms: Terms,
  context: ContextTrust = { lent: [], own: [] },
): Judgement {
  const banned = whyBanned(certificates, view);
  if (banned || !mayAsk(view, terms) || !terms.mayOverrule || isTooLarge(certificates)) {
    return refused(view, banned ?? refuse('untrusted-root', certificates.at(-1)));
  }
  const nodeAlone = nodeAloneFor(certificates, context, view);
  return ask(view, { certificates, goal: 'this path', nodeAlone }, terms);
}

/** Every certificate that OpenSSL may have relied on. */
function reliedOn(peer: Peer, added: Buffer[], view: TrustView): Buffer[] {
  const [leaf] = peer.shown;
  if (!leaf) return []; // A pre-shared key, with no certificate.
  const isTrusted = (der: Buffer): boolean =>
    view.node.has(der) || added.some((each) => each.equals(der));
  const sent = provesItself(peer.shown, isTrusted, now())
    ? peer.shown
    : [...peer.sent(), ...peer.shown];
  const trusted = [...view.node.certificates, ...added];
  return possiblePaths(leaf, sent, (der) => withIssuersName(der, trusted), now());
}

function afterAcceptance(
  peer: Peer,
  context: ContextTrust,
  view: TrustView,
  terms: Terms,
): Judgement {
  const { lent, own } = context;
  const certificates = reliedOn(peer, [...lent, ...own], view);
  const support = certificates.filter((der) => lent.some((each) => each.equals(der)));
  const banned = whyBanned(certificates, view);
  if (banned) return refused(view, banned);
  // The context may be older than the view.
  if (!support.every((der) => view.trusts(der)))
    return judgeAgain(certificates, view, terms, context);

  const expires = now() + acceptanceLifetime;
  const accepted: Outcome = { viewId: view.id, accepted: true, certificates, support, expires };
  const { revocation } = terms.settings;
  if (revocation === 'off' || certificates.length === 0) return accepted;
  if (mayAsk(view, terms) && !isTooLarge(certificates)) {
    // The root may be one that only Node has.
    const anchors = certificates.filter((der) => isSelfSigned(identityOf(der)) && view.trusts(der));
    return ask(view, { certificates, anchors, goal: 'revocation' }, terms, accepted);
  }
  if (revocation === 'best-effort') return accepted;
  return refused(view, refuse('revocation-unknown', certificates[0]));
}

function isSelfSignedStranger(leaf: Buffer, view: TrustView): boolean {
  const identity = identityOf(leaf);
  if (!isSelfSigned(identity) || !isSignedBy(leaf, leaf)) return false;
  return !view.snapshot.entries.some(({ subjectId }) => subjectId === identity.subjectId);
}

function afterObjection(
  peer: Peer,
  code: string,
  context: ContextTrust,
  view: TrustView,
  terms: Terms,
): Judgement {
  const [leaf] = peer.shown;
  // Node says "revoked" for a key on its block list, which neither Windows nor OpenSSL knows.
  const mayLook = leaf && code !== 'CERT_REVOKED' && terms.mayOverrule && mayAsk(view, terms);
  if (!mayLook || !(needsOpenSsl() || pathBuildingCodes.has(code))) {
    return refused(view, whyBanned(peer.shown, view));
  }
  if (isSelfSignedStranger(leaf, view)) {
    return refused(
      view,
      whyBanned([leaf], view) ?? refuse('untrusted-root', leaf, { chain: [leaf] }),
    );
  }
  const certificates = peer.sent();
  if (isTooLarge(certificates)) return refused(view, refuse('too-large', leaf));
  // One of the same name hides the server's issuer, because OpenSSL does not backtrack.
  const alone = nodeAloneFor(certificates, context, view);
  const mayBeHidden = [...certificates, ...alone.trusted].some(
    (der) => withIssuersName(der, context.lent).length > 0,
  );
  const nodeAlone = mayBeHidden ? alone : undefined;
  return ask(view, { certificates, goal: 'any path', nodeAlone }, terms);
}

const acceptancesOf = memoize<TrustView, BoundedCache<Outcome>>(() => new BoundedCache(256));

export function judge(
  peer: Peer,
  objection: Objection | undefined,
  { id, lent = [], lateCAs, choices }: Filling,
  own: Buffer[],
  view: TrustView,
  terms: Terms,
): Judgement {
  const key = `${id} ${keyOfTerms(terms)} ${objection?.code} ${peer.key}`;
  // After a late CA, connections that share a context no longer have the same trust.
  const acceptances = lateCAs.length === 0 ? acceptancesOf(view) : undefined;
  const known = acceptances?.get(key);
  if (known && now() < known.expires) return known;
  const ownKeys = new Set(own.map(keyOf));
  const context = {
    lent: [...lent, ...lateCAs].filter((der) => ownKeys.size === 0 || !ownKeys.has(keyOf(der))),
    own,
    securityLevel: choices.securityLevel,
  };
  const judgement = objection
    ? afterObjection(peer, objection.code, context, view, terms)
    : afterAcceptance(peer, context, view, terms);
  // Refusals are not kept here: the next server may send more than this key covers.
  if (!isPending(judgement) && judgement.accepted) acceptances?.set(key, judgement);
  return judgement;
}

/** Brings an outcome up to date with the stores. */
export function reconsider(outcome: Outcome, view: TrustView, terms: Terms): Judgement {
  if (!outcome.accepted || outcome.viewId === view.id) return outcome;
  if (stillHolds(outcome, view)) return { ...outcome, viewId: view.id };
  return judgeAgain(outcome.certificates, view, terms);
}

/** The stores may change while Windows is thinking. Never rejects, and may never resolve. */
export async function outcomeOf(first: Judgement, terms: Terms): Promise<Outcome> {
  let judgement = first;
  while (isPending(judgement)) {
    const answer = await judgement.hearing.done;
    const { toOutcome } = judgement;
    judgement = failingClosed(() => reconsider(toOutcome(answer), currentView(), terms));
  }
  return judgement;
}

export function failingClosed(decide: () => Judgement): Judgement {
  try {
    return decide();
  } catch (error) {
    return refused(currentView(), refuse('failed', undefined, { detail: messageOf(error) }));
  }
}
