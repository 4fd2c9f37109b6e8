// Windows' trust for one https.Agent.
import type { Agent } from 'node:https';
import type { Duplex } from 'node:stream';
import { TLSSocket, type ConnectionOptions } from 'node:tls';
import type { Settings } from '../../trust/verdict';
import { contextFor } from '../fill/contexts';
import { wasIssued } from '../judge/sessions';
import { cachedSession } from '../node-internals';
import { canWait, prepare } from './connect';

export type OnSocket = (error: Error | null, socket: Duplex) => void;
type Create = (options: ConnectionOptions, callback?: OnSocket) => Duplex | null | undefined;

export function createAgentConnection(
  agent: Agent,
  options: ConnectionOptions,
  callback: OnSocket | undefined,
  create: Create,
  settings: Settings,
): ReturnType<Create> {
  const mayTunnel = 'proxyEnv' in agent.options;
  const filling = contextFor(options, canWait() && !mayTunnel);
  const offered = { session: cachedSession(agent, options), ...options };
  if (!filling) {
    // Node 20 keeps sessions by host, whatever context they were verified in.
    const isOurs = offered.session && wasIssued(offered.session);
    return create(isOurs ? { ...options, session: undefined } : options, callback);
  }
  const { changes, connection } = prepare(filling, offered, settings, canWait());

  // With `proxyEnv`, Node returns the socket to the proxy, and calls back with the one in the tunnel.
  const onTunnel: OnSocket = (error, tunnelled) => {
    if (error || !(tunnelled instanceof TLSSocket)) return callback?.(error, tunnelled);
    prepare(filling, options, settings, false).connection.attachLate(tunnelled);
    // A refusal reaches the request through the callback, and nobody listens to the socket yet.
    if (tunnelled.errored) tunnelled.on('error', () => undefined);
    callback?.(tunnelled.errored, tunnelled);
  };
  // The socket in a tunnel comes to us too late to have its context filled.
  if (mayTunnel) filling.fill();
  const socket = create(
    { ...options, ...changes, ...(mayTunnel && { session: undefined }) },
    onTunnel,
  );
  if (socket instanceof TLSSocket) connection.attach(socket);
  return socket;
}
