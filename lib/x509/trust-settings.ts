// Reads the trust settings that OpenSSL appends to a certificate in a TRUSTED CERTIFICATE block, as
// `openssl x509 -addtrust` and `-addreject` write them. Neither Node nor CryptoAPI decodes them.
// The structure is OpenSSL's X509_CERT_AUX, in which every member is optional:
//   SEQUENCE { trust SEQUENCE OF OID, reject [0] OF OID, alias, key identifier, other [1] }
import { childLimit, readElement, readOid, tags, type Element } from './der';

const rejectTag = 0xa0;
const otherTag = 0xa1;
const membersInOrder = [tags.sequence, rejectTag, tags.utf8String, tags.octetString, otherTag];
const anyPurpose = '2.5.29.37.0';
/** Server, client, code signing, e-mail, time stamping and OCSP. */
const usualPurposes = [1, 2, 3, 4, 8, 9].map((last) => `1.3.6.1.5.5.7.3.${last}`);

/** Real settings list a handful of purposes. Thousands would make every later check slow. */
const purposeLimit = 256;

function isOverlong(list: Element | undefined): boolean {
  if (!list) return false;
  // The size in bytes is checked first, because children() throws above its own limit.
  return list.content.length > childLimit || list.children().length > purposeLimit;
}

function decode(bytes: Buffer): { trust?: string[]; reject?: string[] } {
  const whole = readElement(bytes);
  if (whole.tag !== tags.sequence || whole.end !== bytes.length)
    throw new RangeError('The trust settings are not one sequence.');
  const members = whole.children();
  const places = members.map(({ tag }) => membersInOrder.indexOf(tag));
  if (places.some((place, index) => place <= (places[index - 1] ?? -1)))
    throw new RangeError('A member is unknown or out of order.');
  const [trust, reject] = [tags.sequence, rejectTag].map((wanted) =>
    members.find(({ tag }) => tag === wanted),
  );
  // Ignoring an overlong list could lift a rejection, so the certificate is trusted for nothing.
  if ([trust, reject].some(isOverlong)) return { trust: [] };
  return { trust: trust?.children().map(readOid), reject: reject?.children().map(readOid) };
}

/**
 * The purposes that the settings allow, or undefined if the bytes are not valid settings. As in
 * OpenSSL, a rejection overrides trust, and a trust list excludes every purpose that it omits.
 */
export function purposesOfTrustSettings(bytes: Buffer): string[] | 'all' | undefined {
  if (bytes.length === 0) return 'all';
  try {
    const { trust = [anyPurpose], reject = [] } = decode(bytes);
    if (reject.includes(anyPurpose)) return [];
    if (trust.includes(anyPurpose) && reject.length === 0) return 'all';
    // The result cannot say "all except these", so "any purpose" becomes a list of the usual ones.
    const trusted = trust.flatMap((oid) => (oid === anyPurpose ? usualPurposes : oid));
    return trusted.filter((oid) => !reject.includes(oid));
  } catch {
    return undefined;
  }
}
