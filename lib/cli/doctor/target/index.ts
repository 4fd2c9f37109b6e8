// Finds the server in doctor's argument, which is a URL, a connection string or HOST[:PORT].
//
// The argument may hold a password, and the host that is found here is printed, looked up in DNS
// and sent to a proxy. So if the text can be read in two ways it is refused, and no error repeats
// it.
import { UsageError } from '../../command';
import { unquoted, type Address } from './address';
import { isKeywordString, serverInKeywordString } from './keyword-strings';
import { serverInUrl } from './urls';

export type StartTlsProtocol = 'smtp' | 'imap' | 'ldap' | 'postgres';

export interface Target extends Address {
  /** The plain-text protocol that the connection starts in, if it does not start with TLS. */
  startTls?: StartTlsProtocol;
  /** Whether the server may speak HTTPS. npm's settings matter only then. */
  isWeb?: boolean;
}

const schemes = new Map<string, Omit<Target, 'host'>>([
  ['https', { port: 443, isWeb: true }],
  ['wss', { port: 443 }],
  ['grpcs', { port: 443 }],
  ['davs', { port: 443 }],
  ['smtps', { port: 465 }],
  ['submissions', { port: 465 }],
  ['nntps', { port: 563 }],
  ['ldaps', { port: 636 }],
  ['ftps', { port: 990 }],
  ['imaps', { port: 993 }],
  ['pop3s', { port: 995 }],
  ['sips', { port: 5061 }],
  ['amqps', { port: 5671 }],
  ['rediss', { port: 6379 }],
  ['ircs', { port: 6697 }],
  ['mqtts', { port: 8883 }],
  ['mongodb', { port: 27017 }],
  ['smtp', { port: 25, startTls: 'smtp' }],
  ['submission', { port: 587, startTls: 'smtp' }],
  ['imap', { port: 143, startTls: 'imap' }],
  ['ldap', { port: 389, startTls: 'ldap' }],
  ['postgres', { port: 5432, startTls: 'postgres' }],
  ['postgresql', { port: 5432, startTls: 'postgres' }],
  // These usually do not begin with TLS. They are listed so that the report can say so.
  ['ftp', { port: 21 }],
  ['ssh', { port: 22 }],
  ['pop3', { port: 110 }],
  ['mssql', { port: 1433 }],
  ['sqlserver', { port: 1433 }],
  ['mysql', { port: 3306 }],
  ['mariadb', { port: 3306 }],
]);

function unclear(): UsageError {
  return new UsageError(
    'That is not a URL, a connection string or HOST[:PORT] in which the host is beyond doubt. ' +
      'It is not repeated here, because it may hold a password. Leave out the login and the path, ' +
      'and give only https://HOST:PORT, the same with another scheme, or HOST:PORT.',
  );
}

function parseUrl(text: string): Target {
  const [, written, rest = ''] = /^(?:(?:jdbc:)?([a-z][a-z\d+.-]*):\/\/)?(.*)$/is.exec(text) ?? [];
  // A scheme can have several parts, as in git+https and postgresql+psycopg.
  const parts = (written ?? 'https').toLowerCase().split('+');
  const server = serverInUrl(rest, written?.toLowerCase());
  if (!server) throw unclear();

  if (parts.includes('srv'))
    throw new UsageError('A +srv URL names a DNS record. Give one of its servers as HOST:PORT.');
  const scheme = parts.map((part) => schemes.get(part)).findLast(Boolean);
  const port = server.port ?? scheme?.port;
  if (!port || parts.includes('http') || parts.includes('ws'))
    throw new UsageError('That URL names no TLS port. Give an https:// URL, or HOST:PORT.');
  return { ...scheme, host: server.host, port };
}

export function parseTarget(pasted: string): Target {
  const text = unquoted(pasted);
  if (!isKeywordString(text)) return parseUrl(text);
  const server = serverInKeywordString(text);
  if (!server) throw unclear();
  const scheme = schemes.get(server.scheme)!;
  return { ...scheme, host: server.host, port: server.port ?? scheme.port };
}
