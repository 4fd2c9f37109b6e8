// `doctor --client-certificate`: shows the certificate to a server, once that server is trusted.
import { once } from 'node:events';
import type { TLSSocket } from 'node:tls';
import { toHostname } from '../../../trust/options';
import { verifyChain } from '../../../trust/verify';
import type { ClientCertificate } from '../../../types';
import { watchCertificateRequest } from './certificate-request';
import { beginTls, handshakeTimeout, nodeAlone, onServerCertificate, openTls } from './connection';
import { sentBy, tryHandshake, withPackage, withSocket } from './connection';
import type { Login, Route } from './connection';
import { DiagnosedFailure, HandshakeFailure } from './failure';
import { found } from '../findings';

/** `'not-tried'` means that the server could not be reached or is not trusted. */
export type ClientAuthentication =
  'accepted' | 'rejected' | 'failed' | 'not-requested' | 'not-tried';

export interface LoginAttempt {
  /** The signatures that the server takes from us. It is empty if its request did not arrive. */
  signatures: string[];
  /** What ended the connection, unless the server kept it open. */
  error?: unknown;
}

/** Returns the server's chain. It hangs up once that has arrived, in mid-handshake. */
function chainOf(route: Route): Promise<Buffer[]> {
  const signal = AbortSignal.timeout(handshakeTimeout(route));
  return withSocket(route, signal, async (plain) => {
    await beginTls(plain, route.target, signal);
    const socket = openTls(plain, route.target, nodeAlone);
    return new Promise((resolve, reject) => {
      onServerCertificate(socket, () => resolve(sentBy(socket)));
      once(socket, 'close', { signal }).then(
        () => reject(new Error('it closed the connection')),
        reject,
      );
    });
  });
}

/**
 * Returns the server's own certificate, or throws a DiagnosedFailure if it is not trusted. If the
 * server finishes no handshake without a client certificate, Node gives no result for its chain, so
 * Windows alone verifies it.
 */
export async function trustedServerCertificate(route: Route): Promise<Buffer> {
  const handshake = await tryHandshake(route, withPackage(route.settings)).catch(() => undefined);
  if (handshake?.accepted && handshake.sent[0]) return handshake.sent[0];
  const sent = await chainOf(route);
  const verdict = await verifyChain(sent, route.settings, toHostname(route.target.host));
  if (!verdict.trusted) throw new DiagnosedFailure(found('server-not-trusted', verdict));
  return sent[0]!;
}

/** For how many milliseconds a server has to keep the connection open to count as accepting. */
const gracePeriod = 2_000;

/**
 * Resolves if the server keeps the connection open, which is the sign that it accepts the client. A
 * finished handshake is not enough. Under TLS 1.3 the client finishes first, and some servers,
 * Node's among them, finish the handshake and then hang up on a client that they do not trust.
 */
function staysOpen(socket: TLSSocket): Promise<void> {
  return new Promise((resolve, reject) => {
    socket.once('data', () => resolve()).once('error', reject);
    for (const event of ['end', 'close']) {
      socket.once(event, () => reject(new Error('it closed the connection')));
    }
    socket.once('secureConnect', () => setTimeout(resolve, gracePeriod).unref());
  });
}

/**
 * Makes one handshake with the client certificate. The server is known to ask for one, from the
 * handshakes without it.
 */
export function tryLogin(route: Route, login: Login): Promise<LoginAttempt> {
  const signal = AbortSignal.timeout(handshakeTimeout(route));
  return withSocket(route, signal, async (plain) => {
    await beginTls(plain, route.target, signal);
    const socket = openTls(plain, route.target, nodeAlone, login);
    const request = watchCertificateRequest(socket);
    try {
      await Promise.all([once(socket, 'secureConnect', { signal }), staysOpen(socket)]);
      return { signatures: request.signatures() };
    } catch (error) {
      if (error instanceof DiagnosedFailure) throw error;
      return { signatures: request.signatures(), error };
    }
  });
}

/**
 * Makes one handshake with the limits that come with the certificate, and without the certificate. A
 * program has those limits also where the server asks for none. Returns the error, if it fails.
 */
export function tryLimits(
  route: Route,
  { maxVersion, sigalgs }: ClientCertificate,
): Promise<unknown> {
  return tryHandshake(route, (options) => nodeAlone({ ...options, maxVersion, sigalgs })).then(
    () => undefined,
    (error: unknown) => (error instanceof HandshakeFailure ? error.cause : error),
  );
}
