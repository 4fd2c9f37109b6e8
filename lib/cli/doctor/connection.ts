// One connection to the server, up to the end of its TLS handshake. No application data is sent.
import { once } from 'node:events';
import net, { type Socket } from 'node:net';
import tls from 'node:tls';
import { codeOf } from '../../host/diagnostics';
import { connect } from '../../tls/connect';
import { defaultSettings, type VerifySettings } from '../../trust/options';
import { HandshakeFailure, inWords, isAnswerWithoutTls, Obstacle, UntrustedProxy } from './failure';
import { found } from './findings';
import { tunnel } from './proxy';
import type { Proxy } from './proxy-variables';
import { Declined, startTls } from './starttls';
import { addressOf, type Address, type Target } from './target';

export interface Route {
  target: Target;
  proxy?: Proxy;
}

export interface Attempt {
  accepted: boolean;
  code?: string;
}

export interface Handshake extends Attempt {
  sent: Buffer[];
  version: string;
}

type Client = (options: tls.ConnectionOptions) => tls.TLSSocket;

/**
 * A program's default settings. Doctor connects with `rejectUnauthorized: false`, and such a
 * connection waits only briefly for Windows unless it has a timeout of its own.
 */
export const verifySettings: VerifySettings = { ...defaultSettings, hasOwnTimeout: true };
const patience = verifySettings.timeout + 5_000;

export const nodeAlone: Client = (options) => tls.connect(options);
export const withPackage: Client = (options) => connect([options], verifySettings);

async function secure(
  socket: Socket,
  { host, port }: Address,
  client: Client,
  signal: AbortSignal,
): Promise<tls.TLSSocket> {
  const servername = net.isIP(host) ? undefined : host;
  const secured = client({ host, port, servername, socket, rejectUnauthorized: false });
  await once(
    secured.on('error', () => undefined),
    'secureConnect',
    { signal },
  );
  return secured;
}

async function secureProxy(socket: Socket, proxy: Proxy, signal: AbortSignal): Promise<Socket> {
  const secured = await secure(socket, proxy, withPackage, signal).catch((error: unknown) => {
    const isPlain = isAnswerWithoutTls(codeOf(error));
    const facts = { proxy: proxy.origin, error: inWords(error) };
    throw new Obstacle(found(isPlain ? 'proxy-without-tls' : 'proxy-handshake', facts));
  });
  // It may be sent a password.
  if (!secured.authorized) throw new UntrustedProxy(String(secured.authorizationError));
  return secured;
}

/** Lends `work` a socket that leads to the server. */
export async function withSocket<Result>(
  { target, proxy }: Route,
  signal: AbortSignal,
  work: (socket: Socket) => Promise<Result>,
): Promise<Result> {
  const { host, port } = proxy ?? target;
  const transport = net.connect({ host, port }).on('error', () => undefined);
  try {
    await once(transport, 'connect', { signal }).catch((cause: unknown) => {
      const error = inWords(cause);
      throw new Obstacle(
        proxy
          ? found('proxy-unreachable', { proxy: proxy.origin, error })
          : found('network', { error }),
      );
    });
    const socket =
      proxy?.scheme === 'https' ? await secureProxy(transport, proxy, signal) : transport;
    if (proxy) await tunnel(socket, proxy, target, signal);
    return await work(socket);
  } finally {
    transport.destroy();
  }
}

async function beginTls(socket: Socket, target: Target, signal: AbortSignal): Promise<void> {
  const protocol = target.startTls;
  if (!protocol) return;
  await startTls(protocol, socket, signal).catch((error: unknown) => {
    const facts = { protocol, server: addressOf(target), answer: inWords(error) };
    throw new Obstacle(
      found(error instanceof Declined ? 'starttls-declined' : 'starttls-failed', facts),
    );
  });
}

function sentBy(socket: tls.TLSSocket): Buffer[] {
  const sent: Buffer[] = [];
  let link = socket.getPeerX509Certificate();
  for (; link && sent.length < 1024; link = link.issuerCertificate) sent.push(link.raw);
  return sent;
}

export function shakeHands(route: Route, client: Client, timeout = patience): Promise<Handshake> {
  const signal = AbortSignal.timeout(timeout);
  return withSocket(route, signal, async (plain) => {
    await beginTls(plain, route.target, signal);
    const socket = await secure(plain, route.target, client, signal).catch((cause: unknown) => {
      throw new HandshakeFailure(inWords(cause), { cause });
    });
    return {
      accepted: socket.authorized,
      code: socket.authorized ? undefined : String(socket.authorizationError),
      version: socket.getProtocol() ?? '',
      sent: sentBy(socket),
    };
  });
}
