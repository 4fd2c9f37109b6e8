// Finds out whether a server asks for a client certificate, and whether it insists on one.
import type { TLSSocket } from 'node:tls';

/** `'requested'` means that the server asked for a certificate, but went on without one. */
export type ClientCertificateDemand = 'requested' | 'required';

/** For how many milliseconds to wait for a TLS 1.3 server to react to the end of the handshake. */
const reactionTimeout = 2_000;

export interface RequestWatcher {
  /** Whether the server has sent a CertificateRequest. It also works after a failed handshake. */
  wasRequested(): boolean;
  /** The signatures that both sides allow for a client certificate, such as `RSA-PSS+SHA256`. */
  signatures(): string[];
  /** Call this after a completed handshake. Resolves to undefined if the server did not ask. */
  demand(): Promise<ClientCertificateDemand | undefined>;
}

/** Call this as soon as the socket exists, before its handshake has made any progress. */
export function watchCertificateRequest(socket: TLSSocket): RequestWatcher {
  // Node has no event for a CertificateRequest. But that is the only message in which a server
  // lists signature algorithms, so getSharedSigalgs() is empty unless the server asked. A failed
  // socket cannot be queried, so this checks on every 'keylog' event. In TLS 1.2 and 1.3 alike, a
  // key is derived after the request and before the server can refuse. The keys themselves are not
  // used.
  let signatures: string[] = [];
  const wasRequested = (): boolean => signatures.length > 0;
  socket.on('keylog', () => {
    if (!socket.destroyed && !wasRequested()) signatures = socket.getSharedSigalgs();
  });

  // In TLS 1.3 the client finishes first, so a refusal arrives after a handshake that seemed to
  // succeed. A session ticket or any data shows that the server has let the client in.
  const reaction = new Promise<ClientCertificateDemand>((resolve) => {
    for (const event of ['error', 'end', 'close']) socket.once(event, () => resolve('required'));
    for (const event of ['session', 'data']) socket.once(event, () => resolve('requested'));
    socket.once('secureConnect', () => {
      if (socket.getProtocol() !== 'TLSv1.3') resolve('requested');
      else setTimeout(resolve, reactionTimeout, 'requested').unref();
    });
  });
  return {
    wasRequested,
    signatures: () => signatures,
    demand: async () => (wasRequested() ? reaction : undefined),
  };
}
