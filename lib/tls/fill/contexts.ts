// The contexts that clients with default trust connect with. Those that are made alike share one.
import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';
import tls = require('node:tls');
import type { SecureContext, SecureContextOptions } from 'node:tls';
import { BoundedCache } from '../../bounded-cache';
import { memoize } from '../../memoize';
import { securityLevelIn } from '../../store/security-level';
import { currentView } from '../../trust/current';
import type { TrustView } from '../../trust/view';
import { Filling, type Choices } from './filling';
import { calls, forget, hasOwnTrust, recipeOf, remake } from './recipes';

/** Every copy of the package, of any version, leaves a context alone that has this. */
const mark = Symbol.for('win-ca-store.context');
const stricterCiphers = /@SECLEVEL=[3-9]|SUITEB/;

const sharedOf = memoize<TrustView, BoundedCache<Filling>>(() => new BoundedCache(32));
const unshared = new WeakSet<Filling>();

export const isOurs = (context: unknown): boolean => mark in Object(context);

/** Of a class. By the depth of its prototypes, because `Object` differs under a test runner. */
function isInstance(value: unknown): boolean {
  if (typeof value !== 'object' || !value || Array.isArray(value)) return false;
  const prototype = Reflect.getPrototypeOf(value);
  return !!prototype && !!Reflect.getPrototypeOf(prototype);
}

/** A digest, so that the cache keeps no private key. Undefined for values that it cannot stand for. */
function digestOf(values: unknown): string | undefined {
  try {
    const text = JSON.stringify(values, function (this: Record<string, unknown>, name) {
      const value = this[name];
      if (ArrayBuffer.isView(value)) {
        return {
          bytes: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64'),
        };
      }
      if (isInstance(value)) throw new TypeError('JSON may not show what it holds');
      return typeof value === 'object'
        ? value
        : `${typeof value} ${(value as string | undefined)?.toString()}`;
    });
    return createHash('sha256').update(text).digest('base64');
  } catch {
    return undefined;
  }
}

function share(context: SecureContext, key: string | undefined, choices: Choices): Filling {
  // Version 0.1 looks for this value.
  Object.defineProperty(context, mark, { value: { owner: 'scoped' } });
  const view = currentView();
  const filling = new Filling(context, view, choices);
  if (key) sharedOf(view).set(key, filling);
  return filling;
}

function findShared(key: string | undefined): Filling | undefined {
  const shared = key ? sharedOf(currentView()).get(key) : undefined;
  return shared && !unshared.has(shared) ? shared : undefined;
}

/** No later connection gets this context. */
export function stopSharing(filling: Filling): void {
  unshared.add(filling);
}

/** For use in place of this context; undefined if its trust is not ours to extend. */
export function twinOf(context: SecureContext, mayWait: boolean): Filling | undefined {
  const recipe = recipeOf(context);
  if (!recipe || isOurs(context)) return undefined;
  const key = digestOf([recipe, mayWait]);
  const ciphers = String(recipe.findLast(([method]) => method === 'setCiphers')?.[1]);
  const choices = {
    hasOwnConditions: calls(recipe, 'addCRL') || stricterCiphers.test(ciphers),
    anchorsAnywhere: calls(recipe, 'setAllowPartialTrustChain'),
    securityLevel: securityLevelIn(ciphers),
    mayWait,
  };
  return findShared(key) ?? share(remake(context, recipe), key, choices);
}

/** Noting what Node reads, rather than listing it, covers the options of later versions too. */
const optionNames = new Set<string | symbol>();

/** Undefined where the caller, or a library that wraps `tls`, has chosen whom to trust. */
export function contextFor(given: tls.ConnectionOptions, mayWait: boolean): Filling | undefined {
  if (given.ca || given.secureContext) return undefined;
  const options: SecureContextOptions = { ciphers: tls.DEFAULT_CIPHERS, ...given };
  const key = (): string | undefined =>
    digestOf([
      [tls.DEFAULT_MIN_VERSION, tls.DEFAULT_MAX_VERSION, tls.DEFAULT_ECDH_CURVE, mayWait],
      ...[...optionNames].map((name) => [name, Reflect.get(options, name) as unknown]),
    ]);
  const shared = findShared(key());
  if (shared) return shared;

  const observed = new Proxy(options, {
    get(target, name): unknown {
      if (name === 'singleUse') return undefined; // Node would free it with the first socket.
      optionNames.add(name);
      return Reflect.get(target, name);
    },
  });
  const context = tls.createSecureContext(observed);
  if (options.ca || hasOwnTrust(context)) return undefined;
  forget(context);
  return share(context, key(), {
    hasOwnConditions: !!options.crl || stricterCiphers.test(options.ciphers ?? ''),
    anchorsAnywhere: !!options.allowPartialTrustChain,
    securityLevel: securityLevelIn(options.ciphers || tls.DEFAULT_CIPHERS),
    mayWait,
  });
}
