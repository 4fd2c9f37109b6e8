// The result of verifying a server's certificates, and what it depends on.
import type { Refusal } from '../types';
import type { LoadedCA } from '../x509/ca-text';
import type { VerifySettings } from './options';
import type { TrustState } from './state';

/** What a connection's secure context trusts in addition to Node's default CAs. */
export interface ContextTrust {
  /** The CAs that the context has only because of this package. */
  addedByUs: Buffer[];
  /** The CAs that the program has added itself, with `addCACert()`. */
  addedByProgram: LoadedCA[];
  /** A CA in the context's pfx. It may be disallowed, and the fallback takes it as if the server had sent it. */
  issuerInPfx?: Buffer;
  /** OpenSSL's security level, if the context's cipher list sets one. */
  securityLevel?: number;
}

/** What a connection trusts, and what it allows us to do in order to reach a decision. */
export interface DecisionOptions {
  readonly settings: VerifySettings;
  /**
   * Whether Windows may accept a chain that OpenSSL has refused. It may not where the program has
   * set conditions that only OpenSSL enforces, such as a CRL or a security level above 2.
   */
  readonly allowsFallback: boolean;
  /** Whether the connection can be paused. Windows' verifier is asynchronous, so it needs that. */
  readonly canWait: boolean;
  /** It is a function because the program can add a CA to its context at any time. */
  contextTrust(): ContextTrust;
}

/** OpenSSL's reason to refuse a chain. */
export interface VerifyError {
  code: string;
  message: string;
}

export interface Accepted {
  accepted: true;
  /** The certificates that the acceptance rests on, starting with the server's own. */
  certificates: Buffer[];
  /**
   * What must stay trusted for it to hold. A list has the CAs that OpenSSL trusted only because we
   * gave them to it. `'windows'` means that Windows built the path up to a root in its stores.
   */
  dependsOn: Buffer[] | 'windows';
  /** The id of the TrustState that the decision was made with. */
  trustId: number;
  /** The time until which the decision may be reused for the same chain. */
  expires: number;
}

export interface Refused<Cause = Refusal | VerifyError> {
  accepted: false;
  /** Our own reason, or OpenSSL's where that stands and we have nothing to add. */
  cause: Cause;
  /** The refusal is for a key on Node's block list, which Node reports ahead of any other error. */
  isBlockedByNode?: boolean;
  trustId: number;
  expires: number;
}

export type Decision<Cause = Refusal | VerifyError> = Accepted | Refused<Cause>;

/** A verification that Windows has been asked for and has not finished. */
export interface PendingVerification {
  startedAt: number;
  /** It never rejects. It may never resolve either, so wait for it with waitAtMost(). */
  done: Promise<Decision<Refusal>>;
  /** What to report if the caller stops waiting: the fault found so far, or else a timeout. */
  refusalSoFar(): Refusal;
}

export function isPending(result: Decision | PendingVerification): result is PendingVerification {
  return 'done' in result;
}

/** For how many milliseconds an acceptance is reused. It bounds the age of a revocation check. */
export const acceptanceLifetime = 5 * 60_000;

export function refusedDecision<Cause>(trust: TrustState, cause: Cause): Refused<Cause> {
  return { accepted: false, cause, trustId: trust.id, expires: 0 };
}

/** Our own reason for a refusal, if we have one. */
export function ourReason({ cause }: Refused): Refusal | undefined {
  return 'reason' in cause ? cause : undefined;
}

/** False for a timeout or an internal error, which say nothing about the certificates. */
export function isConclusive(decision: Refused): boolean {
  const reason = ourReason(decision)?.reason;
  return reason !== 'timeout' && reason !== 'failed';
}

/** A string that is equal for options that lead to the same decision. */
export function keyOfOptions({ settings, allowsFallback, canWait }: DecisionOptions): string {
  return `${settings.network} ${settings.revocation} ${allowsFallback} ${canWait}`;
}
