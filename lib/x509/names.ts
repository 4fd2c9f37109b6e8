// Distinguished names in OpenSSL's canonical form, which ignores the type of a string, the case of
// ASCII letters and the amount of white space.
import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';
import { encode, tags, type Element } from './der';
import { fieldsOf } from './fields';

/** PrintableString, T61String, IA5String and VisibleString. */
const singleByteStrings = [0x13, 0x14, 0x16, 0x1a];
const universalString = 0x1c;
const bmpString = 0x1e;

/** Undefined if the element is not a string. */
export function textOf({ tag, content }: Element): string | undefined {
  if (tag === tags.utf8String) return content.toString('utf8');
  if (singleByteStrings.includes(tag)) return content.toString('latin1');
  if (tag === bmpString) return Buffer.from(content).swap16().toString('utf16le');
  if (tag !== universalString) return undefined;
  const points = Array.from({ length: content.length / 4 }, (_, i) => content.readUInt32BE(4 * i));
  return String.fromCodePoint(...points);
}

interface Attribute {
  type: Element;
  value: Element;
  /** The value in canonical form. Undefined where the value is not a string. */
  text?: string;
}

function attributesOf(relativeName: Element): Attribute[] {
  return relativeName.children().map((attribute) => {
    const [type, value] = attribute.children() as [Element, Element];
    const text = textOf(value)
      ?.replace(/[ \t-\r]+/g, ' ')
      .replace(/^ | $/g, '')
      .replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
    return { type, value, text };
  });
}

/** Starts the identifier of a name that has a value which is not a string. */
const inexact = '#';

/** A text that is equal for equal names, and is not meant for display. Throws on a malformed name. */
export function nameId(name: Element): string {
  let id = '';
  let prefix = '';
  for (const relativeName of name.children()) {
    const attributes = attributesOf(relativeName).map(({ type, value, text }) => {
      if (text === undefined) prefix = inexact;
      const shown = text ?? value.encoded.toString('hex');
      // The length is included, so that one value cannot pass for several.
      return `${type.content.toString('hex')}=${shown.length}:${shown}`;
    });
    if (attributes.length > 0) id += `${attributes.sort().join('+')},`;
  }
  return prefix + id;
}

/** The identifier of a name that could not be read. `unique` keeps two such names apart. */
export const unreadableNameId = (unique: string): string => inexact + unique;

export const isInexact = (id: string): boolean => id.startsWith(inexact);

/**
 * False only where OpenSSL is sure to tell the two names apart. A value that is not a plain string
 * has several encodings that OpenSSL takes for equal, so such a name may match any other.
 */
export function mayBeSameName(a: string, b: string): boolean {
  return a === b || isInexact(a) || isInexact(b);
}

function encodeCanonically({ type, value, text }: Attribute): Buffer {
  const encoded = text === undefined ? value.encoded : encode(tags.utf8String, Buffer.from(text));
  return encode(tags.sequence, type.encoded, encoded);
}

/**
 * The name under which OpenSSL looks for a certificate in a folder, as `openssl x509 -hash` prints
 * it. Undefined if the subject cannot be read.
 */
export function subjectHash(der: Buffer): string | undefined {
  try {
    const hash = createHash('sha1');
    for (const relativeName of fieldsOf(der).subject.children()) {
      const attributes = attributesOf(relativeName).map(encodeCanonically);
      hash.update(encode(tags.set, ...attributes.sort((a, b) => a.compare(b))));
    }
    return hash.digest().readUInt32LE(0).toString(16).padStart(8, '0');
  } catch {
    return undefined;
  }
}
