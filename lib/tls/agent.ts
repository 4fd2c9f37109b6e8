// Gives Windows' trust to the connections of this package's Agent, without any global patch.
import type { Agent } from 'node:https';
import type { Duplex } from 'node:stream';
import { TLSSocket, type ConnectionOptions } from 'node:tls';
import type { VerifySettings } from '../trust/options';
import { bestMode, prepareConnection } from './connect';
import { contextFor } from './context/shared';
import { cachedSession } from './internals/sockets';
import { withLogin, type ClientSettings } from './login';
import { isOurSession } from './sessions';
import { setUpConnection } from './setup';

export type OnSocket = (error: Error | null, socket: Duplex) => void;
type Create = (options: ConnectionOptions, callback?: OnSocket) => Duplex | null | undefined;

function createWithTrust(
  agent: Agent,
  options: ConnectionOptions,
  callback: OnSocket | undefined,
  create: Create,
  settings: VerifySettings,
): ReturnType<Create> {
  // With `proxyEnv`, Node may open a tunnel. It then returns the socket to the proxy, and passes
  // the socket to the server to the callback, after its handshake. That one cannot be made to wait.
  const mayTunnel = 'proxyEnv' in agent.options;
  const context = contextFor(options);
  const offered = { session: cachedSession(agent, options), ...options };
  if (!context) {
    // The request has its own `ca`. Node 20 caches sessions by host, whichever context verified
    // them, so it could resume one that only Windows' trust has accepted.
    const mustNotResume = offered.session && isOurSession(offered.session);
    return create(mustNotResume ? { ...options, session: undefined } : options, callback);
  }
  const { changes, setup } = prepareConnection(context, offered, settings, bestMode());
  // Over an existing stream, tls.connect() sends the ClientHello before it returns the socket. And a
  // caller without a callback is not Node, and could start the handshake by putting a socket on top.
  if (options.socket || !callback) setup.addCAsNow();

  const onTunnel: OnSocket = (error, tunnelled) => {
    if (error || !(tunnelled instanceof TLSSocket)) return callback?.(error, tunnelled);
    // Its handshake is done, and nothing has been written yet.
    setUpConnection(context, settings, 'at-secureConnect').attach(tunnelled).onSecureConnect();
    // A refusal reaches the request through the callback. The socket has no error listener yet.
    if (tunnelled.errored) tunnelled.on('error', () => undefined);
    callback?.(tunnelled.errored, tunnelled);
  };
  if (mayTunnel) context.addCAs(false);
  const socket = create(
    { ...options, ...changes, ...(mayTunnel && { session: undefined }) },
    onTunnel,
  );
  if (socket instanceof TLSSocket) setup.attach(socket);
  return socket;
}

/** `create` is Node's own `https.Agent.prototype.createConnection`. */
export function createAgentConnection(
  agent: Agent,
  options: ConnectionOptions,
  callback: OnSocket | undefined,
  create: Create,
  settings: ClientSettings,
): ReturnType<Create> {
  const offered = { session: cachedSession(agent, options), ...options };
  return withLogin(settings.findLogin, offered, (changes) =>
    createWithTrust(agent, { ...options, ...changes }, callback, create, settings),
  );
}
