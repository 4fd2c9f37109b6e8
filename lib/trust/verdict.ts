// The verdict on a chain. Callers who ask the same question share one answer.
import { createHash } from 'node:crypto';
import { BoundedCache } from '../bounded-cache';
import { debug } from '../diagnostics';
import { memoize } from '../memoize';
import { now } from '../runtime';
import type { Refusal, TrustOptions, Verdict } from '../types';
import { toPem } from '../x509';
import { refuse } from './refusal';
import { Search, type Inquiry, type Proposal } from './search';
import type { TrustView } from './view';

export interface Settings extends Required<TrustOptions> {
  /** The program has chosen `timeout`. */
  hasOwnTimeout?: boolean;
}

export const defaultSettings: Settings = { network: true, revocation: 'off', timeout: 10_000 };

export interface Answer {
  verdict: Verdict;
  isNodesAnchor?: boolean;
  expires: number;
}

/** A question that has been put to Windows. */
export interface Hearing {
  since: number;
  /** Set once `done` has resolved. */
  answer?: Answer;
  /** Never rejects, and may never resolve: the caller keeps the time. */
  done: Promise<Answer>;
  /** For a caller who waits no longer. */
  refusalSoFar(): Refusal;
}

export const acceptanceLifetime = 5 * 60_000;
const refusalLifetime = 5_000;

export function isTooLarge(certificates: Buffer[]): boolean {
  const bytes = certificates.reduce((sum, der) => sum + der.length, 0);
  return certificates.length > 64 || bytes > 256 * 1024;
}

function refusalOf({ path, fault }: Proposal, leaf: Buffer | undefined): Refusal | undefined {
  if (!fault) return undefined;
  const chain = path.map(({ der }) => der);
  return refuse(fault.reason, chain[fault.depth] ?? leaf, { chain, detail: fault.detail });
}

function toAnswer(proposal: Proposal, view: TrustView, inquiry: Inquiry): Answer {
  const { path, fault, isNodesAnchor } = proposal;
  debug('verdict on %s: %s', path[0]?.thumbprint, fault?.reason ?? 'trusted');
  const refusal = refusalOf(proposal, inquiry.certificates[0]);
  if (refusal) return { verdict: refusal, expires: now() + refusalLifetime };
  // A root that is new to the view may be gone before the next read, and then no view would differ.
  const isRootKnown = isNodesAnchor || inquiry.anchors || view.copiesOf(path.at(-1)!).length > 0;
  const lifetime = isRootKnown ? acceptanceLifetime : 1000;
  return {
    verdict: { trusted: true, chain: path.map(({ der }) => toPem(der)) },
    isNodesAnchor,
    expires: Math.min(now() + lifetime, ...path.map(({ notAfter }) => notAfter)),
  };
}

function open(view: TrustView, inquiry: Inquiry, settings: Settings): Hearing {
  const search = new Search(view, inquiry, settings);
  const [leaf] = inquiry.certificates;
  const conclude = async (): Promise<Answer> => {
    const proposal = await search.run();
    return (hearing.answer = toAnswer(proposal, view, inquiry));
  };
  const hearing: Hearing = {
    since: now(),
    done: conclude(),
    refusalSoFar() {
      const known = search.best && refusalOf(search.best, leaf);
      return known && known.reason !== 'issuer-missing' ? known : refuse('timeout', leaf);
    },
  };
  return hearing;
}

const hearingsOf = memoize<TrustView, BoundedCache<Hearing>>(() => new BoundedCache(256));

export function askWindows(view: TrustView, inquiry: Inquiry, settings: Settings): Hearing {
  const digests = (list?: Buffer[]): string[] | undefined =>
    list?.map((der) => createHash('sha256').update(der).digest('base64'));
  const { certificates, anchors, goal, nodeAlone } = inquiry;
  const { network, revocation, timeout } = settings;
  const question = [digests(certificates), digests(anchors), goal];
  const ofNodeAlone = [digests(nodeAlone?.trusted), nodeAlone?.securityLevel];
  const key = JSON.stringify([...question, ...ofNodeAlone, network, revocation, timeout]);
  const known = hearingsOf(view).get(key);
  // A call that hangs is shared for a while, and then tried anew.
  if (known && now() < (known.answer?.expires ?? known.since + timeout + refusalLifetime)) {
    return known;
  }
  const hearing = open(view, inquiry, settings);
  hearingsOf(view).set(key, hearing);
  return hearing;
}
