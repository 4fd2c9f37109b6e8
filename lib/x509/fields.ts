// Finds fields in a certificate's encoding, without the cost of having OpenSSL parse all of it.
import { readElement, type Element } from './der';

export interface Fields {
  issuer: Element;
  subject: Element;
  /** The SubjectPublicKeyInfo. */
  publicKey: Element;
  extensions?: Element;
}

const versionTag = 0xa0;
const extensionsTag = 0xa3;

/** Throws if the bytes do not have the structure of a certificate. */
export function fieldsOf(der: Buffer): Fields {
  const members = readElement(der).children()[0]?.children() ?? [];
  if (members[0]?.tag === versionTag) members.shift();
  // The skipped members are the serial number, the signature algorithm and the validity.
  const [, , issuer, , subject, publicKey, ...rest] = members;
  if (!issuer || !subject || !publicKey) throw new RangeError('This is not a certificate.');
  return { issuer, subject, publicKey, extensions: rest.find(({ tag }) => tag === extensionsTag) };
}
