// Layer 1: client contexts that get Windows' trust beside Node's. Equal options share one.
import tls = require('node:tls');
import type { SecureContext, SecureContextOptions } from 'node:tls';
import { warnOnce } from '../diagnostics';
import { memoize } from '../memoize';
import { currentView } from '../trust/current';
import type { TrustView } from '../trust/view';
import { Filling } from './filling';
import { copyValue, equalsCopy } from './option-values';
import { calls, recipeOf, remake } from './recipes';

/** `'scoped'` belongs to `connect` or an `Agent`, and no installed copy of the package touches it. */
export type Owner = 'installed' | 'scoped';

const mark = Symbol.for('win-ca-store.context');
type Marked = SecureContext & { [mark]?: { owner: Owner; filling: Filling } };

interface Shared {
  context: Marked;
  /** The options that Node read while making it. Absent for a twin. */
  inputs?: Map<string | symbol, unknown>;
  defaults: string;
  /** Grows if someone changes the context later. */
  steps: number;
}

const sharedLimit = 32;
const sharedOf = memoize<TrustView, Shared[]>(() => []);

function nodeDefaults(): string {
  return `${tls.DEFAULT_MIN_VERSION} ${tls.DEFAULT_MAX_VERSION} ${tls.DEFAULT_ECDH_CURVE} ${tls.DEFAULT_CIPHERS}`;
}

function stepsOf(context: SecureContext): number {
  const recipe = recipeOf(context);
  return Array.isArray(recipe) ? recipe.length : 0;
}

function findShared(owner: Owner, matches: (shared: Shared) => boolean): SecureContext | undefined {
  const all = sharedOf(currentView());
  const defaults = nodeDefaults();
  const index = all.findLastIndex(
    (shared) =>
      shared.context[mark]?.owner === owner &&
      shared.defaults === defaults &&
      shared.steps === stepsOf(shared.context) &&
      matches(shared),
  );
  if (index < 0) return undefined;
  all.push(...all.splice(index, 1));
  return all.at(-1)?.context;
}

function share(context: SecureContext, inputs?: Shared['inputs']): SecureContext {
  const all = sharedOf(fillingOf(context).view);
  all.push({ context, inputs, defaults: nodeDefaults(), steps: stepsOf(context) });
  if (all.length > sharedLimit) all.shift();
  return context;
}

function populate(context: SecureContext, owner: Owner): SecureContext {
  const view = currentView();
  if (view.source.failure) warnOnce(view.source.failure);
  return Object.defineProperty(context, mark, {
    value: { owner, filling: new Filling(context, view) },
  });
}

/** Leaves a context as it is if, by the time that Node made it, someone had supplied a `ca`. */
export function contextFor(
  options: SecureContextOptions,
  create: (options: SecureContextOptions) => SecureContext,
  owner: Owner,
): SecureContext {
  const isMadeFromTheSame = ({ inputs }: Shared): boolean =>
    !!inputs && [...inputs].every(([name, copy]) => equalsCopy(copy, Reflect.get(options, name)));
  const shared = findShared(owner, isMadeFromTheSame);
  if (shared) return shared;

  // Noting what Node reads, rather than listing it, covers the options of later versions too.
  const inputs = new Map<string | symbol, unknown>();
  const observed = new Proxy(options, {
    get(target, name): unknown {
      if (name === 'singleUse') return undefined; // Node would free it with the first socket.
      const value: unknown = Reflect.get(target, name);
      inputs.set(name, copyValue(value));
      return value;
    },
  });
  const context = create(observed);
  if (options.ca || recipeOf(context) === 'own-trust' || mark in context) return context;
  return share(populate(context, owner), inputs);
}

/** The context to use in place of this one; undefined if its trust is not ours to extend. */
export function populatedTwin(context: Marked): SecureContext | undefined {
  if (context[mark]?.owner === 'scoped') return undefined;
  if (context[mark]?.filling.view === currentView()) return context;
  const recipe = recipeOf(context);
  if (!Array.isArray(recipe)) return context[mark] && context;
  const hasTheSameRecipe = (shared: Shared): boolean =>
    !shared.inputs && equalsCopy(recipeOf(shared.context), recipe);
  return (
    findShared('installed', hasTheSameRecipe) ??
    share(populate(remake(context, recipe), 'installed'))
  );
}

export function isPopulated(context: SecureContext): boolean {
  return mark in context;
}

export function fillingOf(context: Marked): Filling {
  return context[mark]!.filling;
}

const raisedSecurityLevel = /@SECLEVEL=[3-9]/;

/** Whether the caller set conditions that OpenSSL checks and Windows would not. */
export function hasOwnConditions(options: SecureContextOptions, context?: SecureContext): boolean {
  const recipe = context && recipeOf(context);
  if (!Array.isArray(recipe)) {
    return !!options.crl || raisedSecurityLevel.test(options.ciphers ?? tls.DEFAULT_CIPHERS);
  }
  const ciphers = recipe.findLast(([method]) => method === 'setCiphers')?.[1];
  return calls(recipe, 'addCRL') || raisedSecurityLevel.test(String(ciphers));
}
