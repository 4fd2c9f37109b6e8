// What was decided on one handshake, and whether it outlasts a change to the stores.
import { isStillAnchored } from '../../policy/chain';
import { describe } from '../../store/describe';
import { isInconclusive, whyBanned } from '../../trust/refusal';
import type { Settings } from '../../trust/verdict';
import type { TrustView } from '../../trust/view';
import type { Refusal } from '../../types';

export interface Terms {
  settings: Settings;
  /** False where the caller set conditions that Windows does not know of. */
  mayOverrule: boolean;
  /** False where a socket cannot be made to wait. */
  mayWait: boolean;
}

export interface Outcome {
  viewId: number;
  accepted: boolean;
  /** Absent where OpenSSL's refusal stands and Windows was not asked. */
  refusal?: Refusal;
  /** What an acceptance rests on, leaf first. */
  certificates: Buffer[];
  /** Those of them that OpenSSL trusted because of us; `'verdict'` where Windows proposed them. */
  support: Buffer[] | 'verdict';
  expires: number;
}

export function refused(view: TrustView, refusal: Refusal | undefined): Outcome {
  return { viewId: view.id, accepted: false, refusal, certificates: [], support: [], expires: 0 };
}

export function keyOfTerms({ settings, mayOverrule, mayWait }: Terms): string {
  return `${settings.network} ${settings.revocation} ${mayOverrule} ${mayWait}`;
}

export function isConclusive({ refusal }: Outcome): boolean {
  return !refusal || !isInconclusive(refusal);
}

/** For an acceptance. A change that only adds trust leaves every one standing. */
export function stillHolds({ viewId, certificates, support }: Outcome, view: TrustView): boolean {
  if (viewId === view.id) return true;
  if (whyBanned(certificates, view)) return false;
  if (support !== 'verdict') return support.every((der) => view.trusts(der));
  return isStillAnchored(
    certificates.map((der) => describe(der)!),
    view.question(),
  );
}
