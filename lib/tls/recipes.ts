// Records how each context is made. A program's own context may also serve a TLS server, so it is
// never given Windows' roots: a client connection gets a twin, made from the same recipe.
import tls = require('node:tls');
import type { SecureContext } from 'node:tls';
import { copyValue } from './option-values';
import { allOrNone, wrapMethod, type Method, type Undo } from './patch';

export type Recipe = Array<[method: string, ...args: unknown[]]>;
type NativeContext = Record<string, Method>;

const { SecureContext: BareContext } = tls as unknown as { SecureContext: new () => SecureContext };
const recipes = new WeakMap<object, Recipe | 'own-trust'>();
let paused = false;

function record(native: object, method: string, args: unknown[]): void {
  if (method === 'init') recipes.set(native, []);
  const recipe = recipes.get(native);
  if (!Array.isArray(recipe)) return;
  const replacesRoots = method === 'addCACert' && !calls(recipe, 'addRootCerts');
  if (replacesRoots) recipes.set(native, 'own-trust');
  else recipe.push([method, ...args.map((value) => copyValue(value))]);
}

export function calls(recipe: Recipe, wanted: string): boolean {
  return recipe.some(([method]) => method === wanted);
}

/** Undefined on a runtime whose contexts are not like Node's. */
export function startRecording(): Undo | undefined {
  if (typeof BareContext !== 'function') return undefined;
  const prototype = Object.getPrototypeOf(new BareContext().context) as NativeContext;
  const methods = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { value }]) => typeof value === 'function' && !/^(get|constructor)/.test(name))
    .map(([name]) => name);
  if (!['init', 'addRootCerts', 'addCACert'].every((name) => methods.includes(name))) return;
  return allOrNone(
    methods.map((method) =>
      wrapMethod(prototype, method, (call, args, native: object) => {
        const result = call(...args);
        if (!paused) record(native, method, args);
        return result;
      }),
    ),
  );
}

export function withoutRecording<T>(work: () => T): T {
  paused = true;
  try {
    return work();
  } finally {
    paused = false;
  }
}

/** `'own-trust'` if it was made with `ca`; undefined if its making was not seen. */
export function recipeOf(context: SecureContext): Recipe | 'own-trust' | undefined {
  const recipe = recipes.get(context.context as object);
  return Array.isArray(recipe) && !calls(recipe, 'addRootCerts') ? 'own-trust' : recipe;
}

export function remake(context: SecureContext, recipe: Recipe): SecureContext {
  const { constructor } = context.context as { constructor: new () => NativeContext };
  const native = new constructor();
  for (const [method, ...args] of recipe) native[method]?.(...args);
  return Object.assign(Object.create(BareContext.prototype as object) as object, {
    context: native,
  });
}
