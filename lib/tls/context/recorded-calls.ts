// Records the calls that set up each secure context, so that a context can be cloned.
//
// We never add CAs to a context that the program holds. It may also be used by a server, which
// would then accept and advertise those CAs, and a CA cannot be removed again. Node has no way to
// copy a context, so a client connects with a new one on which the recorded calls are repeated.
import { Buffer } from 'node:buffer';
import tls = require('node:tls');
import type { SecureContext } from 'node:tls';
import { casLoadedFrom, type LoadedCA } from '../../x509/ca-text';
import { blankContextLike, nativeContextPrototype, nativeOf } from '../internals/contexts';
import { allOrNone, wrapMethod, type Undo } from '../patch';

export type RecordedCalls = Array<[method: string, ...args: unknown[]]>;
type Listener = (method: string, args: unknown[]) => void;

// Both are keyed by the native context. One that has its own `ca` is never cloned.
const recordings = new WeakMap<object, RecordedCalls | 'own-ca'>();
const listeners = new WeakMap<object, Set<Listener>>();
let isPaused = false;

export function hasCall(calls: RecordedCalls, wanted: string): boolean {
  return calls.some(([method]) => method === wanted);
}

/** The CAs that these calls load. Node ignores an argument that is neither text nor bytes. */
export function casAddedBy(calls: RecordedCalls): LoadedCA[] {
  return calls.flatMap(([method, pem]) => {
    const isText = typeof pem === 'string' || Buffer.isBuffer(pem);
    return method === 'addCACert' && isText ? casLoadedFrom(pem.toString()) : [];
  });
}

/** Buffers are copied, because a program may reuse one, or wipe a key, after the call. */
function copyOf(value: unknown): unknown {
  if (!ArrayBuffer.isView(value)) return value;
  return Buffer.from(Buffer.from(value.buffer, value.byteOffset, value.byteLength));
}

function record(native: object, method: string, args: unknown[]): void {
  if (method === 'init') recordings.set(native, []);
  const calls = recordings.get(native);
  if (!Array.isArray(calls)) return;
  const copies = args.map(copyOf);
  // With the `ca` option, Node calls addCACert() in place of addRootCerts(). It does so before it
  // sets a key, so the key of such a context is never recorded.
  if (method === 'addCACert' && !hasCall(calls, 'addRootCerts')) recordings.set(native, 'own-ca');
  else calls.push([method, ...copies]);
  for (const listener of listeners.get(native) ?? []) listener(method, copies);
}

/** Reports each further call on this context, until the function that it returns is called. */
export function onCall(context: SecureContext, listener: Listener): () => void {
  const all = listeners.get(nativeOf(context)) ?? new Set();
  listeners.set(nativeOf(context), all.add(listener));
  return () => void all.delete(listener);
}

function withoutRecording<T>(work: () => T): T {
  const wasPaused = isPaused;
  isPaused = true;
  try {
    return work();
  } finally {
    isPaused = wasPaused;
  }
}

/** Returns undefined in a runtime whose contexts are not Node's. */
export function startRecording(): Undo | undefined {
  const prototype = nativeContextPrototype();
  if (!prototype) return undefined;
  const recorders = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { value }]) => typeof value === 'function' && !/^(get|constructor)/.test(name))
    .map(([method]) =>
      wrapMethod(prototype, method, (call, args, native: object) => {
        const result = call(...args);
        if (!isPaused) record(native, method, args);
        return result;
      }),
    );
  // A context that a server makes for itself never reaches a client, so its key is not recorded.
  const forServers = ['setSecureContext', 'addContext'].flatMap(
    (method) =>
      wrapMethod(tls.Server.prototype as object, method, (call, args) =>
        withoutRecording(() => call(...args)),
      ) ?? [],
  );
  return allOrNone([...recorders, ...forServers]);
}

/** Undefined if the context does not use Node's default CAs, or was made before recording began. */
export function recordedCallsOf(context: SecureContext): RecordedCalls | undefined {
  const calls = recordings.get(nativeOf(context));
  return Array.isArray(calls) && hasCall(calls, 'addRootCerts') ? calls : undefined;
}

/** Whether the context is known not to use Node's default CAs. */
export function hasOwnTrust(context: SecureContext): boolean {
  return recordings.has(nativeOf(context)) && !recordedCallsOf(context);
}

/** Drops the recording, and with it our copy of any private key. */
export function forgetCalls(context: SecureContext): void {
  recordings.delete(nativeOf(context));
}

export function cloneContext(context: SecureContext, calls: RecordedCalls): SecureContext {
  const clone = blankContextLike(context);
  withoutRecording(() =>
    calls.forEach(([method, ...args]) => void nativeOf(clone)[method]!(...args)),
  );
  return clone;
}
