// What a program is told of a refused connection, and of a runtime that allows no verdicts.
import { trouble, warnOnce } from '../diagnostics';
import type { Refusal } from '../types';
import type { Objection } from './node-internals';

export function warnOfNoVerdicts(cause: string): void {
  const effect =
    "Windows' roots are still trusted, but missing issuers are not fetched and revocation is not " +
    'checked. Look for a newer win-ca-store.';
  warnOnce(trouble('NO_VERDICTS', `This runtime ${cause}. ${effect}`));
}

export function errorFrom({ code, message }: Objection): Error {
  return Object.assign(new Error(message), { code });
}

/** Where OpenSSL has refused too, its error stands, with its code. */
export function toError(refusal: Refusal, objection?: Objection): Error {
  const error = errorFrom(
    objection ? { ...objection, message: `${objection.message}. ${refusal.message}` } : refusal,
  );
  Object.defineProperty(error, 'verdict', { value: refusal, configurable: true });
  return Object.assign(error, { windowsReason: refusal.reason, issuer: refusal.issuer });
}
