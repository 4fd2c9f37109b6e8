// Chooses the certificate that a query asks for, or explains why none or several match.
import { codedError, printable } from '../host/diagnostics';
import { whyNotClientCertificate, type ClientCriteria } from '../policy/client-certificate';
import type { ClientCertificateReason } from '../types';
import { parse } from '../x509/certificate';
import { namesAndKeyIdsOf } from '../x509/names-and-key-ids';
import { hasWholePart, matches, type NamedEntry, type Query } from './query';

const explanations: Record<ClientCertificateReason, string> = {
  disallowed: 'Windows disallows it. Ask its issuer for a new one.',
  unreadable: 'It cannot be read. Ask its issuer for a new one.',
  expired: 'It has expired. Renew it.',
  'not-yet-valid': "It is not valid yet. Check this machine's clock.",
  'wrong-purpose': 'It is not for client authentication. Ask its issuer for one that is.',
  disabled: 'It has been disabled. Ask its issuer for a new one.',
  'no-private-key': 'It has no private key. Import the .pfx file and not the .cer, or enrol again.',
  'cannot-sign': 'Its key usage does not allow signing. Ask its issuer for one that does.',
  'unsupported-key': 'Its key is not RSA, P-256, P-384 or P-521. Enrol with one of those.',
};

const mostListed = 10;

export function describeEntry({ thumbprint, subject, issuer }: NamedEntry): string {
  return printable(`${thumbprint} "${subject}" from "${issuer}"`);
}

function listOf(entries: NamedEntry[], criteria: ClientCriteria): string {
  const lines = entries.slice(0, mostListed).map((entry) => {
    const reason = whyNotClientCertificate(entry, criteria);
    return `\n  ${describeEntry(entry)}${reason ? `: ${explanations[reason]}` : ''}`;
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
  const names = parse(der)?.subjectAltName?.match(/(?<=(^|, )othername:"?UPN:)[^,"]+/g);
  return names ? [names.sort().join().toLowerCase()] : [];
}

/** The thumbprint breaks ties, so that the order is the same every time. */
function newestFirst(a: NamedEntry, b: NamedEntry): number {
  const byTime = b.notBefore - a.notBefore || b.notAfter - a.notAfter;
  return byTime || (a.thumbprint < b.thumbprint ? -1 : 1);
}

export function choose(personal: NamedEntry[], query: Query, criteria: ClientCriteria): NamedEntry {
  const { location, ...fields } = query;
  const store = `the My store of ${location}`;
  const wanted = printable(JSON.stringify(fields));
  const matching = personal.filter((entry) => matches(entry, query)).sort(newestFirst);
  if (matching.length === 0) {
    const other = location === 'currentUser' ? 'localMachine' : 'currentUser';
    const remedy = `Check the query and the account, or try location: '${other}'.`;
    const contents = personal.length > 0 ? `holds:${listOf(personal, criteria)}` : 'is empty.';
    const message = `No certificate in ${store} matches ${wanted}. ${remedy} The store ${contents}`;
    throw codedError('NO_CLIENT_CERTIFICATE', message);
  }

  const usable = matching.filter((entry) => !whyNotClientCertificate(entry, criteria));
  const [newest] = usable;
  // When jdoe's certificate has expired, a query for "jdoe" must not log in as jdoe-admin.
  const named = matching.filter(
    ({ subject }) => query.subject && hasWholePart(subject, query.subject),
  );
  const meant = named.length > 0 ? named : matching;
  if (!newest || !meant.some((entry) => usable.includes(entry))) {
    const cause = `What matches ${wanted} in ${store} cannot be used as a client certificate:`;
    throw codedError('NO_CLIENT_CERTIFICATE', cause + listOf(meant, criteria));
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
  return newest;
}
