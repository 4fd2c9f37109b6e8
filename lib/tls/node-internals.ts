// The private names of Node's sockets. No other file knows them.
import { EventEmitter } from 'node:events';
import type { Agent } from 'node:https';
import { Duplex } from 'node:stream';
import tls = require('node:tls');
import type { SecureContext, SecureContextOptions, TLSSocket } from 'node:tls';
import { codeOf } from '../diagnostics';
import { allOrNone, wrapMethod, type Method, type Undo } from './patch';

interface Handle {
  verifyError?: () => Error | null;
  start(): void;
  receive(bytes: Buffer): void;
  reading: boolean;
  readStart(): void;
  _parentWrap?: Duplex | null;
}

interface Internals {
  _handle: Handle | null;
  _tlsOptions: SecureContextOptions & {
    isServer?: boolean;
    secureContext?: SecureContext;
    credentials?: SecureContext;
    session?: Buffer;
    onread?: unknown;
    pskCallback?: unknown;
  };
  _controlReleased?: boolean;
  _rejectUnauthorized?: boolean;
  _finishInit(): void;
  _start(): void;
  _write: Method;
  _writev: Method;
  _final: Method;
}

const writeMethods = ['_write', '_writev', '_final'] as const;
const prototypeNames = ['_wrapHandle', '_init', '_finishInit', '_start', ...writeMethods];

const inside = (socket: TLSSocket): Internals => socket as unknown as Internals;

function symbolNamed(object: object, name: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find(({ description }) => description === name);
}

function underSymbol<T>(object: object | undefined, name: string): T | undefined {
  const symbol = object && symbolNamed(object, name);
  return symbol && (Reflect.get(object, symbol) as T);
}

/** The first name that this Node lacks. Some show only on a socket. */
export function missingPrivateName(socket?: TLSSocket): string | undefined {
  const subject = socket ?? tls.TLSSocket.prototype;
  const missing = prototypeNames.find((name) => typeof Reflect.get(subject, name) !== 'function');
  if (missing || !socket) return missing;
  const { _handle, _tlsOptions } = inside(socket);
  if (typeof _handle?.verifyError !== 'function') return 'verifyError';
  return _tlsOptions.onread && !symbolNamed(socket, 'kBufferCb') ? 'kBufferCb' : undefined;
}

export function rejectsUnauthorized(socket: TLSSocket): boolean {
  return inside(socket)._rejectUnauthorized !== false;
}

/** TLS 1.3 reports a pre-shared key as a resumed session. */
export function offersPreSharedKey(socket: TLSSocket): boolean {
  return Boolean(inside(socket)._tlsOptions?.pskCallback);
}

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
  const seen = new WeakSet<TLSSocket>();
  const plans = new WeakMap<TLSSocket, SocketPlan>();
  const prototype = tls.TLSSocket.prototype as object;
  return allOrNone([
    wrapMethod(prototype, '_wrapHandle', (call, args, socket: TLSSocket) => {
      const options = inside(socket)._tlsOptions;
      if (options.isServer || inMemory in options || seen.has(socket)) return call(...args);
      seen.add(socket);
      options.secureContext ||= options.credentials || tls.createSecureContext(options);
      const plan = planFor(options.secureContext);
      if (plan) {
        plans.set(socket, plan);
        options.secureContext = plan.context;
        if (options.session && !plan.admitSession(options.session)) options.session = undefined;
      }
      return call(...args);
    }),
    wrapMethod(prototype, '_init', (call, args, socket: TLSSocket) => {
      call(...args);
      plans.get(socket)?.attach(socket);
      plans.delete(socket);
    }),
  ]);
}

export function filterSetSession(socket: TLSSocket, admit: SocketPlan['admitSession']): void {
  wrapMethod(socket, 'setSession', (call, [session]) => {
    const isSession = typeof session === 'string' || session instanceof Buffer;
    if (!isSession || admit(session)) call(session);
  });
}

/** The session that an agent would offer for these options. */
export function cachedSession(agent: Agent, options: object): Buffer | undefined {
  const { _agentKey: key } = options as { _agentKey?: string };
  const cache = agent as { _getSession?(key: string): Buffer | undefined };
  const hasOwnIdentityCheck = underSymbol(options, 'per-request checkServerIdentity');
  return key && !hasOwnIdentityCheck ? cache._getSession?.(key) : undefined;
}

/** OpenSSL's reason to refuse a chain. */
export interface Objection {
  code: string;
  message: string;
}

export function objectionOf(socket: TLSSocket): Objection | undefined {
  const handle = inside(socket)._handle!;
  const error = (Object.getPrototypeOf(handle) as Required<Handle>).verifyError.call(handle);
  return error ? { code: codeOf(error) ?? '', message: error.message } : undefined;
}

/** Has Node take this error, or none, for OpenSSL's result. */
export function setVerifyError(socket: TLSSocket, error: Error | null): void {
  inside(socket)._handle!.verifyError = () => error;
}

/** Calls `onHandshake` in place of Node's own end of a handshake, which `finish` runs. */
export function interceptHandshake(
  socket: TLSSocket,
  onHandshake: (finish: () => void) => void,
): void {
  const self = inside(socket);
  const finishInit = self._finishInit.bind(socket);
  self._finishInit = () => {
    if (self._handle) onHandshake(finishInit);
  };
}

const inMemory = Symbol.for('win-ca-store.in-memory');

/** A client with no server: `answer` gets its first message. It has read the reply on return. */
export function exchangeInMemory(
  secureContext: SecureContext,
  answer: (hello: Buffer) => Buffer,
): TLSSocket {
  const written: Buffer[] = [];
  const wire = new Duplex({
    read: () => undefined,
    write: (chunk: Buffer, _, done) => (written.push(chunk), done()),
  });
  const options = { secureContext, enableTrace: false, [inMemory]: true };
  const socket = new tls.TLSSocket(wire, options).on('error', () => undefined);
  try {
    const handle = inside(socket)._handle!;
    handle.start();
    handle.receive(answer(Buffer.concat(written)));
    return socket;
  } finally {
    process.nextTick(() => socket.destroy());
  }
}

/** OpenSSL would send what was written early as the handshake ends. Returns the release. */
export function holdWrites(socket: TLSSocket): () => void {
  const self = inside(socket);
  let held: Array<() => void> | undefined = [];
  // A socket that is not from tls.connect may count on its first write to start the handshake.
  let started = false;
  wrapMethod(self._handle!, 'start', (call) => {
    if (!started) call();
    started = true;
  });
  for (const name of writeMethods) {
    const original = self[name];
    self[name] = (...args: unknown[]): void => {
      if (!held) return void original.apply(socket, args);
      held.push(() => void original.apply(socket, args));
      if (self._controlReleased === false) self._start();
    };
  }
  return () => {
    const writes = held ?? [];
    held = undefined;
    for (const write of writes) write();
  };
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

/** Keeps what arrives from the program until the function that it returns is called. */
export function holdReads(socket: TLSSocket): () => void {
  const held: Array<() => void> = [];
  let size = 0;
  /** Returns whether Node may go on reading. */
  const hold = (length: number, deliver: () => void): boolean => {
    held.push(deliver);
    return (size += length) < 64 * 1024;
  };
  let programIsFull = false;

  const push = socket.push.bind(socket);
  const undo = [
    wrapMethod(socket, 'push', (_, [chunk]) =>
      hold((chunk as Buffer | null)?.length ?? 0, () => {
        const http2 = http2HandleOf(socket);
        if (http2 && chunk) http2.receive(chunk);
        else programIsFull = !push(chunk) && !http2;
        // As Node does, so that 'end' comes though nobody reads.
        if (!chunk) socket.read(0);
      }),
    ),
    holdOnRead(socket, hold, (wantsMore) => (programIsFull = !wantsMore)),
    holdTransportClose(socket, hold),
  ];

  return () => {
    for (const each of undo) each?.();
    for (const deliver of held) if (!socket.destroyed) deliver();
    const handle = inside(socket)._handle;
    if (!handle || handle.reading || programIsFull) return;
    handle.reading = true;
    handle.readStart();
  };
}

type Hold = (length: number, deliver: () => void) => boolean;

/** With the `onread` option, data goes to a callback and not through the stream. */
function holdOnRead(
  socket: TLSSocket,
  hold: Hold,
  report: (wantsMore: boolean) => void,
): Undo | undefined {
  const key = symbolNamed(socket, 'kBufferCb');
  const callback = key && (Reflect.get(socket, key) as Method | null);
  if (!key || !callback) return undefined;
  Reflect.set(socket, key, (length: number, buffer: Uint8Array) => {
    const copy = Buffer.from(buffer.subarray(0, length));
    return hold(length, () => {
      buffer.set(copy);
      report(callback.call(socket, length, buffer) !== false);
    });
  });
  return () => void Reflect.set(socket, key, callback);
}

/** When the stream under a socket closes, Node destroys the socket, and what is held would go too. */
function holdTransportClose(socket: TLSSocket, hold: Hold): Undo | undefined {
  const transport = inside(socket)._handle?._parentWrap;
  if (!transport) return undefined;
  const deferNextDestroy = (): void => {
    const undo = wrapMethod(socket, 'destroy', () => {
      undo?.();
      hold(0, () => setImmediate(() => socket.destroy()));
      return socket;
    });
    process.nextTick(() => undo?.());
  };
  transport.prependOnceListener('close', deferNextDestroy);
  return () => void transport.off('close', deferNextDestroy);
}
