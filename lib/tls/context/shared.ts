// Finds or makes the secure context for a client that uses the default trust. Adding CAs to a
// context is slow, so clients with the same TLS options share one.
import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';
import tls = require('node:tls');
import type { SecureContext, SecureContextOptions } from 'node:tls';
import { memoize } from '../../host/memoize';
import { securityLevelIn } from '../../store/node/security-level';
import { currentTrust } from '../../trust/current';
import type { TrustState } from '../../trust/state';
import { ContextCache } from './cache';
import { ClientContext } from './client-context';
import {
  casAddedBy,
  cloneContext,
  forgetCalls,
  hasCall,
  hasOwnTrust,
  recordedCallsOf,
} from './recorded-calls';

/** Marks our contexts. Every copy of the package, of any version, leaves a marked one alone. */
const mark = Symbol.for('win-ca-store.context');

/** Cipher lists that make OpenSSL stricter about certificates than our check of Windows' path is. */
const stricterCiphers = /@SECLEVEL=[3-9]|SUITEB/;

// Each TrustState has a cache of its own, so new contexts are made after a change to the stores.
const cacheOf = memoize<TrustState, ContextCache>(() => new ContextCache());
const noLongerShared = new WeakSet<ClientContext>();

export const isOurContext = (context: unknown): boolean => mark in Object(context);

/** It counts prototypes, because under a test runner there is more than one `Object.prototype`. */
function isClassInstance(value: unknown): boolean {
  if (typeof value !== 'object' || !value || Array.isArray(value)) return false;
  const prototype = Reflect.getPrototypeOf(value);
  return !!prototype && !!Reflect.getPrototypeOf(prototype);
}

/**
 * The cache key for these values. It is a digest, so that the cache holds no private key. It is
 * undefined for values that cannot be compared safely, and their context is then not shared.
 */
function cacheKeyOf(values: unknown): string | undefined {
  try {
    const text = JSON.stringify(values, function (this: Record<string, unknown>, name) {
      const value = this[name];
      if (ArrayBuffer.isView(value)) {
        return {
          bytes: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64'),
        };
      }
      if (isClassInstance(value)) throw new TypeError('JSON may not show what it holds');
      return typeof value === 'object'
        ? value
        : `${typeof value} ${(value as string | undefined)?.toString()}`;
    });
    return createHash('sha256').update(text).digest('base64');
  } catch {
    return undefined;
  }
}

function share(key: string | undefined, context: ClientContext): ClientContext {
  // This version never reads `owner`. An older copy of the package in the same program does.
  Object.defineProperty(context.secureContext, mark, { value: { owner: 'scoped' } });
  const cache = cacheOf(currentTrust());
  if (key) cache.set(key, context);
  return context;
}

function findShared(key: string | undefined): ClientContext | undefined {
  const shared = key ? cacheOf(currentTrust()).get(key) : undefined;
  return shared && !noLongerShared.has(shared) ? shared : undefined;
}

/** Keeps later connections from getting this context. */
export function stopSharing(context: ClientContext): void {
  noLongerShared.add(context);
}

/** A clone to use in place of the given context, or undefined if that has its own trust. */
export function cloneOf(given: SecureContext): ClientContext | undefined {
  const calls = recordedCallsOf(given);
  if (!calls || isOurContext(given)) return undefined;
  const key = cacheKeyOf(calls);
  const shared = findShared(key);
  if (shared) return shared;
  const ciphers = String(calls.findLast(([method]) => method === 'setCiphers')?.[1]);
  const options = {
    hasOpenSslOnlyChecks: hasCall(calls, 'addCRL') || stricterCiphers.test(ciphers),
    allowsPartialChain: hasCall(calls, 'setAllowPartialTrustChain'),
    securityLevel: securityLevelIn(ciphers),
    hasPfx: hasCall(calls, 'loadPKCS12'),
  };
  const programsCAs = casAddedBy(calls).map(({ der }) => der);
  return share(key, new ClientContext(cloneContext(given, calls), options, programsCAs));
}

/**
 * The options that tls.createSecureContext() reads, and that therefore belong in the cache key. They
 * are learnt by watching it, so that options of later versions of Node are covered too.
 */
const optionNames = new Set<string | symbol>();

/** The context for these options, or undefined if the program has chosen whom to trust. */
export function contextFor(given: tls.ConnectionOptions): ClientContext | undefined {
  if (given.ca || given.secureContext) return undefined;
  const options: SecureContextOptions = { ciphers: tls.DEFAULT_CIPHERS, ...given };
  const key = (): string | undefined =>
    cacheKeyOf([
      [tls.DEFAULT_MIN_VERSION, tls.DEFAULT_MAX_VERSION, tls.DEFAULT_ECDH_CURVE],
      ...[...optionNames].map((name) => [name, Reflect.get(options, name) as unknown]),
    ]);
  const shared = findShared(key());
  if (shared) return shared;

  const watched = new Proxy(options, {
    get(target, name): unknown {
      // With `singleUse`, Node would free the shared context when the first socket closes.
      if (name === 'singleUse') return undefined;
      optionNames.add(name);
      return Reflect.get(target, name);
    },
  });
  const secureContext = tls.createSecureContext(watched);
  // Another library may have wrapped that function, and have put in a `ca`.
  if (options.ca || hasOwnTrust(secureContext)) return undefined;
  forgetCalls(secureContext);
  const context = new ClientContext(secureContext, {
    hasOpenSslOnlyChecks: !!options.crl || stricterCiphers.test(options.ciphers ?? ''),
    allowsPartialChain: !!options.allowPartialTrustChain,
    securityLevel: securityLevelIn(options.ciphers || tls.DEFAULT_CIPHERS),
    hasPfx: [options.pfx || []].flat().length > 0,
  });
  return share(key(), context);
}
