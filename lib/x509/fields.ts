// Finds fields in a certificate's encoding, without the cost of having OpenSSL parse all of it.
import { readElement, tags, type Element } from './der';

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

export interface Extension {
  /** The encoded OID in hex, which is quicker to get than the dotted form. */
  oid: string;
  isCritical: boolean;
  /** The OCTET STRING that holds the extension's own encoding. */
  value: Element;
}

/** Yields the extensions in order, and throws when it reaches one that is malformed. */
export function* extensionsIn({ extensions }: Fields): Generator<Extension> {
  for (const extension of extensions?.children()[0]?.children() ?? []) {
    const members = extension.children();
    const [oid, flag] = members;
    if (!oid || !flag) throw new RangeError('An extension is malformed.');
    const isCritical = flag.tag === tags.boolean && flag.content[0] !== 0;
    yield { oid: oid.content.toString('hex'), isCritical, value: members.at(-1)! };
  }
}
