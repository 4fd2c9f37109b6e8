// `doctor --client-certificate`: finds the certificate, and tells whether a server takes it.
import { once } from 'node:events';
import type { TLSSocket } from 'node:tls';
import { getClientCertificate } from '../../../identity';
import { matches, normalThumbprint } from '../../../identity/query';
import { certificateSource } from '../../../identity/source';
import { codeOf, messageOf } from '../../../host/diagnostics';
import { isWindows } from '../../../host/platform';
import { namesOf } from '../../../store/describe';
import { readWindowsByLocation } from '../../../store/windows/stores';
import { toHostname } from '../../../trust/options';
import { verifyChain } from '../../../trust/verify';
import type { ClientCertificate } from '../../../types';
import { UsageError } from '../../command';
import { watchCertificateRequest } from './certificate-request';
import { beginTls, handshakeTimeout, nodeAlone, onServerCertificate, openTls } from './connection';
import { sentBy, tryHandshake, verifySettings, withPackage, withSocket } from './connection';
import type { Login, Route } from './connection';
import { describeError, DiagnosedFailure } from './failure';
import { found, type Diagnosis } from '../findings';

/** `'not-tried'` means that the server could not be reached or is not trusted. */
export type ClientAuthentication =
  'accepted' | 'rejected' | 'failed' | 'not-requested' | 'not-tried';

/** Looks in the user's My store, and then in the machine's. Windows may ask for a PIN. */
export async function loadClientCertificate(given: string): Promise<ClientCertificate> {
  const thumbprint = normalThumbprint(given);
  // The value is not repeated, because it may be a misplaced connection string with a password.
  if (!thumbprint)
    throw new UsageError('--client-certificate takes a SHA-1 or SHA-256 thumbprint.');
  const locations = (isWindows ? readWindowsByLocation(['My']).entries : [])
    .filter(({ store }) => store === 'My')
    .filter((entry) => matches({ ...entry, ...namesOf(entry.der) }, { thumbprint }))
    .map(({ location }) => location);
  const isMachineOnly = locations.includes('localMachine') && !locations.includes('currentUser');
  const location = isMachineOnly ? 'localMachine' : 'currentUser';
  try {
    return await getClientCertificate({ thumbprint, location }, certificateSource);
  } catch (cause) {
    // The message lists certificates on separate lines, and the command prints an error on one.
    throw new Error(messageOf(cause).replace(/\n +/g, ' - '), { cause });
  }
}

/** Returns the server's chain. It hangs up once that has arrived, in mid-handshake. */
function chainOf(route: Route): Promise<Buffer[]> {
  const signal = AbortSignal.timeout(handshakeTimeout);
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
  const handshake = await tryHandshake(route, withPackage).catch(() => undefined);
  if (handshake?.accepted && handshake.sent[0]) return handshake.sent[0];
  const sent = await chainOf(route);
  const verdict = await verifyChain(sent, verifySettings, toHostname(route.target.host));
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

/** Makes one handshake with the client certificate. Resolves to undefined if it is accepted. */
export function whyLoginFails(route: Route, login: Login): Promise<Diagnosis | undefined> {
  const signal = AbortSignal.timeout(handshakeTimeout);
  return withSocket(route, signal, async (plain) => {
    await beginTls(plain, route.target, signal);
    const socket = openTls(plain, route.target, nodeAlone, login);
    const request = watchCertificateRequest(socket);
    try {
      await Promise.all([once(socket, 'secureConnect', { signal }), staysOpen(socket)]);
      return undefined;
    } catch (cause) {
      if (cause instanceof DiagnosedFailure) throw cause;
      const error = describeError(cause);
      const isLocalFailure = /WIN_CA_STORE|ABORT_ERR/.test(codeOf(cause) ?? '');
      if (request.wasRequested() && !isLocalFailure)
        return found('client-certificate-rejected', { error });
      const needsTls13 =
        login.certificate.maxVersion && /PROTOCOL_VERSION/.test(codeOf(cause) ?? '');
      return found(needsTls13 ? 'client-key-lacks-pss' : 'client-certificate-failed', { error });
    }
  });
}
