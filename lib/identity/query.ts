// Checks a query for a certificate, and matches certificates against it.
import { createHash } from 'node:crypto';
import tls = require('node:tls');
import { domainToASCII } from 'node:url';
import { expectOneOf, expectType, invalid, toText } from '../host/arguments';
import type { StoreEntry } from '../store/facts';
import type { CertificateQuery } from '../types';
import { parse } from '../x509/certificate';
import { alternativeNamesOf, principalNamesOf, templatesOf } from '../x509/holder';
import { fold, spellsPartOf } from './distinguished-name';

export type NamedEntry = StoreEntry & { subject: string; issuer: string };

/** A validated query. It always has a location, and its thumbprint is plain upper-case hex. */
export type Query = Omit<CertificateQuery, 'location'> & {
  location: 'currentUser' | 'localMachine';
};

/**
 * Returns the thumbprint as upper-case hex, or undefined if the text is not one. Format characters
 * are dropped, because a thumbprint that is copied from certmgr starts with an invisible one.
 */
export function normalThumbprint(text: string): string | undefined {
  const digits = text.replace(/[\s:\p{Cf}]/gu, '');
  return /^([\da-f]{40}|[\da-f]{64})$/i.test(digits) ? digits.toUpperCase() : undefined;
}

function toThumbprint(name: string, value: unknown): string {
  const wanted = 'a SHA-1 or SHA-256 thumbprint, which has 40 or 64 hexadecimal digits';
  expectType(name, value, typeof value === 'string', wanted);
  const thumbprint = normalThumbprint(value as string);
  if (!thumbprint) throw invalid('VALUE', name, wanted, value);
  return thumbprint;
}

// Blank text would match every certificate. It usually comes from a variable that was not set.
function toNamePart(name: string, value: unknown): string {
  return toText(name, value, /\S/, 'a part of a name').trim();
}

function toTemplate(name: string, value: unknown): string {
  return toText(name, value, /\S/, "a template's name or OID").trim();
}

function toHostname(name: string, value: unknown): string {
  const wanted = "a host name such as 'app.corp.example', with no scheme, port or wildcard";
  const hostname = domainToASCII(toText(name, value, /^[^\s/\\:*?#]+$/, wanted));
  if (!hostname) throw invalid('VALUE', name, wanted, value);
  return hostname;
}

/** PowerShell and .NET spell the locations with a capital. */
function toLocation(name: string, value: unknown): Query['location'] {
  if (value === 'CurrentUser' || value === undefined) return 'currentUser';
  if (value === 'LocalMachine') return 'localMachine';
  return expectOneOf(name, value, ['currentUser', 'localMachine']);
}

const converters = {
  thumbprint: toThumbprint,
  subject: toNamePart,
  issuer: toNamePart,
  template: toTemplate,
  hostname: toHostname,
};

export const queryFields = [...Object.keys(converters), 'location'];

/** `name` is what errors call the query. */
export function toQuery(given: unknown, name = 'query'): Query {
  const isObject = typeof given === 'object' && given !== null && !Array.isArray(given);
  expectType(name, given, isObject, 'an object');
  const values = given as Record<string, unknown>;
  // Ignoring a mistyped field could choose another person's certificate.
  for (const [field, value] of Object.entries(values)) {
    if (queryFields.includes(field)) continue;
    const wanted = `left out (known: ${queryFields.join(', ')})`;
    throw invalid('VALUE', `${name}.${field}`, wanted, value);
  }
  // A field that is there but undefined is an error. Ignoring it would widen the query.
  const fields = Object.entries(converters)
    .filter(([field]) => field in values)
    .map(([field, convert]) => [field, convert(`${name}.${field}`, values[field])] as const);
  if (fields.length === 0) {
    const wanted = 'an object with a thumbprint, a subject, an issuer, a template or a hostname';
    throw invalid('VALUE', name, wanted, given);
  }
  const location = toLocation(`${name}.location`, values.location);
  return { ...Object.fromEntries(fields), location };
}

/** Node writes the name "Doe, Jane" as "Doe\, Jane". People may give either form. */
function formsOf(name: string): string[] {
  return [name, name.replace(/\\(.)/g, '$1')].map(fold);
}

function contains(name: string, part: string): boolean {
  return formsOf(name).some((form) => form.includes(fold(part)));
}

/** "jdoe" and "CN=jdoe" are whole parts of "O=Example, CN=jdoe", but not of "CN=jdoe-admin". */
export function hasWholePart(name: string, part: string): boolean {
  // An escaped comma is inside a value, and does not end an attribute.
  const attributes = (name.match(/(?:\\.|[^\\,])+/g) ?? []).map((each) => each.trimStart());
  const runs = attributes.flatMap((_, start) =>
    attributes
      .slice(start)
      .map((_, count) => attributes.slice(start, start + count + 1).join(', ')),
  );
  // One part of a name can have several attributes, as in "OU=IT + CN=jdoe".
  const members = attributes.flatMap((each) => each.split(' + '));
  const wholeParts = [...runs, ...members].flatMap((run) => [run, run.slice(run.indexOf('=') + 1)]);
  return wholeParts.flatMap(formsOf).includes(fold(part));
}

function isValidFor(der: Buffer, hostname: string): boolean {
  const certificate = parse(der)?.toLegacyObject();
  return certificate !== undefined && !tls.checkServerIdentity(hostname, certificate);
}

/** Compares the fields that have only one spelling. findMatching() adds the names. */
export function matches(
  { der, thumbprint: sha1 }: StoreEntry,
  { thumbprint, template, hostname }: Pick<Query, 'thumbprint' | 'template' | 'hostname'>,
): boolean {
  const sha256 = createHash('sha256').update(der).digest('hex').toUpperCase();
  return (
    (thumbprint === undefined || thumbprint === sha1 || thumbprint === sha256) &&
    (template === undefined || templatesOf(der).map(fold).includes(fold(template))) &&
    (hostname === undefined || isValidFor(der, hostname))
  );
}

/** The entries that match a query, by how they match its `subject`. */
export interface Matching {
  /** The subject contains the text, or the query has no subject. */
  byPart: NamedEntry[];
  /** The text is a whole user principal name. */
  byPrincipal: NamedEntry[];
  /** The text is a whole friendly or alternative name, or the subject as Windows spells it. */
  byOtherName: NamedEntry[];
}

/** Windows' spelling counts only if no issuer contains the text, so it never changes what that finds. */
function withIssuer(entries: NamedEntry[], text: string): NamedEntry[] {
  const containing = entries.filter(({ issuer }) => contains(issuer, text));
  if (containing.length > 0) return containing;
  return entries.filter(({ der }) => spellsPartOf(text, der, 'issuer'));
}

/**
 * With a `subject`, the result also has entries with another template or host name. They show whom the
 * subject names, so that the choice does not pass to another account that has the wanted template.
 */
export function findMatching(entries: NamedEntry[], query: Query): Matching {
  const { subject, issuer, thumbprint } = query;
  let found = entries.filter((entry) => matches(entry, subject ? { thumbprint } : query));
  if (issuer !== undefined) found = withIssuer(found, issuer);
  if (subject === undefined) return { byPart: found, byPrincipal: [], byOtherName: [] };
  const isSubject = (name: string): boolean => fold(name.trim()) === fold(subject);
  return {
    byPart: found.filter((entry) => contains(entry.subject, subject)),
    byPrincipal: found.filter(({ der }) => principalNamesOf(der).some(isSubject)),
    byOtherName: found.filter(
      ({ der, friendlyName }) =>
        [friendlyName, ...alternativeNamesOf(der)].some(isSubject) ||
        spellsPartOf(subject, der, 'subject'),
    ),
  };
}
