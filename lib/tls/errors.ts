// The error for a refused connection, and the warning for a runtime that cannot wait for Windows.
import type { TLSSocket } from 'node:tls';
import { codedError, warnOnce } from '../host/diagnostics';
import { ourReason, type Refused, type VerifyError } from '../trust/decision';
import { connectOptionsOf } from './internals/sockets';

export function warnOfNoFallback(cause: string): void {
  const effect =
    "Windows' roots are still trusted, but missing issuers are not fetched and revocation is not " +
    'checked. Look for a newer win-ca-store.';
  warnOnce(codedError('NO_VERDICTS', `This runtime ${cause}. ${effect}`));
}

/** Node's advice to try --use-system-ca. It is removed, since the system's roots were tried. */
const nodesAdvice = /; if the root CA is installed locally.*/;

function doctorCommand(socket: TLSSocket): string {
  const { servername, host, port } = connectOptionsOf(socket);
  // People paste this into a shell, and a redirect may have chosen the name, so it must be plain.
  const name = [servername, host].find((each) => each && /^\w[\w.-]*$/.test(each)) ?? 'HOST';
  return `npx --no-install win-ca-store doctor ${name}${Number(port) ? `:${Number(port)}` : ''}`;
}

/**
 * The error for a decision that refuses. If OpenSSL has refused too, the error keeps OpenSSL's
 * code, which is the one that the program would see without us, and our reason is added to it.
 */
export function toError(socket: TLSSocket, decision: Refused, verifyError?: VerifyError): Error {
  const refusal = ourReason(decision);
  // Had Node seen the whole path, it would have reported the blocked key ahead of any other error.
  const fromOpenSsl = decision.isBlockedByNode ? undefined : verifyError;
  const { code, message } = fromOpenSsl ?? decision.cause;
  if (!refusal && !nodesAdvice.test(message)) return Object.assign(new Error(message), { code });
  const sentences = [
    fromOpenSsl?.message.replace(nodesAdvice, ''),
    refusal?.message,
    `To see why, run: ${doctorCommand(socket)}`,
  ];
  const error = Object.assign(new Error(sentences.filter(Boolean).join('. ')), { code });
  if (!refusal) return error;
  // It is a copy, because the program may change it and the cache keeps the original.
  const verdict = { ...refusal, chain: [...refusal.chain] };
  // The verdict is not enumerable, so that logging the error does not print every certificate.
  Object.defineProperty(error, 'verdict', { value: verdict, configurable: true });
  return Object.assign(error, { windowsReason: refusal.reason, issuer: refusal.issuer });
}
