// The names and key identifiers by which a certificate is linked to its issuer.
import { memoize } from '../host/memoize';
import { isSignedBy } from './certificate';
import { readElement, type Element } from './der';
import { fieldsOf } from './fields';
import { mayBeSameName, nameId, unreadableNameId } from './names';

export interface NamesAndKeyIds {
  /** These two are equal for names that OpenSSL takes for equal. They are not meant for display. */
  subjectId: string;
  issuerId: string;
  /** The subject and authority key identifiers in hex, or empty where the certificate has none. */
  keyId: string;
  authorityKeyId: string;
}

// The encoded OIDs 2.5.29.14 and 2.5.29.35.
const subjectKeyIdentifier = '551d0e';
const authorityKeyIdentifier = '551d23';
const keyIdentifierTag = 0x80;

function keyIdsIn(
  extensions: Element | undefined,
): Pick<NamesAndKeyIds, 'keyId' | 'authorityKeyId'> {
  const ids = { keyId: '', authorityKeyId: '' };
  try {
    for (const extension of extensions?.children()[0]?.children() ?? []) {
      const members = extension.children();
      const oid = members[0]!.content.toString('hex');
      if (oid !== subjectKeyIdentifier && oid !== authorityKeyIdentifier) continue;
      const value = readElement(members.at(-1)!.content);
      if (oid === subjectKeyIdentifier) ids.keyId = value.content.toString('hex');
      else {
        const id = value.children().find(({ tag }) => tag === keyIdentifierTag);
        ids.authorityKeyId = id?.content.toString('hex') ?? '';
      }
    }
  } catch {
    // Key identifiers only narrow the search for an issuer, so one that is malformed is ignored.
  }
  return ids;
}

/** Never throws. A certificate whose names cannot be read gets names that equal no other. */
export const namesAndKeyIdsOf = memoize((der: Buffer): NamesAndKeyIds => {
  try {
    const { subject, issuer, extensions } = fieldsOf(der);
    const subjectId = nameId(subject);
    const issuerId = issuer.encoded.equals(subject.encoded) ? subjectId : nameId(issuer);
    const identity = { subjectId, issuerId, ...keyIdsIn(extensions) };
    // A few roots have a wrong authority key identifier. Only the signature tells them from a rollover.
    const looksLikeRollover = isSelfIssued(identity) && !isSelfSigned(identity);
    return looksLikeRollover && isSignedBy(der, der)
      ? { ...identity, authorityKeyId: '' }
      : identity;
  } catch {
    const id = (role: string): string => unreadableNameId(role + der.toString('base64'));
    return { subjectId: id('subject'), issuerId: id('issuer'), keyId: '', authorityKeyId: '' };
  }
});

/** Its issuer's name is its own. That is true of a root, and also of a CA's rollover certificate. */
export function isSelfIssued({ subjectId, issuerId }: NamesAndKeyIds): boolean {
  return subjectId === issuerId;
}

/**
 * It is self-issued, and its authority key identifier names no other key. Like OpenSSL's own test for
 * the end of a chain, this does not check the signature.
 */
export function isSelfSigned(identity: NamesAndKeyIds): boolean {
  const { keyId, authorityKeyId } = identity;
  return isSelfIssued(identity) && (!keyId || !authorityKeyId || keyId === authorityKeyId);
}

/** The candidates that have the name of this certificate's issuer. It checks no signature. */
export function findIssuersByName(child: Buffer, candidates: Buffer[]): Buffer[] {
  const { issuerId } = namesAndKeyIdsOf(child);
  return candidates.filter((der) => mayBeSameName(namesAndKeyIdsOf(der).subjectId, issuerId));
}
