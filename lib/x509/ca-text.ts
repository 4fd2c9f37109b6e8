// Finds the CAs that OpenSSL loads from PEM text. We must agree with it in both directions: a CA that
// we miss is not checked against what is disallowed, and one too many could be trusted wrongly. Its
// PEM reader has many quirks, so each block is given to that reader and not to a pattern of ours.
import { X509Certificate } from 'node:crypto';
import { BoundedCache } from '../host/bounded-cache';
import { codeOf } from '../host/diagnostics';

export interface LoadedCA {
  der: Buffer;
  /** The part of the text that it came from. */
  pem: string;
  /** It is a TRUSTED CERTIFICATE block, which may restrict the CA in ways that `der` does not show. */
  hasTrustSettings: boolean;
}

// Parsing is slow, and some libraries add the same CAs to a new context for every connection.
const parsed = new BoundedCache<Buffer>(1024);

/** Throws OpenSSL's error if this text has no certificate, or a damaged block before one. */
function parseBlock(pem: string): Buffer {
  const der = parsed.get(pem) ?? new X509Certificate(pem).raw;
  parsed.set(pem, der);
  return der;
}

/** Whether a block that gave no certificate is damaged, or only holds something else. */
function isDamaged(error: unknown, endLine: string): boolean {
  const code = codeOf(error) ?? '';
  // Bun has one code for both, so there the label has to tell.
  if (!code.startsWith('ERR_OSSL')) return endLine.includes('CERTIFICATE-');
  return !code.endsWith('NO_START_LINE');
}

/** Like OpenSSL, this skips blocks of other kinds, and stops at a damaged block of any kind. */
export function casLoadedFrom(text: string): LoadedCA[] {
  const loaded: LoadedCA[] = [];
  let start = 0;
  for (const { 0: endLine, index } of text.matchAll(/(?<=\n)-----END [^\n]*\n?/g)) {
    const pem = text.slice(start, index + endLine.length);
    start += pem.length;
    try {
      loaded.push({ der: parseBlock(pem), pem, hasTrustSettings: endLine.includes('TRUSTED') });
    } catch (error) {
      if (isDamaged(error, endLine)) break;
    }
  }
  return loaded;
}
