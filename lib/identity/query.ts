// Checks the argument of getClientCertificate(), and matches certificates against it.
import { createHash } from 'node:crypto';
import { expectOneOf, expectType, invalid, toText } from '../host/arguments';
import type { StoreEntry } from '../store/facts';
import type { ClientCertificateQuery } from '../types';

export type NamedEntry = StoreEntry & { subject: string; issuer: string };

/** A validated query. It always has a location, and its thumbprint is plain upper-case hex. */
export type Query = ClientCertificateQuery & Required<Pick<ClientCertificateQuery, 'location'>>;

const fields = ['thumbprint', 'subject', 'issuer', 'location'];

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

export function toQuery(given: unknown): Query {
  const isObject = typeof given === 'object' && given !== null && !Array.isArray(given);
  expectType('query', given, isObject, 'an object');
  // Ignoring a mistyped field could choose another person's certificate.
  for (const [name, value] of Object.entries(given as object)) {
    if (fields.includes(name)) continue;
    throw invalid('VALUE', `query.${name}`, `left out (known: ${fields.join(', ')})`, value);
  }
  const { thumbprint, subject, issuer, location = 'currentUser' } = given as Query;
  // A field that is there but undefined is an error. Ignoring it would widen the query.
  const has = (name: string): boolean => name in (given as object);
  if (!has('thumbprint') && !has('subject') && !has('issuer')) {
    throw invalid('VALUE', 'query', 'an object with a thumbprint, a subject or an issuer', given);
  }
  return {
    ...(has('thumbprint') && { thumbprint: toThumbprint('query.thumbprint', thumbprint) }),
    ...(has('subject') && { subject: toNamePart('query.subject', subject) }),
    ...(has('issuer') && { issuer: toNamePart('query.issuer', issuer) }),
    location: expectOneOf('query.location', location, ['currentUser', 'localMachine']),
  };
}

const fold = (text: string): string => text.normalize().toLowerCase();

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

export function matches(entry: NamedEntry, query: ClientCertificateQuery): boolean {
  const { thumbprint, subject, issuer } = query;
  const sha256 = createHash('sha256').update(entry.der).digest('hex').toUpperCase();
  return (
    (thumbprint === undefined || thumbprint === entry.thumbprint || thumbprint === sha256) &&
    (subject === undefined || contains(entry.subject, subject)) &&
    (issuer === undefined || contains(entry.issuer, issuer))
  );
}
