// Windows' verdict on a chain. Callers who ask the same question share one answer.
import { createHash } from 'node:crypto';
import { BoundedCache } from '../bounded-cache';
import { debug, messageOf } from '../diagnostics';
import { memoize } from '../memoize';
import { faultOf, lacksAnchor, revocationFault, type Fault } from '../policy/chain';
import { isSelfIssued } from '../policy/entry';
import type { ChainReport, StoreEntry } from '../store/facts';
import type { TrustOptions, Verdict } from '../types';
import { toPem } from '../x509';
import { runChainEngine } from './chain-engine';
import { refuse } from './refusal';
import type { TrustView } from './view';

export type Settings = Required<TrustOptions>;
export const defaultSettings: Settings = { network: true, revocation: 'off', timeout: 10_000 };

export interface Inquiry {
  /** The server's own first. */
  certificates: Buffer[];
  /** Roots to use in place of Windows'. */
  anchors?: Buffer[];
  /** OpenSSL has judged all the rest. */
  revocationOnly?: boolean;
}

export interface Answer {
  verdict: Verdict;
  expires: number;
}

export const acceptanceLifetime = 5 * 60_000;
export const refusalLifetime = 5_000;

export function isTooLarge(certificates: Buffer[]): boolean {
  const bytes = certificates.reduce((sum, der) => sum + der.length, 0);
  return certificates.length > 16 || bytes > 256 * 1024;
}

/** Anchors of the arrays that an engine may not count: Trusted People and, in Wine, group policy. */
function overlookedAnchors(view: TrustView, report: ChainReport): Buffer[] {
  const [leaf, top] = [report.elements[0]?.facts, report.elements.at(-1)?.facts];
  const isOverlooked = (entry: StoreEntry): boolean =>
    entry.store === 'TrustedPeople'
      ? entry.thumbprint === leaf?.thumbprint // It vouches for itself alone.
      : entry.location.endsWith('Policy') &&
        isSelfIssued(entry) &&
        entry.subjectId === top?.issuerId;
  return view
    .used()
    .filter(isOverlooked)
    .map(({ der }) => der);
}

async function build(view: TrustView, inquiry: Inquiry, settings: Settings): Promise<ChainReport> {
  const deadline = performance.now() + settings.timeout;
  const revocation = settings.revocation !== 'off';
  const attempt = (network: boolean, anchors: Buffer[]): Promise<ChainReport> => {
    // Half, so that Windows can still report a silent URL as missing revocation data.
    const urlTimeout = Math.ceil(settings.timeout / 2);
    const { certificates } = inquiry;
    return runChainEngine({ certificates, anchors, network, revocation, urlTimeout }, deadline);
  };
  const withAnchors = async (anchors: Buffer[]): Promise<ChainReport> => {
    if (revocation) return attempt(settings.network, anchors);
    const report = await attempt(false, anchors);
    return settings.network && lacksAnchor(report) ? attempt(true, anchors) : report;
  };

  const report = await withAnchors(inquiry.anchors ?? []);
  const overlooked = lacksAnchor(report) && !inquiry.anchors ? overlookedAnchors(view, report) : [];
  return overlooked.length > 0 ? withAnchors(overlooked) : report;
}

async function answer(view: TrustView, inquiry: Inquiry, settings: Settings): Promise<Answer> {
  const { revocation } = settings;
  let built: ChainReport['elements'] = [];
  let fault: Fault | undefined;
  try {
    const report = await build(view, inquiry, settings);
    built = report.elements;
    fault = inquiry.revocationOnly
      ? revocationFault(report, revocation)
      : faultOf(report, { ...view.question(), revocation, copiesOf: (f) => view.copiesOf(f) });
  } catch (error) {
    fault = { reason: 'failed', detail: messageOf(error) };
  }

  const chain = built.map(({ facts }) => facts.der);
  debug('verdict on %s: %s', built[0]?.facts.thumbprint, fault?.reason ?? 'trusted');
  if (fault) {
    const certificate = fault.certificate?.der ?? inquiry.certificates[0];
    const verdict = refuse(fault.reason, certificate, { chain, detail: fault.detail });
    return { verdict, expires: Date.now() + refusalLifetime };
  }
  // A root that is new to the view may be gone before the next read, and then no view would differ.
  const isRootKnown = inquiry.anchors?.length || view.copiesOf(built.at(-1)!.facts).length > 0;
  const lifetime = isRootKnown ? acceptanceLifetime : 1000;
  const expires = Math.min(Date.now() + lifetime, ...built.map((e) => e.facts.notAfter));
  return { verdict: { trusted: true, chain: chain.map(toPem) }, expires };
}

const answersOf = memoize<TrustView, BoundedCache<{ answer: Promise<Answer>; expires: number }>>(
  () => new BoundedCache(256),
);

/** Never rejects, and may never settle: the caller keeps the time. */
export function askWindows(view: TrustView, inquiry: Inquiry, settings: Settings): Promise<Answer> {
  const digests = (list?: Buffer[]): string[] | undefined =>
    list?.map((der) => createHash('sha256').update(der).digest('base64'));
  const { certificates, anchors, revocationOnly } = inquiry;
  const key = JSON.stringify([digests(certificates), digests(anchors), revocationOnly, settings]);
  const known = answersOf(view).get(key);
  if (known && Date.now() < known.expires) return known.answer;

  // A call that hangs is shared for a while, and then tried anew.
  const entry = {
    answer: answer(view, inquiry, settings),
    expires: Date.now() + settings.timeout + refusalLifetime,
  };
  answersOf(view).set(key, entry);
  void entry.answer.then(({ expires }) => (entry.expires = expires));
  return entry.answer;
}
