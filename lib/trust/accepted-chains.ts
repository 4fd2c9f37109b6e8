// Remembers accepted handshakes, so that further connections to a server skip the signature checks.
import { BoundedCache } from '../host/bounded-cache';
import { memoize } from '../host/memoize';
import { now } from '../host/runtime';
import { isPending, type Decision, type PendingVerification } from './decision';
import type { TrustState } from './state';

// Each TrustState has a cache of its own, so a change to the stores discards what was remembered.
const cacheOf = memoize<TrustState, BoundedCache<Decision>>(() => new BoundedCache(256));

/**
 * Returns the acceptance that is remembered under `key`, or else calls `decide`. The key must cover
 * the chain that Node shows, OpenSSL's result, the context and the options.
 */
export function reuseAcceptance(
  trust: TrustState,
  key: string,
  decide: () => Decision | PendingVerification,
): Decision | PendingVerification {
  const known = cacheOf(trust).get(key);
  if (known && now() < known.expires) return known;
  const result = decide();
  // A refusal is not remembered. The next server may show the same chain and send more with it.
  if (!isPending(result) && result.accepted) cacheOf(trust).set(key, result);
  return result;
}
