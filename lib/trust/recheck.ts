// Re-evaluates a decision after the stores have changed: for an open connection, for a TLS session that is
// about to be resumed, and for a verification that was under way during the change.
import { messageOf } from '../host/diagnostics';
import { now } from '../host/runtime';
import { endsInStoredAnchor, isStillAnchored } from '../policy/chain';
import { describe } from '../store/describe';
import type { CertificateFacts } from '../store/facts';
import { isSelfSigned } from '../x509/names-and-key-ids';
import { currentTrust } from './current';
import { verifyAgain } from './decide';
import { isPending, refusedDecision } from './decision';
import type { Accepted, Decision, DecisionOptions, PendingVerification, Refused } from './decision';
import { findDisallowed, makeRefusal } from './refusal';
import type { TrustState } from './state';
import { systemVerifiers } from './verifiers';
import { waitAtMost } from './wait';

/**
 * Whether an acceptance holds without a new verification. It does if trust was only added, unless
 * its root has a limit that only Windows can evaluate.
 */
export function stillHolds(accepted: Accepted, trust: TrustState): boolean {
  const { trustId, certificates, dependsOn, expires } = accepted;
  const path = (): CertificateFacts[] => certificates.map((der) => describe(der)!);
  if (trustId === trust.id) {
    if (now() < expires || dependsOn !== 'windows') return true;
    // We have seen no change, but Windows may have used a root that was added and removed again
    // between two of our reads.
    return endsInStoredAnchor(path(), trust.criteria());
  }
  if (findDisallowed(certificates, trust)) return false;
  if (dependsOn !== 'windows') return dependsOn.every((der) => trust.trusts(der));
  return isStillAnchored(path(), trust.criteria());
}

/**
 * Whether an open connection may go on without a new verification. Its path is known, so unlike a new
 * handshake, it does not need an intermediate to stay in the CA store.
 */
export function holdsWhileOpen(accepted: Accepted, trust: TrustState): boolean {
  const { trustId, certificates, dependsOn } = accepted;
  if (trustId === trust.id) return true;
  if (dependsOn === 'windows' || !certificates.some(isSelfSigned))
    return stillHolds(accepted, trust);
  const needed = dependsOn.filter((der) => isSelfSigned(der) || trust.isRestricted(der));
  return stillHolds({ ...accepted, dependsOn: needed }, trust);
}

/** Brings an acceptance up to date with the current stores. A refusal stays a refusal. */
export function recheck(
  decision: Decision,
  options: DecisionOptions,
): Decision | PendingVerification {
  const trust = currentTrust();
  if (!decision.accepted || decision.trustId === trust.id) return decision;
  if (stillHolds(decision, trust)) return { ...decision, trustId: trust.id };
  return verifyAgain(decision.certificates, trust, options, systemVerifiers);
}

/** If the stores change while Windows is asked, its answer is rechecked, which may mean asking again. */
async function finalDecision(
  first: PendingVerification,
  options: DecisionOptions,
): Promise<Decision> {
  let result: Decision | PendingVerification = first;
  while (isPending(result)) {
    const decision: Decision = await result.done;
    result = refuseOnError(() => recheck(decision, options));
  }
  return result;
}

/** Calls `apply` with Windows' decision, or with a refusal when the time is up. Returns the cancel. */
export function waitForDecision(
  pending: PendingVerification,
  options: DecisionOptions,
  apply: (decision: Decision) => void,
  { timeout = options.settings.timeout, inBackground = false } = {},
): () => void {
  const onEnd = (decision?: Decision): void =>
    apply(decision ?? refusedDecision(currentTrust(), pending.refusalSoFar()));
  return waitAtMost(timeout, finalDecision(pending, options), onEnd, { inBackground });
}

/** Fails closed: an exception on the way to a decision becomes a refusal. */
export function refuseOnError<Result>(decide: () => Result): Result | Refused {
  try {
    return decide();
  } catch (error) {
    return refusedDecision(
      currentTrust(),
      makeRefusal('failed', undefined, { detail: messageOf(error) }),
    );
  }
}
