// Makes one connection to the server, directly or through a proxy, and takes it to the end of the
// TLS handshake. No application data is sent.
import { once } from 'node:events';
import net, { type Socket } from 'node:net';
import tls from 'node:tls';
import { codeOf } from '../../../host/diagnostics';
import { connect } from '../../../tls/connect';
import { storesTimeout, type VerifySettings } from '../../../trust/options';
import type { ClientCertificate } from '../../../types';
import { certificatesSentWith } from '../../../x509/certificate';
import {
  HandshakeFailure,
  describeError,
  isAnswerWithoutTls,
  DiagnosedFailure,
  UntrustedProxy,
} from './failure';
import { addressOf, type Address } from '../target/address';
import { watchCertificateRequest, type ClientCertificateDemand } from './certificate-request';
import { found } from '../findings';
import { tunnel } from './proxy';
import type { Proxy } from '../target/proxy-variables';
import { StartTlsDeclined, startTls } from './starttls';
import type { Target } from '../target';

export interface Route {
  target: Target;
  proxy?: Proxy;
  /** How the package is to verify a chain. */
  settings: VerifySettings;
  /** The client certificate to present to the server. The proxy is never shown it. */
  login?: Login;
}

export interface Login {
  certificate: ClientCertificate;
  /**
   * The server certificate that was verified. A server with any other is not shown `certificate`.
   */
  server: Buffer;
}

export interface Attempt {
  accepted: boolean;
  code?: string;
}

export interface Handshake extends Attempt {
  sent: Buffer[];
  version: string;
  /** Undefined if the server did not ask for a client certificate. */
  clientCertificate?: ClientCertificateDemand;
}

type Client = (options: tls.ConnectionOptions) => tls.TLSSocket;

/** It is longer than the wait for Windows, and within the range of a timer. */
export function handshakeTimeout({ settings }: Route): number {
  return Math.min(storesTimeout(settings) + 5_000, 2 ** 31 - 1);
}

export const nodeAlone: Client = (options) => tls.connect(options);

/**
 * Doctor connects with `rejectUnauthorized: false` in order to see a refused chain, and such a
 * connection waits only briefly for Windows. `hasOwnTimeout` makes it wait the full time.
 */
export function withPackage(settings: VerifySettings): Client {
  return (options) => connect([options], { ...settings, hasOwnTimeout: true });
}

/**
 * Calls `listener` once the server's certificate has arrived, and before our answer to it is sent.
 * Node has no event for that. But in TLS 1.2 and 1.3 alike a key is derived at that point, and Node
 * writes to the network only afterwards. The key itself is not used.
 */
export function onServerCertificate(socket: tls.TLSSocket, listener: (der: Buffer) => void): void {
  socket.on('keylog', function look() {
    const der = socket.getPeerCertificate()?.raw;
    if (!der) return;
    socket.off('keylog', look);
    listener(der);
  });
}

export function openTls(
  socket: Socket,
  { host, port }: Address,
  client: Client,
  login?: Login,
): tls.TLSSocket {
  const servername = net.isIP(host) ? undefined : host;
  const options = { host, port, servername, socket, rejectUnauthorized: false };
  const secured = client({ ...options, ...login?.certificate }).on('error', () => undefined);
  if (login) {
    onServerCertificate(secured, (der) => {
      if (!der.equals(login.server))
        secured.destroy(new DiagnosedFailure(found('server-changed', {})));
    });
  }
  return secured;
}

async function secureProxy(
  socket: Socket,
  proxy: Proxy,
  settings: VerifySettings,
  signal: AbortSignal,
): Promise<Socket> {
  const secured = openTls(socket, proxy, withPackage(settings));
  await once(secured, 'secureConnect', { signal }).catch((error: unknown) => {
    const isPlain = isAnswerWithoutTls(codeOf(error));
    const facts = { proxy: proxy.origin, error: describeError(error) };
    throw new DiagnosedFailure(found(isPlain ? 'proxy-without-tls' : 'proxy-handshake', facts));
  });
  // The proxy may be sent a password next, so its certificate has to be trusted.
  if (!secured.authorized) throw new UntrustedProxy(String(secured.authorizationError));
  return secured;
}

/** Calls `work` with a socket that leads to the server, and closes the socket afterwards. */
export async function withSocket<Result>(
  { target, proxy, settings }: Route,
  signal: AbortSignal,
  work: (socket: Socket) => Promise<Result>,
): Promise<Result> {
  const { host, port } = proxy ?? target;
  const transport = net.connect({ host, port }).on('error', () => undefined);
  try {
    await once(transport, 'connect', { signal }).catch((cause: unknown) => {
      const error = describeError(cause);
      throw new DiagnosedFailure(
        proxy
          ? found('proxy-unreachable', { proxy: proxy.origin, error })
          : found('network', { error }),
      );
    });
    const socket =
      proxy?.scheme === 'https' ? await secureProxy(transport, proxy, settings, signal) : transport;
    if (proxy) await tunnel(socket, proxy, target, signal);
    return await work(socket);
  } finally {
    transport.destroy();
  }
}

/** Does the STARTTLS exchange, if the target's protocol has one. */
export async function beginTls(socket: Socket, target: Target, signal: AbortSignal): Promise<void> {
  const protocol = target.startTls;
  if (!protocol) return;
  await startTls(protocol, socket, signal).catch((error: unknown) => {
    const facts = { protocol, server: addressOf(target), answer: describeError(error) };
    throw new DiagnosedFailure(
      found(error instanceof StartTlsDeclined ? 'starttls-declined' : 'starttls-failed', facts),
    );
  });
}

export function sentBy(socket: tls.TLSSocket): Buffer[] {
  return certificatesSentWith(socket.getPeerX509Certificate());
}

export function tryHandshake(
  route: Route,
  client: Client,
  timeout = handshakeTimeout(route),
): Promise<Handshake> {
  const signal = AbortSignal.timeout(timeout);
  return withSocket(route, signal, async (plain) => {
    await beginTls(plain, route.target, signal);
    const socket = openTls(plain, route.target, client, route.login);
    const request = watchCertificateRequest(socket);
    await once(socket, 'secureConnect', { signal }).catch((cause: unknown) => {
      if (cause instanceof DiagnosedFailure) throw cause;
      throw new HandshakeFailure(cause, request.wasRequested());
    });
    return {
      accepted: socket.authorized,
      code: socket.authorized ? undefined : String(socket.authorizationError),
      version: socket.getProtocol() ?? '',
      sent: sentBy(socket),
      // This comes last, because the server may close the connection while it is awaited.
      clientCertificate: await request.demand(),
    };
  });
}
