// Splits a certificate file into the binary objects that it holds, however it was saved, encoded or
// pasted together. lib/store/files.ts then finds out what each object is.
import { Buffer } from 'node:buffer';
import { readHeader, sizeOfSequence, tags } from './der';
import { purposesOfTrustSettings } from './trust-settings';

/**
 * One object of a file, or the reason why it could not be extracted. `place` names it in messages,
 * and `isEncoded` says that the file has it in Base64.
 */
export type Block = { place: string } & Extracted;
type Extracted = { bytes: Buffer; isEncoded: boolean } | { problem: string };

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
function binaryBlocks(bytes: Buffer, isEncoded: boolean): Block[] {
  const blocks: Block[] = [];
  for (let rest = bytes; rest.some((byte) => byte > 0x20);) {
    let size = isBinary(rest) ? (sizeOfSequence(rest) ?? rest.length) : rest.length;
    // Trust settings belong to the certificate before them.
    size += sizeOfTrustSettings(rest.subarray(size));
    blocks.push({ place: `block ${blocks.length + 1}`, bytes: rest.subarray(0, size), isEncoded });
    rest = rest.subarray(size);
  }
  return blocks;
}

/** Stands for a line break that was written as an escape, so that line numbers stay the file's. */
const escapedBreak = '\v';
const comment = /^[ \t]*(#|;|\/\/)/;

function textOf(file: Buffer): string {
  // PEM is ASCII. Dropping every other byte therefore handles UTF-16, byte-order marks, and files
  // that were joined from parts in different encodings.
  const ascii = file.toString('latin1').replace(/[^\t\n\r -~]/g, '');
  // Decode the escapes of JSON and .env files. JSON inside JSON has several backslashes in each.
  return ascii.replace(/\\{1,4}(u00[0-7][\da-fA-F]|[nrt/])/g, (_, escape: string) =>
    (JSON.parse(`"\\${escape}"`) as string).replace(/[\r\n]/, escapedBreak),
  );
}

function decodeBase64(text: string): Buffer | undefined {
  const compact = text.replace(/\s/g, '').replace(/={1,2}$/, '');
  return compact === '' || /[^A-Za-z0-9+/]/.test(compact)
    ? undefined
    : Buffer.from(compact, 'base64');
}

function pemBlock(label: string, body: string | undefined): Extracted {
  if (label.includes('PRIVATE KEY')) return { problem: 'is a private key, not a certificate' };
  if (!usableLabel.test(label)) return { problem: `is a ${label}, not a certificate` };
  if (body === undefined) return { problem: 'has no END line' };
  const bytes = decodeBase64(body);
  if (!bytes) return { problem: 'is not valid Base64' };
  if (
    label.startsWith('TRUSTED') &&
    !purposesOfTrustSettings(bytes.subarray(sizeOfSequence(bytes)))
  )
    return { problem: 'has damaged trust marks' };
  return { bytes, isEncoded: true };
}

function pemBlocks(text: string): Block[] {
  const markers = [...text.matchAll(/-{2,5} ?(BEGIN|END) ([A-Z0-9 #]{1,40})-{2,5}/g)];
  const blocks: Block[] = [];
  let line = 1;
  let isLineCommented = false;
  markers.forEach((marker, index) => {
    const [previous, next] = [markers[index - 1], markers[index + 1]];
    const linesBefore = text.slice(previous?.index, marker.index).split(/\r\n?|\n/);
    line += linesBefore.length - 1;
    const isCommented = comment.test(linesBefore.at(-1)!.split(escapedBreak).at(-1)!);
    // If a line's first block is commented out, so are the other blocks on that line.
    if (!previous || linesBefore.length > 1) isLineCommented = isCommented;
    const place = `block ${blocks.length + 1} (line ${line})`;
    if (marker[1] === 'END') {
      if (previous?.[1] !== 'BEGIN') blocks.push({ place, problem: 'has no BEGIN line' });
    } else if (isCommented || isLineCommented) {
      blocks.push({ place, problem: 'is commented out' });
    } else {
      const start = marker.index + marker[0].length;
      const body = next?.[1] === 'END' ? text.slice(start, next.index) : undefined;
      blocks.push({ place, ...pemBlock((marker[2] ?? '').trim(), body) });
    }
  });
  return blocks;
}

/** Decodes a file that is one Base64 value, perhaps still with its name and quotes: `ca.crt: "LS0t…"`. */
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

export function splitIntoBlocks(file: Buffer, isEncoded = false): Block[] {
  if (isBinary(file)) return binaryBlocks(file, isEncoded);
  const text = textOf(file);
  const blocks = pemBlocks(text);
  if (blocks.length > 0) return blocks;
  const decoded = decodeValue(text);
  if (decoded) return splitIntoBlocks(decoded, true);
  // This is "-----BEGIN" in Base64, as in a Kubernetes manifest. Such a file may hold several
  // values, and only its owner knows which of them to trust.
  if (!text.includes('LS0tLS1CRUdJT')) return [];
  const problem = 'has Base64-encoded PEM among other text; save the one value (LS0t…) by itself';
  return [{ place: 'it', problem }];
}
