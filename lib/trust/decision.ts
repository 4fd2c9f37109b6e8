// The result of verifying a server's certificates, and what it depends on.
import type { Refusal } from '../types';
import type { ContextTrust } from './handshake';
import type { VerifySettings } from './options';
import type { TrustState } from './state';

/** What a connection trusts, and what it allows us to do in order to reach a decision. */
export interface DecisionOptions {
  settings: VerifySettings;
  /**
   * Whether Windows may accept a chain that OpenSSL has refused. It may not where the program has
   * set conditions that only OpenSSL enforces, such as a CRL or a security level above 2.
   */
  allowsFallback: boolean;
  /** Whether the connection can be paused. Windows' verifier is asynchronous, so it needs that. */
  canWait: boolean;
  /** It is a function because the program can add a CA to its context at any time. */
  contextTrust(): ContextTrust;
}

export interface Decision {
  accepted: boolean;
  /** Why the chain is refused. It is absent where OpenSSL's error stands and we have nothing to add. */
  refusal?: Refusal;
  /** The refusal is for a key on Node's block list, which Node reports ahead of any other error. */
  isBlockedByNode?: boolean;
  /** For an acceptance, the certificates that it rests on, starting with the server's own. */
  certificates: Buffer[];
  /**
   * What must stay trusted for an acceptance to hold. A list has the CAs that OpenSSL trusted only
   * because we added them. `'windows'` means that Windows built the path up to a root in its stores.
   */
  dependsOn: Buffer[] | 'windows';
  /** The id of the TrustState that the decision was made with. */
  trustId: number;
  /** The time until which the decision may be reused for the same chain. */
  expires: number;
}

/** A verification that Windows has been asked for and has not finished. */
export interface PendingVerification {
  startedAt: number;
  /** It never rejects. It may never resolve either, so the caller needs a timer of its own. */
  done: Promise<Decision>;
  /** What to report if the caller stops waiting: the fault found so far, or else a timeout. */
  refusalSoFar(): Refusal;
}

export function isPending(result: Decision | PendingVerification): result is PendingVerification {
  return 'done' in result;
}

/** For how many milliseconds an acceptance is reused. It bounds the age of a revocation check. */
export const acceptanceLifetime = 5 * 60_000;

export function refusedDecision(trust: TrustState, refusal: Refusal | undefined): Decision {
  return {
    accepted: false,
    refusal,
    certificates: [],
    dependsOn: [],
    trustId: trust.id,
    expires: 0,
  };
}

/** False for a timeout or an internal error, which say nothing about the certificates. */
export function isConclusive({ refusal }: Decision): boolean {
  return refusal?.reason !== 'timeout' && refusal?.reason !== 'failed';
}

/** A string that is equal for options that lead to the same decision. */
export function keyOfOptions({ settings, allowsFallback, canWait }: DecisionOptions): string {
  return `${settings.network} ${settings.revocation} ${allowsFallback} ${canWait}`;
}
