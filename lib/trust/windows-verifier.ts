// The fallback to Windows' verifier. It starts a PathSearch, which finds and checks a path, and turns
// the result into a Decision. Decisions are cached, and callers with the same request share one search.
import { createHash } from 'node:crypto';
import { BoundedCache } from '../host/bounded-cache';
import { debug } from '../host/diagnostics';
import { memoize } from '../host/memoize';
import { now } from '../host/runtime';
import { endsInStoredAnchor } from '../policy/chain';
import type { Fault } from '../policy/openssl-check';
import type { Refusal } from '../types';
import { acceptanceLifetime, isPending, refusedDecision } from './decision';
import type { Decision, PendingVerification } from './decision';
import type { VerifySettings } from './options';
import { PathSearch, type CheckedPath, type VerifyRequest } from './path-search';
import { makeRefusal } from './refusal';
import type { TrustState } from './state';
import type { Verifiers } from './verifiers';

/** A refusal is reused only briefly, because its cause may be a download that failed once. */
const refusalLifetime = 5_000;

/** Whether a chain is past the size that we hand to Windows. */
export function isTooLarge(certificates: Buffer[]): boolean {
  const bytes = certificates.reduce((sum, der) => sum + der.length, 0);
  return certificates.length > 64 || bytes > 256 * 1024;
}

function refusalOf(fault: Fault, { path }: CheckedPath, request: VerifyRequest): Refusal {
  const chain = path.map(({ der }) => der);
  const certificate = chain[fault.depth] ?? request.certificates[0];
  return makeRefusal(fault.reason, certificate, { chain, detail: fault.detail });
}

function toDecision(
  checked: CheckedPath,
  trust: TrustState,
  request: VerifyRequest,
): Decision<Refusal> {
  const { path, fault, dependsOn } = checked;
  debug('verdict on %s: %s', path[0]?.thumbprint, fault?.reason ?? 'trusted');
  if (fault) {
    return {
      ...refusedDecision(trust, refusalOf(fault, checked, request)),
      isBlockedByNode: fault.isBlockedByNode,
      expires: now() + refusalLifetime,
    };
  }
  // Windows may have used a root that was added after we read the stores. If that root is removed
  // before our next read, we see no change and this cache stays. So such a result lasts one second.
  const isRootKnown =
    dependsOn !== 'windows' || request.anchors || endsInStoredAnchor(path, trust.criteria());
  const lifetime = isRootKnown ? acceptanceLifetime : 1000;
  return {
    accepted: true,
    certificates: path.map(({ der }) => der),
    dependsOn,
    trustId: trust.id,
    expires: Math.min(now() + lifetime, ...path.map(({ notAfter }) => notAfter)),
  };
}

function cacheKeyOf(
  request: VerifyRequest,
  { network, revocation, timeout }: VerifySettings,
): string {
  const { certificates, anchors, goal, retry } = request;
  const digests = [certificates, anchors, retry?.trusted, retry?.windowsCAs].map((list) =>
    list?.map((der) => createHash('sha256').update(der).digest('base64')),
  );
  return JSON.stringify([digests, goal, retry?.securityLevel, network, revocation, timeout]);
}

interface CacheEntry {
  result: Decision<Refusal> | PendingVerification;
}

function start(search: PathSearch, trust: TrustState, request: VerifyRequest): CacheEntry {
  const run = async (): Promise<Decision<Refusal>> => {
    const checked = await search.run();
    return (entry.result = toDecision(checked, trust, request));
  };
  const refusalSoFar = (): Refusal => {
    const known = search.best?.fault && refusalOf(search.best.fault, search.best, request);
    // While a download is still running, a timeout is the truer reason than a missing issuer.
    const isTelling = known && known.reason !== 'issuer-missing';
    return isTelling ? known : makeRefusal('timeout', request.certificates[0]);
  };
  const entry: CacheEntry = { result: { startedAt: now(), done: run(), refusalSoFar } };
  return entry;
}

// Each TrustState has a cache of its own, so a change to the stores discards every result.
const cacheOf = memoize<TrustState, BoundedCache<CacheEntry>>(() => new BoundedCache(256));

/** Returns a recent decision on the same request, or else a verification to wait for. */
export function askWindows(
  trust: TrustState,
  request: VerifyRequest,
  settings: VerifySettings,
  verifiers: Verifiers,
): Decision<Refusal> | PendingVerification {
  const key = cacheKeyOf(request, settings);
  const known = cacheOf(trust).get(key)?.result;
  if (known) {
    // A call to Windows can hang. It is shared for its timeout plus five seconds, and then retried.
    const expires = isPending(known)
      ? known.startedAt + settings.timeout + refusalLifetime
      : known.expires;
    if (now() < expires) return known;
  }
  const entry = start(new PathSearch(trust, request, settings, verifiers), trust, request);
  cacheOf(trust).set(key, entry);
  return entry.result;
}
