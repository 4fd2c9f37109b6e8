// Node's private names for secure contexts. A SecureContext is a thin wrapper around a native
// object, `secureContext.context`, which holds OpenSSL's SSL_CTX.
import tls = require('node:tls');
import type { SecureContext } from 'node:tls';
import type { Method } from '../patch';

export type NativeContext = Record<string, Method> & { addCACert(pem: string): void };

export const nativeOf = (context: SecureContext): NativeContext => context.context as NativeContext;

/** The context's own certificate, whether it came from `cert` or from `pfx`. */
export function certificateOf(context: SecureContext): Buffer | undefined {
  return (nativeOf(context).getCertificate?.() as Buffer | null | undefined) ?? undefined;
}

/** That certificate's issuer, if it came with it, or was a trusted CA when it was loaded. */
export function issuerOf(context: SecureContext): Buffer | undefined {
  return (nativeOf(context).getIssuer?.() as Buffer | null | undefined) ?? undefined;
}

const { SecureContext: Wrapper } = tls as unknown as { SecureContext: new () => SecureContext };

/** The prototype of all native contexts, or undefined in a runtime whose contexts are not Node's. */
export function nativeContextPrototype(): NativeContext | undefined {
  if (typeof Wrapper !== 'function') return undefined;
  const prototype = Object.getPrototypeOf(new Wrapper().context) as NativeContext;
  return ['init', 'addRootCerts', 'addCACert'].every((name) => name in prototype)
    ? prototype
    : undefined;
}

/** A new context on which no method has been called yet, not even `init`. */
export function blankContextLike({ context }: SecureContext): SecureContext {
  const { constructor } = context as { constructor: new () => object };
  return Object.assign(Object.create(Wrapper.prototype as object) as object, {
    context: new constructor(),
  });
}
