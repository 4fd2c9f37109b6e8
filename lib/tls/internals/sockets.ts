// Node's private names for the construction of a TLSSocket, and for the options that it was given.
import type { Agent } from 'node:https';
import tls = require('node:tls');
import type { ConnectionOptions, SecureContext, TLSSocket } from 'node:tls';
import { allOrNone, wrapMethod, type Undo } from '../patch';
import { internalsOf, valueAtSymbol } from './private-names';

/** What to do to one client socket while it is constructed. */
export interface SocketSetup {
  /** The secure context that the socket is to use. */
  context: SecureContext;
  /** Whether the socket may offer this TLS session to the server. */
  admitSession(session: Buffer | string): boolean;
  /** Is called once the socket has its native handle, before the handshake starts. */
  attach(socket: TLSSocket): void;
  /** Blocks until the context has its CAs, for a handshake whose start cannot be held back. */
  addCAsNow?(): void;
}

/**
 * Calls `setupFor` for every client socket that is constructed. It patches the prototype of
 * TLSSocket, so it also sees the sockets of a library that has kept its own copy of tls.connect().
 */
export function interceptClientSockets(
  setupFor: (context: SecureContext) => SocketSetup | undefined,
): Undo | undefined {
  // Node runs both methods again when it tries a host's next address. Only the first run counts.
  const setups = new WeakMap<TLSSocket, SocketSetup | undefined>();
  const attached = new WeakSet<TLSSocket>();
  const prototype = tls.TLSSocket.prototype as object;
  return allOrNone([
    wrapMethod(prototype, '_wrapHandle', (call, args, socket: TLSSocket) => {
      // A TLS socket on top of another writes straight to its handle, which starts that handshake.
      setups.get(args[0] as TLSSocket)?.addCAsNow?.();
      const options = internalsOf(socket)._tlsOptions;
      if (options.isServer || setups.has(socket)) return call(...args);
      options.secureContext ||= options.credentials || tls.createSecureContext(options);
      // If the option is not a secure context at all, Node is left to throw its own error.
      const setup = options.secureContext.context ? setupFor(options.secureContext) : undefined;
      setups.set(socket, setup);
      if (setup) options.secureContext = setup.context;
      if (options.session && setup?.admitSession(options.session) === false) delete options.session;
      return call(...args);
    }),
    wrapMethod(prototype, '_init', (call, args, socket: TLSSocket) => {
      call(...args);
      if (!attached.has(socket)) setups.get(socket)?.attach(socket);
      attached.add(socket);
    }),
  ]);
}

/**
 * The native object that holds the socket's TLS state. When a mocking library such as nock lets a
 * request through, it moves the handle of a real socket to the socket that the program has.
 */
export const handleOf = (socket: TLSSocket): object | null => internalsOf(socket)._handle;

export function rejectsUnauthorized(socket: TLSSocket): boolean {
  return internalsOf(socket)._rejectUnauthorized !== false;
}

/**
 * Whether the program has passed `rejectUnauthorized: false` explicitly. A bare TLSSocket without
 * the option does not reject either, but its program most likely reads the result itself.
 */
export function hasVerificationSwitchedOff(socket: TLSSocket): boolean {
  return internalsOf(socket)._tlsOptions.rejectUnauthorized === false;
}

/** Whether it was made with `new TLSSocket()`. Node then checks nothing at the end of the handshake. */
export function isBareSocket(socket: TLSSocket): boolean {
  return !valueAtSymbol(socket, 'connect-options');
}

export function offersPreSharedKey(socket: TLSSocket): boolean {
  return Boolean(internalsOf(socket)._tlsOptions?.pskCallback);
}

/** The options that were given to tls.connect(). */
export function connectOptionsOf(socket: TLSSocket): ConnectionOptions {
  return valueAtSymbol(socket, 'connect-options') ?? {};
}

/** The host name that this stream has connected to, if it is a socket and was given a name. */
export const hostOf = (stream: object): unknown => Reflect.get(stream, '_host');

/** The TLS session that an agent would offer for a request with these options. */
export function cachedSession(agent: Agent, options: object): Buffer | undefined {
  const { _agentKey: key } = options as { _agentKey?: string };
  const cache = agent as { _getSession?(key: string): Buffer | undefined };
  const hasOwnIdentityCheck = valueAtSymbol(options, 'per-request checkServerIdentity');
  return key && !hasOwnIdentityCheck ? cache._getSession?.(key) : undefined;
}
