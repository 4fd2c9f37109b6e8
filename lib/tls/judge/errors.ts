// What a program is told of a refused connection, and of a runtime that allows no verdicts.
import type { TLSSocket } from 'node:tls';
import { trouble, warnOnce } from '../../diagnostics';
import { onNodesBlockList } from '../../trust/refusal';
import type { Refusal } from '../../types';
import { connectOptionsOf, type Objection } from '../node-internals';

export function warnOfNoVerdicts(cause: string): void {
  const effect =
    "Windows' roots are still trusted, but missing issuers are not fetched and revocation is not " +
    'checked. Look for a newer win-ca-store.';
  warnOnce(trouble('NO_VERDICTS', `This runtime ${cause}. ${effect}`));
}

// It would not help: we have tried the system's roots.
const nodesAdvice = /; if the root CA is installed locally.*/;

function doctorCommand(socket: TLSSocket): string {
  const { servername, host, port } = connectOptionsOf(socket);
  // People paste this into a shell, and a redirect may have chosen the name.
  const name = [servername, host].find((each) => each && /^\w[\w.-]*$/.test(each)) ?? 'HOST';
  return `npx win-ca-store doctor ${name}${Number(port) ? `:${Number(port)}` : ''}`;
}

/** Where OpenSSL has refused too, its error stands, with its code. One of the two must be given. */
export function toError(socket: TLSSocket, refusal?: Refusal, objection?: Objection): Error {
  // Node ranks its block list above any other error, and would have had it seen the whole path.
  if (refusal?.message.endsWith(onNodesBlockList)) objection = undefined;
  const { code, message } = objection ?? refusal!;
  if (!refusal && !nodesAdvice.test(message)) return Object.assign(new Error(message), { code });
  const sentences = [
    objection?.message.replace(nodesAdvice, ''),
    refusal?.message,
    `To see why, run: ${doctorCommand(socket)}`,
  ];
  const error = Object.assign(new Error(sentences.filter(Boolean).join('. ')), { code });
  if (!refusal) return error;
  Object.defineProperty(error, 'verdict', { value: refusal, configurable: true });
  return Object.assign(error, { windowsReason: refusal.reason, issuer: refusal.issuer });
}
