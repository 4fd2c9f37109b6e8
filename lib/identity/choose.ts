// Chooses the certificate that a query asks for, or explains why none or several match.
import { codedError, isError, printable, type CodedError } from '../host/diagnostics';
import { whyNotOwnCertificate, type ClientCriteria } from '../policy/client-certificate';
import { allows } from '../policy/purposes';
import type { ClientCertificateReason } from '../types';
import { parse } from '../x509/certificate';
import { alternativeNamesOf, principalNamesOf, templatesOf } from '../x509/holder';
import { namesAndKeyIdsOf } from '../x509/names-and-key-ids';
import { clientAuth, serverAuth } from '../x509/oids';
import { findMatching, hasWholePart, matches } from './query';
import type { Matching, NamedEntry, Query } from './query';

export type Role = 'client' | 'server';

export interface ChoiceCriteria extends ClientCriteria {
  role: Role;
}

export interface Choice {
  entry: NamedEntry;
  warning?: CodedError;
}

const roles = {
  client: { purpose: clientAuth, notFound: 'NO_CLIENT_CERTIFICATE' },
  server: { purpose: serverAuth, notFound: 'NO_SERVER_CERTIFICATE' },
} as const;

const explanations: Record<Exclude<ClientCertificateReason, 'wrong-purpose'>, string> = {
  disallowed: 'Windows disallows it. Ask its issuer for a new one.',
  unreadable: 'It cannot be read. Ask its issuer for a new one.',
  expired: 'It has expired. Renew it.',
  'not-yet-valid': "It is not valid yet. Check this machine's clock.",
  disabled: 'It has been disabled. Ask its issuer for a new one.',
  'no-private-key': 'It has no private key. Import the .pfx file and not the .cer, or enrol again.',
  'cannot-sign': 'Its key usage does not allow signing. Ask its issuer for one that does.',
  'unsupported-key': 'Its key is not RSA, P-256, P-384 or P-521. Enrol with one of those.',
};

/** Undefined if the certificate can be used. With `query`, another template or host name rules it out too. */
function whyUnusable(
  entry: NamedEntry,
  criteria: ChoiceCriteria,
  query?: Query,
): string | undefined {
  if (query && !matches(entry, query)) {
    return 'It has another template, or is for another host. Check the query, or give the whole subject that you mean.';
  }
  const { role } = criteria;
  const reason = whyNotOwnCertificate(entry, roles[role].purpose, criteria);
  if (entry.isArchived) {
    return `It ${reason === 'expired' ? 'has expired, and is' : 'is'} archived. Enrol again.`;
  }
  if (reason !== 'wrong-purpose') return reason && explanations[reason];
  return `It is not for ${role} authentication. Ask its issuer for one that is.`;
}

const mostListed = 10;

/** A certificate with an empty subject is shown by its alternative names. */
export function describeEntry({ der, thumbprint, subject, issuer }: NamedEntry): string {
  const name = subject || alternativeNamesOf(der).join(', ');
  const details = [
    ...(subject ? principalNamesOf(der) : []).map((each) => `principal name ${each}`),
    ...templatesOf(der)
      .slice(0, 1)
      .map((each) => `template ${each}`),
  ];
  const suffix = details.length > 0 ? ` (${details.join(', ')})` : '';
  return printable(`${thumbprint} "${name}" from "${issuer}"${suffix}`);
}

function listOf(entries: NamedEntry[], criteria: ChoiceCriteria, query?: Query): string {
  const lines = entries.slice(0, mostListed).map((entry) => {
    const reason = whyUnusable(entry, criteria, query);
    return `\n  ${describeEntry(entry)}${reason ? `: ${reason}` : ''}`;
  });
  const rest = entries.length - lines.length;
  return lines.join('') + (rest > 0 ? `\n  and ${rest} more` : '');
}

/**
 * Returns a string that is the same for all renewals of a certificate, which share a subject and an
 * issuer. Active Directory can issue with an empty subject, and then only the alternative names
 * tell whose certificate it is.
 */
function holderOf({ der, subject }: NamedEntry): string {
  const { subjectId, issuerId } = namesAndKeyIdsOf(der);
  return JSON.stringify([issuerId, subjectId, subject ? '' : parse(der)?.subjectAltName]);
}

/** Windows logs in by the user principal name, and two accounts can have one subject. */
function principalsOf({ der }: NamedEntry): string[] {
  const names = principalNamesOf(der).map((name) => name.toLowerCase());
  return names.length > 0 ? [names.sort().join()] : [];
}

const bothHavePrincipalNames = (a: NamedEntry, b: NamedEntry): boolean =>
  [a, b].flatMap(principalsOf).length === 2;

/** Goes by the principal names where both have one, and otherwise by the subjects. */
function isSameAccount(a: NamedEntry, b: NamedEntry): boolean {
  const [first, second] = [...principalsOf(a), ...principalsOf(b)];
  if (second !== undefined) return first === second;
  const nameOf = ({ subject, der }: NamedEntry): string =>
    subject || alternativeNamesOf(der).join();
  return nameOf(a) === nameOf(b);
}

/** The thumbprint breaks ties, so that the order is the same every time. */
function newestFirst(a: NamedEntry, b: NamedEntry): number {
  const byTime = b.notBefore - a.notBefore || b.notAfter - a.notAfter;
  return byTime || (a.thumbprint < b.thumbprint ? -1 : 1);
}

/** One holder can have certificates for several jobs, such as Windows Hello's beside the usual one. */
function templateWarning(usable: NamedEntry[], query: Query): CodedError | undefined {
  const templates = new Set(usable.flatMap(({ der }) => templatesOf(der).slice(-1)));
  if (query.template !== undefined || templates.size < 2) return undefined;
  const cause = `Certificates of several templates match ${JSON.stringify(query)}`;
  const remedy = `Give one of these as \`template\`: ${[...templates].sort().join(', ')}`;
  const message = `${cause}, so each renewal can change which is used. ${remedy}`;
  return codedError('AMBIGUOUS_CERTIFICATE', printable(message));
}

function otherAccountWarning(chosen: NamedEntry, other: NamedEntry, query: Query): CodedError {
  const cause = `${describeQuery(query).wanted} matches ${describeEntry(chosen)}, which is used, and ${describeEntry(other)}, which is not.`;
  const remedy =
    'They may be for different accounts. Give the principal name that you mean as `subject`.';
  return codedError('AMBIGUOUS_CERTIFICATE', `${cause} ${remedy}`);
}

function describeQuery({ location, ...fields }: Query): { wanted: string; store: string } {
  return { wanted: printable(JSON.stringify(fields)), store: `the My store of ${location}` };
}

/**
 * Takes the newest usable certificate of those that match in one way. Unusable ones count too.
 * Otherwise, once one account's certificate had expired, the query would silently log in as another.
 */
function chooseAmong(
  found: Matching,
  way: keyof Matching,
  query: Query,
  criteria: ChoiceCriteria,
): Choice | CodedError {
  const { wanted, store } = describeQuery(query);
  const matching = [...found[way]].sort(newestFirst);
  const usable = matching.filter((entry) => !whyUnusable(entry, criteria, query));
  const [newest] = usable;
  // When jdoe's certificate has expired or is archived, a query for "jdoe" must not log in as
  // jdoe-admin. An archived certificate with the same principal name as the newest is no such case:
  // the account is the same, and only its name has changed.
  const isEarlierName = (entry: NamedEntry): boolean =>
    !!entry.isArchived &&
    !!newest &&
    bothHavePrincipalNames(entry, newest) &&
    isSameAccount(entry, newest);
  const named = matching
    .filter(
      ({ subject }) => way === 'byPart' && query.subject && hasWholePart(subject, query.subject),
    )
    .filter((entry) => !isEarlierName(entry));
  const meant = named.length > 0 ? named : matching;
  if (!newest || !meant.some((entry) => usable.includes(entry))) {
    const cause = `What matches ${wanted} in ${store} cannot be used as a ${criteria.role} certificate:`;
    return codedError(roles[criteria.role].notFound, cause + listOf(meant, criteria, query));
  }
  const sameName = matching.filter((entry) => holderOf(entry) === holderOf(newest));
  // Windows archives a certificate when it replaces it, also after the principal name has changed.
  // A query must go on working then, so an archived one with another such name only gives a warning.
  const accounts = new Set(sameName.filter(({ isArchived }) => !isArchived).flatMap(principalsOf));
  // A person's accounts often share an email address or a friendly name, under different subjects.
  const sharing = matching.filter(
    (entry) => way === 'byOtherName' && !isSameAccount(entry, newest),
  );
  if (
    accounts.size > 1 ||
    sharing.length > 0 ||
    usable.some((entry) => !sameName.includes(entry))
  ) {
    const cause = `Different certificates in ${store} match ${wanted}.`;
    const remedy =
      'Give more of the subject or the issuer, a principal name as the subject, or one of these thumbprints:';
    const different = [...new Set([...usable, ...sameName, ...sharing])];
    return codedError(
      'AMBIGUOUS_CERTIFICATE',
      `${cause} ${remedy}${listOf(different, criteria, query)}`,
    );
  }
  const other = meant.find(
    (entry) => bothHavePrincipalNames(entry, newest) && !isSameAccount(entry, newest),
  );
  const warning = other
    ? otherAccountWarning(newest, other, query)
    : templateWarning(usable, query);
  return { entry: newest, warning };
}

function noMatch(personal: NamedEntry[], query: Query, criteria: ChoiceCriteria): CodedError {
  const { wanted, store } = describeQuery(query);
  const other = query.location === 'currentUser' ? 'localMachine' : 'currentUser';
  const remedy = `Check the query and the account, or try location: '${other}'.`;
  const current = personal.filter(({ isArchived }) => !isArchived);
  const contents = current.length > 0 ? `holds:${listOf(current, criteria)}` : 'is empty.';
  const message = `No certificate in ${store} matches ${wanted}. ${remedy} The store ${contents}`;
  return codedError(roles[criteria.role].notFound, message);
}

function principalWarning(chosen: NamedEntry, other: NamedEntry, query: Query): CodedError {
  const cause = `${describeQuery(query).wanted} is a part of the subject of ${describeEntry(chosen)}, which is used.`;
  const remedy = `It is also the principal name of ${describeEntry(other)}. If you mean that one, give its subject or its thumbprint.`;
  return codedError('AMBIGUOUS_CERTIFICATE', `${cause} ${remedy}`);
}

/**
 * A part of a subject comes first, because programs rely on what it finds. If it gives no
 * certificate, a principal name decides. The other names count only where neither matches anything.
 */
export function choose(personal: NamedEntry[], query: Query, criteria: ChoiceCriteria): Choice {
  // An archived certificate counts only as a guard, and one for another purpose guards nothing.
  const { purpose } = roles[criteria.role];
  const found = findMatching(
    personal.filter((entry) => !entry.isArchived || allows(entry, purpose)),
    query,
  );
  const way = (['byPart', 'byPrincipal', 'byOtherName'] as const).find(
    (each) => found[each].length > 0,
  );
  if (!way) throw noMatch(personal, query, criteria);

  const [principal] = [...found.byPrincipal].sort(newestFirst);
  let choice = chooseAmong(found, way, query, criteria);
  // If the text is also in another account's subject, whichever expired first would hand the query
  // over to the other.
  const isRival = (entry: NamedEntry): boolean =>
    principalsOf(entry).length > 0 &&
    !found.byPrincipal.some((own) => own === entry || holderOf(own) === holderOf(entry));
  if (isError(choice) && way === 'byPart' && principal && !found.byPart.some(isRival)) {
    choice = chooseAmong(found, 'byPrincipal', query, criteria);
  }
  if (isError(choice)) throw choice;
  if (!principal || found.byPrincipal.includes(choice.entry)) return choice;
  return { ...choice, warning: principalWarning(choice.entry, principal, query) };
}
