// The CAs that a program has added to its own context, with `secureContext.context.addCACert()`.
import { Buffer } from 'node:buffer';
import type { SecureContext, TLSSocket } from 'node:tls';
import { fromPem } from '../../x509';
import { stopSharing } from './contexts';
import type { Filling } from './filling';
import { onCall, recipeOf, type Recipe } from './recipes';

const certificatesIn = (pem: unknown): Buffer[] => fromPem(Buffer.from(pem as string).toString());

export function ownCAsOf(context: SecureContext): () => Buffer[] {
  // The list of calls keeps growing, and holding it does not keep the context in memory.
  const calls: Recipe = recipeOf(context) ?? [];
  return () =>
    calls.flatMap(([method, pem]) => (method === 'addCACert' ? certificatesIn(pem) : []));
}

/**
 * In Node alone, a CA or a CRL that is added to a context after tls.connect() still counts for the
 * handshake, and `@vscode/proxy-agent` relies on that. Our socket has a clone of that context, so
 * such calls are repeated on the clone until the handshake has ended.
 */
export function forwardLateCalls(context: SecureContext, clone: Filling, socket: TLSSocket): void {
  const stop = onCall(context, (method, [pem]) => {
    if (method !== 'addCACert' && method !== 'addCRL') return;
    stopSharing(clone);
    if (method === 'addCRL') clone.addLateCrl(pem);
    else certificatesIn(pem).forEach((der) => clone.addLateCA(der));
  });
  socket.once('secure', stop).once('close', stop);
}
