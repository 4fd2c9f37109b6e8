// Finds the CAs that OpenSSL loads from PEM text. We must agree with it in both directions: a CA that
// we miss is not checked against what is disallowed, and one too many could be trusted wrongly. Its
// PEM reader has many quirks, so each block is given to that reader and not to a pattern of ours.
import { X509Certificate } from 'node:crypto';
import { BoundedCache } from '../host/bounded-cache';

export interface LoadedCA {
  der: Buffer;
  /** The part of the text that it came from. */
  pem: string;
  /** It is a TRUSTED CERTIFICATE block, which may restrict the CA in ways that `der` does not show. */
  hasTrustSettings: boolean;
}

/** OpenSSL takes a marker only at the start of a line, or after a byte order mark that starts a read. */
const beginMarker = /(?:^\ufeff?|\n)-----BEGIN (TRUSTED |X509 )?CERTIFICATE-----[\0- ]*\n/;

// Parsing is slow, and some libraries add the same CAs to a new context for every connection.
const parsed = new BoundedCache<Buffer | null>(1024);

function parseBlock(pem: string): Buffer | null {
  let der = parsed.get(pem);
  if (der !== undefined) return der;
  try {
    der = new X509Certificate(pem).raw;
  } catch {
    der = null;
  }
  parsed.set(pem, der);
  return der;
}

/** Like OpenSSL, this skips blocks of other kinds, and stops at the first certificate that is damaged. */
export function casLoadedFrom(text: string): LoadedCA[] {
  const loaded: LoadedCA[] = [];
  let start = 0;
  for (const endLine of text.matchAll(/\n-----END .*\r?\n?/g)) {
    const pem = text.slice(start, endLine.index + endLine[0].length);
    start += pem.length;
    const marker = beginMarker.exec(pem);
    if (!marker) continue;
    const der = parseBlock(pem);
    if (!der) break;
    loaded.push({ der, pem, hasTrustSettings: marker[1] === 'TRUSTED ' });
  }
  return loaded;
}
