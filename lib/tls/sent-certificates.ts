// Lists the certificates that a server sent, which only getPeerX509Certificate() can do.
//
// On Node 20 and 22, that call takes the certificates out of the socket, and never frees the issuers
// among them. So there a refused server's list is remembered, and is read again ever more rarely.
// Node 24 has neither fault, so the cache can go with support for 22.
import type { X509Certificate } from 'node:crypto';
import { TLSSocket } from 'node:tls';
import { BoundedCache } from '../host/bounded-cache';
import { now } from '../host/runtime';
import { certificatesSentWith } from '../x509/certificate';

export interface SentCertificates {
  certificates: Buffer[];
  /** What Node returned, if the socket has no certificates any more. */
  takenOut?: X509Certificate;
}

const firstLifetime = 1000;
const maxLifetime = 60 * 60_000;

const remembered = new BoundedCache<{ certificates: Buffer[]; lifetime: number; expires: number }>(
  1024,
);

/**
 * With a `key`, the result may be what the same server sent earlier with the same certificate. Give
 * one only for a chain that OpenSSL has refused. The list then only suggests issuers for a path that
 * is verified in full, so an outdated one cannot lead to a wrong acceptance.
 */
export function readSentCertificates(socket: TLSSocket, key?: string): SentCertificates {
  const known = key ? remembered.get(key) : undefined;
  if (known && now() < known.expires) return { certificates: known.certificates };

  const leaf = socket.getPeerX509Certificate();
  const certificates = certificatesSentWith(leaf);
  // The socket's own method may be ours, which would answer with a copy.
  if (!leaf || TLSSocket.prototype.getPeerCertificate.call(socket).raw) return { certificates };
  if (key && certificates.length > 1) {
    const lifetime = known ? Math.min(2 * known.lifetime, maxLifetime) : firstLifetime;
    remembered.set(key, { certificates, lifetime, expires: now() + lifetime });
  }
  return { certificates, takenOut: leaf };
}
