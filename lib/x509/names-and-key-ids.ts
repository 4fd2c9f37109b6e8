// The names and key identifiers by which a certificate is linked to its issuer. They are read when
// they are first needed, because most certificates in a large store never need them.
import { memoize } from '../host/memoize';
import { isSignedBy } from './certificate';
import { readElement } from './der';
import { extensionsIn, fieldsOf, type Fields } from './fields';
import { mayBeSameName, nameId, unreadableNameId } from './names';

export interface NamesAndKeyIds {
  /** These two are equal for names that OpenSSL takes for equal. They are not meant for display. */
  subjectId: string;
  issuerId: string;
  /** The subject and authority key identifiers in hex, or empty where the certificate has none. */
  keyId: string;
  authorityKeyId: string;
  /** It is a root whose authority key identifier names another key, which OpenSSL looks for. */
  wrongAuthorityKeyId?: string;
}

// The encoded OIDs 2.5.29.14 and 2.5.29.35.
const subjectKeyIdentifier = '551d0e';
const authorityKeyIdentifier = '551d23';
const keyIdentifierTag = 0x80;

function keyIdsIn(fields: Fields): Pick<NamesAndKeyIds, 'keyId' | 'authorityKeyId'> {
  const ids = { keyId: '', authorityKeyId: '' };
  try {
    for (const { oid, value } of extensionsIn(fields)) {
      if (oid === subjectKeyIdentifier) {
        ids.keyId = readElement(value.content).content.toString('hex');
      } else if (oid === authorityKeyIdentifier) {
        const members = readElement(value.content).children();
        const id = members.find(({ tag }) => tag === keyIdentifierTag);
        ids.authorityKeyId = id?.content.toString('hex') ?? '';
      }
    }
  } catch {
    // Key identifiers only narrow the search for an issuer, so one that is malformed is ignored.
  }
  return ids;
}

const unreadable = (role: string, der: Buffer): string =>
  unreadableNameId(role + der.toString('base64'));

function namesAnotherKey({ keyId, authorityKeyId }: NamesAndKeyIds): boolean {
  return keyId !== '' && authorityKeyId !== '' && keyId !== authorityKeyId;
}

/** Never throws. A certificate whose names cannot be read gets names that equal no other. */
export const namesAndKeyIdsOf = memoize((der: Buffer): NamesAndKeyIds => {
  try {
    const fields = fieldsOf(der);
    const { subject, issuer } = fields;
    const subjectId = nameId(subject);
    const issuerId = issuer.encoded.equals(subject.encoded) ? subjectId : nameId(issuer);
    const ids = { subjectId, issuerId, ...keyIdsIn(fields) };
    // A few roots have a wrong authority key identifier. Only the signature tells them from a rollover.
    const looksLikeRollover = subjectId === issuerId && namesAnotherKey(ids);
    if (!looksLikeRollover || !isSignedBy(der, der)) return ids;
    return { ...ids, authorityKeyId: '', wrongAuthorityKeyId: ids.authorityKeyId };
  } catch {
    const [subjectId, issuerId] = [unreadable('subject', der), unreadable('issuer', der)];
    return { subjectId, issuerId, keyId: '', authorityKeyId: '' };
  }
});

/** The `subjectId` alone, which is all that a search for an issuer needs of each candidate. */
export const subjectIdOf = memoize((der: Buffer): string => {
  try {
    return nameId(fieldsOf(der).subject);
  } catch {
    return unreadable('subject', der);
  }
});

/** Its issuer's name is its own. That is true of a root, and also of a CA's rollover certificate. */
export function isSelfIssued(der: Buffer): boolean {
  const { subjectId, issuerId } = namesAndKeyIdsOf(der);
  return subjectId === issuerId;
}

/**
 * It is self-issued, and its authority key identifier names no other key. Like OpenSSL's own test for
 * the end of a chain, this does not check the signature.
 */
export function isSelfSigned(der: Buffer): boolean {
  return isSelfIssued(der) && !namesAnotherKey(namesAndKeyIdsOf(der));
}

/** These certificates' issuers among `candidates`, their issuers in turn, and so on, all by name. */
export function findAncestorsByName(children: Buffer[], candidates: Buffer[]): Buffer[] {
  const found = new Set(children.flatMap((der) => findIssuersByName(der, candidates)));
  // The loop also visits the issuers that it adds to the set.
  for (const der of found)
    for (const issuer of findIssuersByName(der, candidates)) found.add(issuer);
  return [...found];
}

/** The candidates that have the name of this certificate's issuer. It checks no signature. */
export function findIssuersByName(child: Buffer, candidates: Buffer[]): Buffer[] {
  const { issuerId } = namesAndKeyIdsOf(child);
  return candidates.filter((der) => mayBeSameName(subjectIdOf(der), issuerId));
}
