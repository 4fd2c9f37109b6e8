// Splits a certificate file into the binary objects that it holds, however it was saved, encoded or
// pasted together. lib/store/files/certificate-file.ts then finds out what each object is.
import { Buffer } from 'node:buffer';
import { readHeader, sizeOfSequence, tags } from './der';
import { purposesOfTrustSettings } from './trust-settings';

/**
 * One object of a file, or the reason why it could not be extracted. `place` names it in messages,
 * and `isEncoded` says that the file has it in Base64. `isIntact` marks a whole PEM block that is
 * left out for what it is, such as a revocation list, and not because it is damaged.
 */
export type Block = { place: string } & Extracted;
type Extracted = { bytes: Buffer; isEncoded: boolean } | { problem: string; isIntact?: boolean };

const serializedStore = Buffer.from('\0\0\0\0CERT', 'latin1');
const usableLabel = /^((X509 |TRUSTED )?CERTIFICATE|PKCS ?#?7.*|CMS)$/;

/** Whether this is a Windows serialized store (.sst). */
export function isSerializedStore(bytes: Buffer): boolean {
  return bytes.subarray(0, serializedStore.length).equals(serializedStore);
}

/** Whether this is a Java key store in the JKS or the JCEKS format. */
export function isJavaKeyStore(bytes: Buffer): boolean {
  return /^(feedfeed|cececece)000000/.test(bytes.toString('hex', 0, 7));
}

function isBinary(bytes: Buffer): boolean {
  if (isSerializedStore(bytes) || isJavaKeyStore(bytes)) return true;
  // The tag of a SEQUENCE is also the character "0", which can start a text. But the formats that
  // matter here go on with a long length or with an INTEGER, and neither is a printable character.
  const header = readHeader(bytes);
  if (header?.tag !== tags.sequence) return false;
  return bytes[1]! >= 0x80 || bytes[header.size] === tags.integer;
}

/** The size of the OpenSSL trust settings at the start of `bytes`, or 0 if there are none. */
function sizeOfTrustSettings(bytes: Buffer): number {
  const size = sizeOfSequence(bytes) ?? 0;
  return purposesOfTrustSettings(bytes.subarray(0, size)) ? size : 0;
}

/** Files that were joined with `copy /b` hold several objects. */
function* binaryBlocks(bytes: Buffer, isEncoded: boolean): Generator<Block> {
  // White space and control characters at the end are padding, such as the Ctrl-Z that `copy` adds.
  const lastByte = bytes.findLastIndex((byte) => byte > 0x20);
  for (let start = 0, count = 1; start <= lastByte; count++) {
    const rest = bytes.subarray(start);
    let size = isBinary(rest) ? (sizeOfSequence(rest) ?? rest.length) : rest.length;
    // Trust settings belong to the certificate before them.
    size += sizeOfTrustSettings(rest.subarray(size));
    yield { place: `block ${count}`, bytes: rest.subarray(0, size), isEncoded };
    start += size;
  }
}

/** Replaces an escaped line break such as `\n`. A real one would throw off the line numbers. */
const escapedBreak = '\v';
const comment = /^[ \t]*(#|;|\/\/)/;
const pemMarker = /-{2,5} ?(BEGIN|END) ([A-Z0-9 #]{1,40})-{2,5}/g;

/** An escape of JSON or of a .env file. JSON inside JSON has several backslashes in each. */
const escapeSequence = /\\{1,4}(?:u00([0-7][\da-fA-F])|([nrt/]))/y;
const shortEscapes: Record<string, number> = { n: 0x0a, r: 0x0d, t: 0x09, '/': 0x2f };

// The next two functions copy byte by byte. String.replace() would be shorter, but needs many times
// the size of the file in memory when there are millions of matches.

/**
 * Keeps only printable ASCII and white space, which is all that PEM uses. That handles UTF-16,
 * byte-order marks, and files that were joined from parts in different encodings.
 */
function asciiOf(file: Buffer): string {
  const kept = Buffer.allocUnsafe(file.length);
  let size = 0;
  for (let at = 0; at < file.length; at++) {
    const byte = file[at]!;
    const isSpace = byte === 0x09 || byte === 0x0a || byte === 0x0d;
    if (isSpace || (byte >= 0x20 && byte < 0x7f)) kept[size++] = byte;
  }
  return kept.toString('latin1', 0, size);
}

function unescaped(text: string): string {
  if (!text.includes('\\')) return text;
  const result = Buffer.allocUnsafe(text.length);
  let size = 0;
  for (let at = 0; at < text.length;) {
    escapeSequence.lastIndex = at;
    const match = text[at] === '\\' && escapeSequence.exec(text);
    if (!match) {
      result[size++] = text.charCodeAt(at++);
      continue;
    }
    const code = match[1] ? parseInt(match[1], 16) : shortEscapes[match[2]!]!;
    result[size++] = code === 0x0a || code === 0x0d ? escapedBreak.charCodeAt(0) : code;
    at += match[0].length;
  }
  return result.toString('latin1', 0, size);
}

function decodeBase64(text: string): Buffer | undefined {
  // Node's decoder skips not only white space but any invalid character, so check the text first.
  const padding = text.indexOf('=');
  const digits = padding < 0 ? text : text.slice(0, padding);
  const isPaddingValid = padding < 0 || /^=\s*(=\s*)?$/.test(text.slice(padding));
  if (!isPaddingValid || !/\S/.test(digits) || /[^A-Za-z0-9+/\s]/.test(digits)) return undefined;
  return Buffer.from(digits, 'base64');
}

function pemBlock(label: string, body: string | undefined): Extracted {
  if (label.includes('PRIVATE KEY') || !usableLabel.test(label)) {
    const kind = label.includes('PRIVATE KEY') ? 'private key' : label;
    return { problem: `is a ${kind}, not a certificate`, isIntact: body !== undefined };
  }
  if (body === undefined) return { problem: 'has no END line' };
  const bytes = decodeBase64(body);
  if (!bytes) return { problem: 'is not valid Base64' };
  if (
    label.startsWith('TRUSTED') &&
    !purposesOfTrustSettings(bytes.subarray(sizeOfSequence(bytes)))
  )
    return { problem: 'has damaged trust settings' };
  return { bytes, isEncoded: true };
}

/** Counts CR LF, CR and LF alike. */
function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '\n' || (text[at] === '\r' && text[at + 1] !== '\n')) count++;
  }
  return count;
}

function lastLineOf(text: string): string {
  const breaks = ['\n', '\r', escapedBreak].map((character) => text.lastIndexOf(character));
  return text.slice(Math.max(...breaks) + 1);
}

function* pemBlocks(text: string): Generator<Block> {
  const markers = text.matchAll(pemMarker);
  let previous: RegExpExecArray | undefined;
  let marker = markers.next().value;
  let [count, line] = [0, 1];
  let isLineCommented = false;
  const place = (): string => `block ${++count} (line ${line})`;
  while (marker) {
    const next = markers.next().value;
    const before = text.slice(previous?.index, marker.index);
    const lineBreaks = countLineBreaks(before);
    line += lineBreaks;
    const isCommented = comment.test(lastLineOf(before));
    // If a line's first block is commented out, so are the other blocks on that line.
    if (!previous || lineBreaks > 0) isLineCommented = isCommented;
    if (marker[1] === 'END') {
      if (previous?.[1] !== 'BEGIN') yield { place: place(), problem: 'has no BEGIN line' };
    } else if (isCommented || isLineCommented) {
      yield { place: place(), problem: 'is commented out', isIntact: next?.[1] === 'END' };
    } else {
      const start = marker.index + marker[0].length;
      const body = next?.[1] === 'END' ? text.slice(start, next.index) : undefined;
      yield { place: place(), ...pemBlock((marker[2] ?? '').trim(), body) };
    }
    [previous, marker] = [marker, next];
  }
}

/** Decodes a file that is one Base64 value. It may have a name and quotes: `ca.crt: "LS0t…"`. */
function decodeValue(text: string): Buffer | undefined {
  const name = /^["']?[\w.-]{1,64}["']? ?(:( [|>]-?)?|=(?=\s*[^\s=]))/;
  const value = text.trim().replace(name, '').trim();
  // Values that were encoded one by one and then joined have padding between them.
  const parts = value.replace(/^["']|["'],?$/g, '').split(/(?<==)(?=[^=])/, 4096);
  const decoded = parts.filter((part) => part.trim()).map(decodeBase64);
  return decoded.length > 0 && decoded.length < 4096 && decoded.every((part) => part !== undefined)
    ? Buffer.concat(decoded)
    : undefined;
}

/** Blocks are extracted one at a time, so a caller that stops early does not pay for the rest. */
export function splitIntoBlocks(file: Buffer, isEncoded = false): Iterable<Block> {
  if (isBinary(file)) return binaryBlocks(file, isEncoded);
  const text = unescaped(asciiOf(file));
  if (text.search(pemMarker) >= 0) return pemBlocks(text);
  const decoded = decodeValue(text);
  if (decoded) return splitIntoBlocks(decoded, true);
  // This is "-----BEGIN" in Base64, as in a Kubernetes manifest. Such a file may hold several
  // values, and only its owner knows which of them to trust.
  if (!text.includes('LS0tLS1CRUdJT')) return [];
  const problem = 'has Base64-encoded PEM among other text; save the one value (LS0t…) by itself';
  return [{ place: 'it', problem }];
}
