// The private names of Node's sockets and contexts. No other file knows them.
import { Buffer } from 'node:buffer';
import { EventEmitter } from 'node:events';
import type { Agent } from 'node:https';
import type { Duplex } from 'node:stream';
import tls = require('node:tls');
import type { ConnectionOptions, SecureContext, TLSSocket } from 'node:tls';
import { types } from 'node:util';
import { codeOf } from '../diagnostics';
import { afterPromises, nextTick } from '../runtime';
import { allOrNone, answering, wrapMethod, type Method, type Undo } from './patch';

interface Handle {
  verifyError?: () => Error | null;
  reading: boolean;
  readStart(): void;
  useUserBuffer(buffer: Uint8Array): void;
  _parentWrap?: Duplex | null;
}

interface Internals {
  _handle: Handle | null;
  _tlsOptions: ConnectionOptions & {
    isServer?: boolean;
    credentials?: SecureContext;
    onread?: unknown;
  };
  _controlReleased?: boolean;
  _rejectUnauthorized?: boolean;
  _start(): void;
}

const prototypeNames = ['_wrapHandle', '_init', '_finishInit', '_start', '_writeGeneric', '_final'];
const onReadNames = ['kBuffer', 'kBufferCb', 'kBufferGen'];

const inside = (socket: TLSSocket): Internals => socket as unknown as Internals;

function symbolNamed(object: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find(({ description }) => description === name);
}

function underSymbol<T>(object: object, name: string): T | undefined {
  const symbol = symbolNamed(object, name);
  return symbol && (Reflect.get(object, symbol) as T);
}

/** The first name that this Node lacks. Some show only on a socket. */
export function missingPrivateName(socket?: TLSSocket): string | undefined {
  const subject = socket ?? tls.TLSSocket.prototype;
  const missing = prototypeNames.find((name) => typeof Reflect.get(subject, name) !== 'function');
  if (missing || !socket) return missing;
  const { _handle, _tlsOptions } = inside(socket);
  if (typeof _handle?.verifyError !== 'function') return 'verifyError';
  return _tlsOptions.onread ? onReadNames.find((name) => !symbolNamed(socket, name)) : undefined;
}

// Contexts

export type NativeContext = Record<string, Method> & { addCACert(pem: string): void };

export const nativeOf = (context: SecureContext): NativeContext => context.context as NativeContext;

/** The context's own certificate, whether it came from `cert` or from `pfx`. */
export function certificateOf(context: SecureContext): Buffer | undefined {
  return (nativeOf(context).getCertificate?.() as Buffer | null | undefined) ?? undefined;
}

const { SecureContext: BareContext } = tls as unknown as { SecureContext: new () => SecureContext };

/** Undefined on a runtime whose contexts are not like Node's. */
export function nativeContextPrototype(): NativeContext | undefined {
  if (typeof BareContext !== 'function') return undefined;
  const prototype = Object.getPrototypeOf(new BareContext().context) as NativeContext;
  return ['init', 'addRootCerts', 'addCACert'].every((name) => name in prototype)
    ? prototype
    : undefined;
}

/** One on which not even `init` has been called. */
export function blankContextLike({ context }: SecureContext): SecureContext {
  const { constructor } = context as { constructor: new () => object };
  return Object.assign(Object.create(BareContext.prototype as object) as object, {
    context: new constructor(),
  });
}

// Sockets

/** What is done to one client socket as it is made. */
export interface SocketPlan {
  context: SecureContext;
  admitSession(session: Buffer | string): boolean;
  attach(socket: TLSSocket): void;
}

/** Sees every client socket, whoever makes it and however they came by `tls.connect`. */
export function interceptClientSockets(
  planFor: (context: SecureContext) => SocketPlan | undefined,
): Undo | undefined {
  // Node runs both methods again when it tries a host's next address.
  const plans = new WeakMap<TLSSocket, SocketPlan | undefined>();
  const prototype = tls.TLSSocket.prototype as object;
  return allOrNone([
    wrapMethod(prototype, '_wrapHandle', (call, args, socket: TLSSocket) => {
      const options = inside(socket)._tlsOptions;
      if (options.isServer || plans.has(socket)) return call(...args);
      options.secureContext ||= options.credentials || tls.createSecureContext(options);
      // Node has its own error for what is no context.
      const plan = options.secureContext.context ? planFor(options.secureContext) : undefined;
      plans.set(socket, plan);
      if (plan) options.secureContext = plan.context;
      if (options.session && plan?.admitSession(options.session) === false) delete options.session;
      return call(...args);
    }),
    wrapMethod(prototype, '_init', (call, args, socket: TLSSocket) => {
      call(...args);
      plans.get(socket)?.attach(socket);
      plans.set(socket, undefined);
    }),
  ]);
}

/** What stands for the handshake. A mock may hand it from one socket to another. */
export const handleOf = (socket: TLSSocket): object | null => inside(socket)._handle;

export function rejectsUnauthorized(socket: TLSSocket): boolean {
  return inside(socket)._rejectUnauthorized !== false;
}

/** A bare TLSSocket that leaves the option out most likely looks at the result itself. */
export function wasToldToGoAhead(socket: TLSSocket): boolean {
  return inside(socket)._tlsOptions.rejectUnauthorized === false;
}

/** TLS 1.3 reports a pre-shared key as a resumed session. */
export function offersPreSharedKey(socket: TLSSocket): boolean {
  return Boolean(inside(socket)._tlsOptions?.pskCallback);
}

/** What `tls.connect` was given. */
export function connectOptionsOf(socket: TLSSocket): ConnectionOptions {
  return underSymbol(socket, 'connect-options') ?? {};
}

/** The session that an agent would offer for these options. */
export function cachedSession(agent: Agent, options: object): Buffer | undefined {
  const { _agentKey: key } = options as { _agentKey?: string };
  const cache = agent as { _getSession?(key: string): Buffer | undefined };
  const hasOwnIdentityCheck = underSymbol(options, 'per-request checkServerIdentity');
  return key && !hasOwnIdentityCheck ? cache._getSession?.(key) : undefined;
}

// The end of a handshake

/** OpenSSL's reason to refuse a chain. */
export interface Objection {
  code: string;
  message: string;
}

/** Crashes the process if there has been no handshake. */
export function objectionOf(socket: TLSSocket): Objection | undefined {
  const handle = inside(socket)._handle!;
  const error = (Object.getPrototypeOf(handle) as Required<Handle>).verifyError.call(handle);
  return error ? { code: codeOf(error) ?? '', message: error.message } : undefined;
}

const ourVerifyErrors = new WeakSet<object>();

/** Has Node take this error, or none, for OpenSSL's result. */
export function setVerifyError(socket: TLSSocket, error: Error | null): void {
  const verifyError = (): Error | null => error;
  ourVerifyErrors.add(verifyError);
  inside(socket)._handle!.verifyError = verifyError;
}

/** False where a mock, such as nock or msw, only goes through the motions of a handshake. */
export function hasShakenHands(socket: TLSSocket): boolean {
  if (socket.getPeerFinished()) return true;
  // BoringSSL, which Electron uses, keeps no Finished message under TLS 1.3. But a mock has to
  // replace verifyError(), because Node's own crashes where there has been no handshake.
  const handle = inside(socket)._handle;
  if (!handle) return false;
  const isMocked =
    Object.hasOwn(handle, 'verifyError') && !ourVerifyErrors.has(handle.verifyError!);
  return !isMocked && Boolean(socket.getCipher());
}

/** Calls `onHandshake` in place of Node's own end of a handshake, which `finish` runs. */
export function interceptHandshake(
  socket: TLSSocket,
  onHandshake: (finish: () => void) => void,
): void {
  wrapMethod(socket, '_finishInit', (call) => (handleOf(socket) ? onHandshake(call) : call()));
}

// Bytes

export interface Write {
  send(): void;
  fail(error: Error): void;
}

/** Whether someone has taken over this socket's writes, as a mock does. */
export const isDrivenByOthers = (socket: TLSSocket): boolean =>
  Object.hasOwn(socket, '_writeGeneric');

/** Offers each write, and the end, on its way to the handle. `keep` says whether it takes it. */
export function interceptWrites(socket: TLSSocket, keep: (write: Write) => boolean): void {
  const self = inside(socket);
  let started = false;
  wrapMethod(self._handle!, 'start', (call) => {
    if (!started) call();
    started = true;
  });
  const offer = (write: Write): void => {
    if (!keep(write)) write.send();
    // A socket that is not from tls.connect may count on its first write to start the handshake.
    else if (self._controlReleased === false) self._start();
  };
  wrapMethod(socket, '_writeGeneric', (call, args) => {
    // So that `bytesWritten` counts it, as it does a write that waits for the connection.
    Object.assign(socket, { _pendingData: args[1], _pendingEncoding: args[2] });
    offer({ send: () => void call(...args), fail: (error) => void (args[3] as Method)?.(error) });
  });
  wrapMethod(socket, '_final', (call, args) => {
    const send = (): void => void call(...args);
    offer({ send, fail: send });
  });
}

/** Takes something that has arrived, and returns whether Node may go on reading. */
export type Keep = (length: number, deliver: () => boolean | void) => boolean;

/** Diverts data, the end and session tickets. `deliver` returns false once the program is full. */
export function interceptArrivals(socket: TLSSocket, keep: Keep): Undo {
  const undos = [
    wrapMethod<unknown, boolean>(socket, 'push', (push, [chunk]) =>
      keep((chunk as Buffer | null)?.length ?? 0, () => {
        const http2 = http2HandleOf(socket);
        if (http2 && chunk) return http2.receive(chunk);
        const wantsMore = push(chunk);
        // As Node does, so that 'end' comes though nobody reads.
        if (!chunk) socket.read(0);
        return wantsMore;
      }),
    ),
    interceptTickets(socket, keep),
    interceptOnRead(socket, keep),
    interceptTransportClose(socket, keep),
  ];
  return () => undos.forEach((undo) => undo?.());
}

export function resumeReading(socket: TLSSocket): void {
  const handle = inside(socket)._handle;
  if (!handle || handle.reading) return;
  handle.reading = true;
  handle.readStart();
}

/** An HTTP/2 session reads the socket's handle itself, and never looks at the stream again. */
function http2HandleOf(socket: TLSSocket): { receive(chunk: unknown): void } | undefined {
  // Node's key for the session differs between versions, so every property is looked at.
  for (const key of Reflect.ownKeys(socket)) {
    const value: unknown = Object.getOwnPropertyDescriptor(socket, key)?.value;
    if (!(value instanceof EventEmitter)) continue;
    const handle = underSymbol<{ receive?: Method }>(value, 'kHandle');
    if (handle?.receive) return handle as Required<typeof handle>;
  }
  return undefined;
}

/** While a program hears of a ticket, the socket's session is that ticket's, and not a later one's. */
function interceptTickets(socket: TLSSocket, keep: Keep): Undo | undefined {
  const handle = inside(socket)._handle!;
  let count = 0;
  return wrapMethod(handle, 'onnewsession', (call, args) => {
    if (++count > 16) return;
    const answers = { getSession: args[1], getTLSTicket: socket.getTLSTicket() };
    keep(0, () => answering(handle, answers, () => void call(...args)));
  });
}

/** With the `onread` option, data goes to a callback, in a buffer that the program gives. */
function interceptOnRead(socket: TLSSocket, keep: Keep): Undo | undefined {
  const slots = socket as unknown as Record<symbol, unknown>;
  const [buffer, callback, next] = onReadNames.map((name) => symbolNamed(socket, name));
  if (!buffer || !callback || !next || !slots[callback]) return undefined;
  const [onRead, nextBuffer] = [slots[callback] as Method, slots[next] as Method | null];
  const deliver = (bytes: Buffer): boolean => {
    let wantsMore = true;
    for (let rest = bytes; rest.length > 0 && !socket.destroyed;) {
      const target = slots[buffer] as Uint8Array;
      if (target.length === 0) return false;
      const length = rest.copy(target);
      rest = rest.subarray(length);
      wantsMore = onRead.call(socket, length, target) !== false;
      const given: unknown = nextBuffer?.();
      if (types.isUint8Array(given)) slots[buffer] = given;
    }
    return wantsMore;
  };
  // The program is asked for its next buffer only once it has been given this one.
  slots[next] = null;
  slots[callback] = (length: number, filled: Uint8Array) => {
    const copy = Buffer.from(filled.subarray(0, length));
    return keep(length, () => deliver(copy));
  };
  return () => {
    Object.assign(slots, { [callback]: onRead, [next]: nextBuffer });
    if (!nextBuffer) return;
    keep(0, () => inside(socket)._handle?.useUserBuffer(slots[buffer] as Uint8Array));
  };
}

/** When the stream under a socket closes, Node destroys the socket, and what is held would go too. */
function interceptTransportClose(socket: TLSSocket, keep: Keep): Undo | undefined {
  const transport = inside(socket)._handle?._parentWrap;
  if (!transport) return undefined;
  const deferNextDestroy = (): void => {
    const undo = wrapMethod(socket, 'destroy', () => {
      undo?.();
      keep(0, () => void afterPromises(() => socket.destroy()));
      return socket;
    });
    nextTick(() => undo?.());
  };
  transport.prependOnceListener('close', deferNextDestroy);
  return () => void transport.off('close', deferNextDestroy);
}
