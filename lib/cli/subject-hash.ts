// The name under which OpenSSL looks for a certificate in a folder. Node does not offer it.
import { createHash } from 'node:crypto';

interface Element {
  tag: number;
  content: Buffer;
  whole: Buffer;
}

/** Only for certificates that OpenSSL has parsed. Throws for a length that DER does not allow. */
function elementsOf(bytes: Buffer): Element[] {
  const elements: Element[] = [];
  for (let rest = bytes; rest.length > 0; rest = rest.subarray(elements.at(-1)!.whole.length)) {
    const first = rest.readUInt8(1);
    if (first === 0x80) throw new RangeError('an indefinite length');
    const digits = first < 0x80 ? 0 : first - 0x80;
    const end = 2 + digits + (digits > 0 ? rest.readUIntBE(2, digits) : first);
    elements.push({
      tag: rest.readUInt8(0),
      content: rest.subarray(2 + digits, end),
      whole: rest.subarray(0, end),
    });
  }
  return elements;
}

function encode(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const digits: number[] = [];
  for (let rest = content.length; rest > 0; rest >>= 8) digits.unshift(rest & 0xff);
  const length = content.length < 0x80 ? [content.length] : [0x80 + digits.length, ...digits];
  return Buffer.concat([Buffer.of(tag, ...length), content]);
}

const [utf8String, sequence, set] = [0x0c, 0x30, 0x31];

function textOf({ tag, content }: Element): string | undefined {
  if (tag === utf8String) return content.toString('utf8');
  if ([0x13, 0x14, 0x16, 0x1a].includes(tag)) return content.toString('latin1');
  if (tag === 0x1e) return Buffer.from(content).swap16().toString('utf16le');
  if (tag !== 0x1c) return undefined;
  const points = Array.from({ length: content.length / 4 }, (_, i) => content.readUInt32BE(4 * i));
  return String.fromCodePoint(...points);
}

/** Text becomes UTF-8, with ASCII letters in lower case and white space folded. */
function canonicalAttribute(attribute: Element): Buffer {
  const [type, value] = elementsOf(attribute.content) as [Element, Element];
  const text = textOf(value)
    ?.replace(/[ \t-\r]+/g, ' ')
    .replace(/^ | $/g, '')
    .replace(/[A-Z]/g, (letter) => letter.toLowerCase());
  return encode(
    sequence,
    type.whole,
    text === undefined ? value.whole : encode(utf8String, Buffer.from(text)),
  );
}

function hashOf(der: Buffer): string {
  const [signedPart] = elementsOf(elementsOf(der)[0]!.content);
  const sequences = elementsOf(signedPart!.content).filter(({ tag }) => tag === sequence);
  const subject = sequences[3]!; // After the algorithm, the issuer and the validity.
  const hash = createHash('sha1');
  for (const part of elementsOf(subject.content)) {
    const attributes = elementsOf(part.content).map(canonicalAttribute);
    hash.update(encode(set, ...attributes.sort((a, b) => a.compare(b))));
  }
  return hash.digest().readUInt32LE(0).toString(16).padStart(8, '0');
}

/** Undefined for a certificate that is not in DER, which OpenSSL tolerates. */
export function subjectHash(der: Buffer): string | undefined {
  try {
    return hashOf(der);
  } catch {
    return undefined;
  }
}
