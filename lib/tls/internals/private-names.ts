// The files in this folder keep Node's private names for sockets out of the rest of lib/tls. This one
// declares those of a TLSSocket, and checks that the running Node has them.
import type { Duplex } from 'node:stream';
import tls = require('node:tls');
import type { ConnectionOptions, SecureContext, TLSSocket } from 'node:tls';

/** The native object behind a TLSSocket, which Node calls a TLSWrap. */
export interface Handle {
  verifyError?: () => Error | null;
  reading: boolean;
  readStart(): void;
  useUserBuffer(buffer: Uint8Array): void;
  /** The socket or stream that carries the encrypted bytes. */
  _parentWrap?: Duplex | null;
}

interface SocketInternals {
  _handle: Handle | null;
  _tlsOptions: ConnectionOptions & {
    isServer?: boolean;
    credentials?: SecureContext;
    onread?: unknown;
  };
  /** True for a socket from tls.connect(), which starts the handshake by itself. */
  _controlReleased?: boolean;
  _rejectUnauthorized?: boolean;
  _start(): void;
}

export const internalsOf = (socket: TLSSocket): SocketInternals =>
  socket as unknown as SocketInternals;

/** Node does not export its symbols, so they are found by their descriptions. */
export function symbolNamed(object: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find(({ description }) => description === name);
}

export function valueAtSymbol<T>(object: object, name: string): T | undefined {
  const symbol = symbolNamed(object, name);
  return symbol && (Reflect.get(object, symbol) as T);
}

const methodNames = ['_wrapHandle', '_init', '_finishInit', '_start', '_writeGeneric', '_final'];

/** The symbols under which a socket keeps the buffer and the callbacks of the `onread` option. */
export const onReadNames = ['kBuffer', 'kBufferCb', 'kBufferGen'];

/** The first private name that we need and this Node lacks. Some can be seen only on a socket. */
export function missingPrivateName(socket?: TLSSocket): string | undefined {
  const subject = socket ?? tls.TLSSocket.prototype;
  const missing = methodNames.find((name) => typeof Reflect.get(subject, name) !== 'function');
  if (missing || !socket) return missing;
  const { _handle, _tlsOptions } = internalsOf(socket);
  if (typeof _handle?.verifyError !== 'function') return 'verifyError';
  return _tlsOptions.onread ? onReadNames.find((name) => !symbolNamed(socket, name)) : undefined;
}
