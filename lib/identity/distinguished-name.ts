// Matches a distinguished name as Windows spells it: with its own keywords, in reverse order, and
// with quotes around a value that has a comma.
// https://learn.microsoft.com/windows/win32/api/wincrypt/nf-wincrypt-certnametostrw
import { readOid, type Element } from '../x509/der';
import { fieldsOf } from '../x509/fields';
import { textOf } from '../x509/names';

/** The keywords of Windows and of OpenSSL for each type of attribute. */
const keywordsByOid = {
  '2.5.4.3': 'CN',
  '2.5.4.4': 'SN',
  '2.5.4.5': 'SERIALNUMBER',
  '2.5.4.6': 'C',
  '2.5.4.7': 'L',
  '2.5.4.8': 'S ST',
  '2.5.4.9': 'STREET',
  '2.5.4.10': 'O',
  '2.5.4.11': 'OU',
  '2.5.4.12': 'T TITLE',
  '2.5.4.13': 'DESCRIPTION',
  '2.5.4.17': 'POSTALCODE',
  '2.5.4.18': 'POBOX POSTOFFICEBOX',
  '2.5.4.20': 'PHONE TELEPHONENUMBER',
  '2.5.4.42': 'G GN GIVENNAME',
  '2.5.4.43': 'I INITIALS',
  '2.5.4.46': 'DNQUALIFIER',
  '2.5.4.97': 'ORGANIZATIONIDENTIFIER',
  '1.2.840.113549.1.9.1': 'E EMAIL EMAILADDRESS',
  '0.9.2342.19200300.100.1.1': 'UID',
  '0.9.2342.19200300.100.1.25': 'DC',
};

export const fold = (text: string): string => text.normalize().toLowerCase();

/** Windows spells a type that it has no keyword for as "OID.2.5.4.97". */
function oidOf(keyword: string): string {
  const upper = keyword.toUpperCase();
  const known = Object.entries(keywordsByOid).find(([, all]) => all.split(' ').includes(upper));
  return known?.[0] ?? upper.replace(/^OID\./, '');
}

/** The relative names in order, each a list of its attributes. Equal attributes are equal texts. */
type Name = string[][];

const attribute = (oid: string, value: string): string => `${oid}=${fold(value.trim())}`;

/** Undefined if the text is not a list of attributes. */
function parseName(text: string): Name | undefined {
  // A keyword, then a quoted value or a plain one with OpenSSL's escapes, then a separator.
  const next = /\s*([\w.]+)\s*=(?:\s*"((?:[^"]|"")*)"\s*|((?:\\[^]|[^\\,;+\n])*))([,;+\n]|$)/y;
  const name: Name = [[]];
  for (let found; (found = next.exec(text));) {
    const [, keyword, quoted, plain, separator] = found;
    // Windows does not escape a backslash, as in "CORP\jdoe".
    const value = quoted?.replaceAll('""', '"') ?? plain!.replace(/\\([\\,;+"<>#= ])/g, '$1');
    name.at(-1)!.push(attribute(oidOf(keyword!), value));
    if (!separator) return name;
    if (separator !== '+') name.push([]);
  }
  return undefined;
}

function readName(der: Buffer, which: 'subject' | 'issuer'): Name {
  try {
    const read = (each: Element): string => {
      const [type, value] = each.children() as [Element, Element];
      return attribute(readOid(type), textOf(value) ?? '');
    };
    const relativeNames = fieldsOf(der)[which].children();
    return relativeNames.map((relativeName) => relativeName.children().map(read));
  } catch {
    return [];
  }
}

/**
 * Whether the text spells whole attributes that follow each other in the name, in either direction.
 * None may be skipped, because "CN=jdoe, OU=Staff" is not "CN=jdoe, OU=Admins, OU=Staff".
 */
export function spellsPartOf(text: string, der: Buffer, which: 'subject' | 'issuer'): boolean {
  const wanted = parseName(text);
  if (!wanted) return false;
  const isAt = (name: Name, start: number): boolean =>
    wanted.every((attributes, i) => attributes.every((each) => name[start + i]?.includes(each)));
  const name = readName(der, which);
  const reversed = [...name].reverse();
  return name.some((_, start) => isAt(name, start) || isAt(reversed, start));
}
