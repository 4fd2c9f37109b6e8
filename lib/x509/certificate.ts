// Converts certificates between DER and PEM, and asks Node's OpenSSL about them.
import { Buffer } from 'node:buffer';
import { X509Certificate } from 'node:crypto';
import { memoize } from '../host/memoize';
import { parseDate } from '../host/runtime';

export function toPem(der: Buffer): string {
  const text = der.toString('base64');
  let lines = '';
  for (let at = 0; at < text.length; at += 64) lines += `${text.slice(at, at + 64)}\n`;
  return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
}

/** The certificates in PEM text. It also finds blocks that OpenSSL would skip, such as indented ones. */
export function fromPem(text: string): Buffer[] {
  const blocks = text.matchAll(/-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/g);
  return Array.from(blocks, ([, body = '']) => Buffer.from(body, 'base64'));
}

/** Undefined where Node cannot parse it. */
export const parse = memoize((der: Buffer): X509Certificate | undefined => {
  try {
    // Given DER, Node would first look for a PEM block inside it.
    return new X509Certificate(toPem(der));
  } catch {
    return undefined;
  }
});

export function isSignedBy(child: Buffer, issuer: Buffer): boolean {
  try {
    const key = parse(issuer)?.publicKey;
    return key !== undefined && parse(child)?.verify(key) === true;
  } catch {
    return false; // OpenSSL does not know this kind of key.
  }
}

/** Compares names and key identifiers, as OpenSSL does to find an issuer. It checks no signature. */
export function matchesIssuer(child: Buffer, issuer: Buffer): boolean {
  const parsed = parse(issuer);
  return parsed !== undefined && parse(child)?.checkIssued(parsed) === true;
}

export function isIssuedBy(child: Buffer, issuer: Buffer): boolean {
  return matchesIssuer(child, issuer) && isSignedBy(child, issuer);
}

export function isInDate(der: Buffer, now: number): boolean {
  const certificate = parse(der);
  if (!certificate) return false;
  return parseDate(certificate.validFrom) <= now && now <= parseDate(certificate.validTo);
}

/** Every certificate that a server sent, in its order, given `socket.getPeerX509Certificate()`. */
export function certificatesSentWith(leaf: X509Certificate | undefined): Buffer[] {
  const sent: Buffer[] = [];
  for (let link = leaf; link && sent.length < 1024; link = link.issuerCertificate)
    sent.push(link.raw);
  return sent;
}

/** A string that can stand for the certificate in a Set or a Map. */
export function derId(der: Buffer): string {
  return der.toString('latin1');
}

export function includes(certificates: Buffer[], der: Buffer): boolean {
  return certificates.some((each) => each.equals(der));
}

export function withoutDuplicates(certificates: Buffer[]): Buffer[] {
  return [...new Map(certificates.map((der) => [derId(der), der])).values()];
}
