// What a certificate's extensions say of its holder: the alternative names, and the AD CS template.
import { memoize } from '../host/memoize';
import { readElement, readOid, type Element } from './der';
import { extensionsIn, fieldsOf } from './fields';
import { textOf } from './names';

/** Reads each extension that has this OID. If one is malformed, the result is empty. */
function readExtension(
  der: Buffer,
  wanted: string,
  read: (value: Element) => Array<string | undefined>,
): string[] {
  try {
    return [...extensionsIn(fieldsOf(der))]
      .filter(({ oid }) => oid === wanted)
      .flatMap(({ value }) => read(readElement(value.content)))
      .filter((text): text is string => Boolean(text));
  } catch {
    return [];
  }
}

// The encoded OIDs 2.5.29.17, 1.3.6.1.4.1.311.20.2 and 1.3.6.1.4.1.311.21.7.
const subjectAltName = '551d11';
const templateName = '2b0601040182371402';
const templateInformation = '2b0601040182371507';

const userPrincipalName = '1.3.6.1.4.1.311.20.2.3';
const [otherNameTag, emailTag, dnsTag] = [0xa0, 0x81, 0x82];

function principalIn(name: Element): string | undefined {
  if (name.tag !== otherNameTag) return undefined;
  const [type, value] = name.children() as [Element, Element];
  return readOid(type) === userPrincipalName ? textOf(readElement(value.content)) : undefined;
}

export const principalNamesOf = memoize((der: Buffer): string[] =>
  readExtension(der, subjectAltName, (names) => names.children().map(principalIn)),
);

/** The user principal names, DNS names and email addresses, in the certificate's order. */
export const alternativeNamesOf = memoize((der: Buffer): string[] => {
  const textIn = (name: Element): string | undefined =>
    [emailTag, dnsTag].includes(name.tag) ? name.content.toString('latin1') : principalIn(name);
  return [...new Set(readExtension(der, subjectAltName, (names) => names.children().map(textIn)))];
});

/** A template of version 1 is given by its name, and a later one by its OID. Some CAs give both. */
export const templatesOf = memoize((der: Buffer): string[] => [
  ...readExtension(der, templateName, (name) => [textOf(name)]),
  ...readExtension(der, templateInformation, (fields) => [readOid(fields.children()[0]!)]),
]);
