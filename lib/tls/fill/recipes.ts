// Records how each context is made. A program's own context may also serve a TLS server, and can
// give back no root, so it is never filled: a client connects with a twin, made from the same recipe.
import { Buffer } from 'node:buffer';
import tls = require('node:tls');
import type { SecureContext } from 'node:tls';
import { blankContextLike, nativeContextPrototype, nativeOf } from '../node-internals';
import { allOrNone, wrapMethod, type Undo } from '../patch';

export type Recipe = Array<[method: string, ...args: unknown[]]>;

const recipes = new WeakMap<object, Recipe | 'own-trust'>();
type Listener = (method: string, args: unknown[]) => void;
const listeners = new WeakMap<object, Set<Listener>>();
let paused = false;

export function calls(recipe: Recipe, wanted: string): boolean {
  return recipe.some(([method]) => method === wanted);
}

/** Callers reuse and wipe their buffers. */
function copyOf(value: unknown): unknown {
  if (!ArrayBuffer.isView(value)) return value;
  return Buffer.from(Buffer.from(value.buffer, value.byteOffset, value.byteLength));
}

function record(native: object, method: string, args: unknown[]): void {
  if (method === 'init') recipes.set(native, []);
  const recipe = recipes.get(native);
  if (!Array.isArray(recipe)) return;
  // It has a `ca` of its own, which Node sets before any key.
  if (method === 'addCACert' && !calls(recipe, 'addRootCerts')) recipes.set(native, 'own-trust');
  else recipe.push([method, ...args.map(copyOf)]);
  for (const listener of listeners.get(native) ?? []) listener(method, args);
}

/** Reports each further call on this context, until the function that it returns is called. */
export function onCall(context: SecureContext, listener: Listener): () => void {
  const all = listeners.get(nativeOf(context)) ?? new Set();
  listeners.set(nativeOf(context), all.add(listener));
  return () => void all.delete(listener);
}

function withoutRecording<T>(work: () => T): T {
  const before = paused;
  paused = true;
  try {
    return work();
  } finally {
    paused = before;
  }
}

/** Undefined on a runtime whose contexts are not like Node's. */
export function startRecording(): Undo | undefined {
  const prototype = nativeContextPrototype();
  if (!prototype) return undefined;
  const recorders = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { value }]) => typeof value === 'function' && !/^(get|constructor)/.test(name))
    .map(([method]) =>
      wrapMethod(prototype, method, (call, args, native: object) => {
        const result = call(...args);
        if (!paused) record(native, method, args);
        return result;
      }),
    );
  // No client gets a server's own context, so its key is not copied.
  const forServers = ['setSecureContext', 'addContext'].flatMap(
    (method) =>
      wrapMethod(tls.Server.prototype as object, method, (call, args) =>
        withoutRecording(() => call(...args)),
      ) ?? [],
  );
  return allOrNone([...recorders, ...forServers]);
}

/** Undefined if it has trust of its own, or if its making was not seen. */
export function recipeOf(context: SecureContext): Recipe | undefined {
  const recipe = recipes.get(nativeOf(context));
  return Array.isArray(recipe) && calls(recipe, 'addRootCerts') ? recipe : undefined;
}

export function hasOwnTrust(context: SecureContext): boolean {
  return recipes.has(nativeOf(context)) && !recipeOf(context);
}

export function forget(context: SecureContext): void {
  recipes.delete(nativeOf(context));
}

export function remake(context: SecureContext, recipe: Recipe): SecureContext {
  const twin = blankContextLike(context);
  withoutRecording(() =>
    recipe.forEach(([method, ...args]) => void nativeOf(twin)[method]!(...args)),
  );
  return twin;
}
