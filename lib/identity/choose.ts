// Chooses the certificate that a query asks for, or explains why none or several match.
import { codedError, printable, type CodedError } from '../host/diagnostics';
import { whyNotOwnCertificate, type ClientCriteria } from '../policy/client-certificate';
import type { ClientCertificateReason } from '../types';
import { parse } from '../x509/certificate';
import { alternativeNamesOf, principalNamesOf, templatesOf } from '../x509/holder';
import { namesAndKeyIdsOf } from '../x509/names-and-key-ids';
import { clientAuth, serverAuth } from '../x509/oids';
import { findMatching, hasWholePart, type NamedEntry, type Query } from './query';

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

/** Undefined if the certificate can be used. */
function whyUnusable(entry: NamedEntry, criteria: ChoiceCriteria): string | undefined {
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
  const [template] = templatesOf(der);
  const suffix = template ? ` (template ${template})` : '';
  return printable(`${thumbprint} "${name}" from "${issuer}"${suffix}`);
}

function listOf(entries: NamedEntry[], criteria: ChoiceCriteria): string {
  const lines = entries.slice(0, mostListed).map((entry) => {
    const reason = whyUnusable(entry, criteria);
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

export function choose(personal: NamedEntry[], query: Query, criteria: ChoiceCriteria): Choice {
  const { notFound } = roles[criteria.role];
  const { location, ...fields } = query;
  const store = `the My store of ${location}`;
  const wanted = printable(JSON.stringify(fields));
  const matching = findMatching(personal, query).sort(newestFirst);
  if (matching.length === 0) {
    const other = location === 'currentUser' ? 'localMachine' : 'currentUser';
    const remedy = `Check the query and the account, or try location: '${other}'.`;
    const current = personal.filter(({ isArchived }) => !isArchived);
    const contents = current.length > 0 ? `holds:${listOf(current, criteria)}` : 'is empty.';
    const message = `No certificate in ${store} matches ${wanted}. ${remedy} The store ${contents}`;
    throw codedError(notFound, message);
  }

  const usable = matching.filter((entry) => !whyUnusable(entry, criteria));
  const [newest] = usable;
  // When jdoe's certificate has expired or is archived, a query for "jdoe" must not log in as
  // jdoe-admin.
  const named = matching.filter(
    ({ subject }) => query.subject && hasWholePart(subject, query.subject),
  );
  const meant = named.length > 0 ? named : matching;
  if (!newest || !meant.some((entry) => usable.includes(entry))) {
    const cause = `What matches ${wanted} in ${store} cannot be used as a ${criteria.role} certificate:`;
    throw codedError(notFound, cause + listOf(meant, criteria));
  }
  // Unusable certificates count here too. Otherwise, once one account's certificate had expired,
  // the query would silently log in as another account with the same subject.
  const sameName = matching.filter((entry) => holderOf(entry) === holderOf(newest));
  const accounts = new Set(sameName.flatMap(principalsOf));
  if (accounts.size > 1 || usable.some((entry) => holderOf(entry) !== holderOf(newest))) {
    const cause = `Different certificates in ${store} match ${wanted}.`;
    const remedy = 'Give more of the subject or the issuer, or one of these thumbprints:';
    const different = [...new Set([...usable, ...sameName])];
    throw codedError('AMBIGUOUS_CERTIFICATE', `${cause} ${remedy}${listOf(different, criteria)}`);
  }
  return { entry: newest, warning: templateWarning(usable, query) };
}
