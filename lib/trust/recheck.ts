// Re-evaluates a decision after the stores have changed: for an open connection, for a TLS session that is
// about to be resumed, and for a verification that was under way during the change.
import { messageOf } from '../host/diagnostics';
import { now } from '../host/runtime';
import { endsInStoredAnchor, isStillAnchored } from '../policy/chain';
import { describe } from '../store/describe';
import type { CertificateFacts } from '../store/facts';
import { currentTrust } from './current';
import { verifyAgain } from './decide';
import { isPending, refusedDecision } from './decision';
import type { Decision, DecisionOptions, PendingVerification } from './decision';
import { findDisallowed, makeRefusal } from './refusal';
import type { TrustState } from './state';

/**
 * Whether an acceptance holds without a new verification. It does if trust was only added, unless
 * its root has a limit that only Windows can evaluate.
 */
export function stillHolds(accepted: Decision, trust: TrustState): boolean {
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

/** Brings an acceptance up to date with the current stores. A refusal stays a refusal. */
export function recheck(
  decision: Decision,
  options: DecisionOptions,
): Decision | PendingVerification {
  const trust = currentTrust();
  if (!decision.accepted || decision.trustId === trust.id) return decision;
  if (stillHolds(decision, trust)) return { ...decision, trustId: trust.id };
  return verifyAgain(decision.certificates, trust, options);
}

/**
 * Waits for Windows. If the stores change in the meantime, its answer is rechecked, which may mean
 * asking again. The promise never rejects, and may never resolve.
 */
export async function finalDecision(
  first: Decision | PendingVerification,
  options: DecisionOptions,
): Promise<Decision> {
  let result = first;
  while (isPending(result)) {
    const decision = await result.done;
    result = refuseOnError(() => recheck(decision, options));
  }
  return result;
}

/** Fails closed: an exception on the way to a decision becomes a refusal. */
export function refuseOnError(
  decide: () => Decision | PendingVerification,
): Decision | PendingVerification {
  try {
    return decide();
  } catch (error) {
    return refusedDecision(
      currentTrust(),
      makeRefusal('failed', undefined, { detail: messageOf(error) }),
    );
  }
}
