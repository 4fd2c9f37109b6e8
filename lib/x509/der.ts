// Reads and writes ASN.1 elements, for the few things that Node's X509Certificate does not expose.
import { Buffer } from 'node:buffer';

export const tags = {
  boolean: 0x01,
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  oid: 0x06,
  utf8String: 0x0c,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
};

export interface Header {
  tag: number;
  /** The size of the tag and the length field. */
  size: number;
  /** The size of the content. Undefined for BER's indefinite length. */
  length: number | undefined;
}

/**
 * No part of a real certificate has this many members. Without a limit, a file of two-byte elements
 * would take some forty times its size in memory.
 */
export const childLimit = 65_536;

/** One element. It holds offsets, because most callers skip most elements. */
export class Element {
  constructor(
    private readonly bytes: Buffer,
    readonly tag: number,
    private readonly start: number,
    private readonly contentStart: number,
    private readonly contentEnd: number,
    /** The offset of whatever follows this element. */
    readonly end: number,
  ) {}

  /** The element with its header. */
  get encoded(): Buffer {
    return this.bytes.subarray(this.start, this.end);
  }

  get content(): Buffer {
    return this.bytes.subarray(this.contentStart, this.contentEnd);
  }

  /** Throws a RangeError unless the content is a run of whole elements, within `childLimit`. */
  children(): Element[] {
    const children: Element[] = [];
    for (let at = this.contentStart; at < this.contentEnd; at = children.at(-1)!.end) {
      if (children.length === childLimit) throw new RangeError('An ASN.1 element is too long.');
      children.push(readElement(this.bytes, at, this.contentEnd));
    }
    return children;
  }
}

/** Undefined if the header is cut short, or has a tag of several bytes or a length of 4 GiB or more. */
export function readHeader(bytes: Buffer, at = 0): Header | undefined {
  const tag = bytes[at];
  const first = bytes[at + 1];
  if (tag === undefined || first === undefined) return undefined;
  if ((tag & 0x1f) === 0x1f || first > 0x86) return undefined;
  if (first <= 0x80) return { tag, size: 2, length: first < 0x80 ? first : undefined };
  const digits = first - 0x80;
  if (at + 2 + digits > bytes.length) return undefined;
  // BER allows zeros in front of a length, so one of five or six bytes can still be small.
  const length = bytes.readUIntBE(at + 2, digits);
  return length < 2 ** 32 ? { tag, size: 2 + digits, length } : undefined;
}

/**
 * Finds the two zero bytes that end an element of indefinite length. DER forbids that form, but
 * OpenSSL and Windows both accept certificates that use it.
 */
function findEndOfContents(bytes: Buffer, contentStart: number, limit: number): number {
  let depth = 1;
  for (let at = contentStart; at < limit;) {
    const header = readHeader(bytes, at);
    if (!header) break;
    if (header.length === undefined) depth += 1;
    else if (header.tag === 0 && header.length === 0 && --depth === 0) return at;
    at += header.size + (header.length ?? 0);
  }
  throw new RangeError('An ASN.1 element of indefinite length has no end.');
}

/** Reads the element at `start`. Throws a RangeError if it is malformed or runs past `limit`. */
export function readElement(bytes: Buffer, start = 0, limit = bytes.length): Element {
  const header = readHeader(bytes, start);
  if (!header) throw new RangeError('An ASN.1 header is malformed.');
  const contentStart = start + header.size;
  const isIndefinite = header.length === undefined;
  const contentEnd = isIndefinite
    ? findEndOfContents(bytes, contentStart, limit)
    : contentStart + header.length!;
  const end = isIndefinite ? contentEnd + 2 : contentEnd;
  if (end > limit) throw new RangeError('An ASN.1 element is cut short.');
  return new Element(bytes, header.tag, start, contentStart, contentEnd, end);
}

/**
 * The size that a leading SEQUENCE claims for itself, header included. It may be more than there
 * is. A sequence of indefinite length is taken to fill the rest. Undefined if there is no sequence.
 */
export function sizeOfSequence(bytes: Buffer): number | undefined {
  const header = readHeader(bytes);
  if (header?.tag !== tags.sequence) return undefined;
  return header.length === undefined ? bytes.length : header.size + header.length;
}

/** The dotted form of an OBJECT IDENTIFIER. Throws a RangeError if the element is not one. */
export function readOid({ tag, content }: Element): string {
  if (tag !== tags.oid || content.length > 64 || (content.at(-1) ?? 0x80) >= 0x80)
    throw new RangeError('An ASN.1 element is not an OID.');
  const arcs = [0n];
  for (const byte of content) {
    arcs.push((arcs.pop()! << 7n) | BigInt(byte & 0x7f));
    if (byte < 0x80) arcs.push(0n);
  }
  // The first number encodes two arcs, as 40 times the first plus the second.
  const [both = 0n, ...rest] = arcs.slice(0, -1);
  const first = both < 80n ? both / 40n : 2n;
  return [first, both - first * 40n, ...rest].join('.');
}

/** The DER encoding of an element whose content is `parts`, joined. */
export function encode(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const digits: number[] = [];
  for (let rest = content.length; rest > 0; rest >>= 8) digits.unshift(rest & 0xff);
  const length = content.length < 0x80 ? [content.length] : [0x80 + digits.length, ...digits];
  return Buffer.concat([Buffer.of(tag, ...length), content]);
}
