// Finds the server in doctor's argument, which is a URL, a connection string or HOST[:PORT].
import net from 'node:net';
import { UsageError } from '../command';

export type StartTlsProtocol = 'smtp' | 'imap' | 'ldap' | 'postgres';

export interface Address {
  host: string;
  port: number;
}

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

export function addressOf({ host, port }: Address): string {
  return net.isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Removes the quotes that cmd.exe leaves in a value, or the angle brackets around a URL in an email. */
export function unquoted(text: string): string {
  return text
    .trim()
    .replace(/^(["'])(.*)\1$|^<(.*)>$/s, '$2$3')
    .trim();
}

/** Returns the host, normalised as in a URL, and the port if the text has one. */
export function parseHostAndPort(text: string): { host: string; port?: number } | undefined {
  // SQL Server's tools write the port after a comma.
  const [, name = '', digits] = net.isIPv6(text)
    ? [text, `[${text}]`]
    : (/^(\[.*\]|[^:,]+)(?:[:,](\d*))?$/.exec(text) ?? []);
  const port = digits ? Number(digits) : undefined;
  if (!URL.canParse(`https://${name}`) || port === 0 || (port ?? 0) > 65535) return undefined;
  return { host: new URL(`https://${name}`).hostname.replace(/^\[|\]$/g, ''), port };
}

function serverIn(rest: string): ReturnType<typeof parseHostAndPort> {
  // A connection string may go on with other servers, or with settings after a semicolon.
  const first = (text: string): string => text.split(/[/\\?#;]|,(?!\d+(?:$|[/;]))/)[0]!;
  const afterLogin = (text: string): string => text.slice(text.lastIndexOf('@') + 1);
  const authority = rest.split(/[/?#]|;[\w ]+=/)[0]!;
  // The second is for a password that has one of those signs, unescaped.
  return (
    parseHostAndPort(first(afterLogin(authority))) ?? parseHostAndPort(first(afterLogin(rest)))
  );
}

export function parseTarget(pasted: string): Target {
  const [, written = 'https', rest = ''] =
    /^(?:(?:jdbc:)?([a-z][a-z\d+.-]*):\/\/)?(.*)$/is.exec(unquoted(pasted)) ?? [];
  const server = serverIn(rest);
  // The text is not shown, because it may hold a password.
  if (!server) throw new UsageError('That is not a URL or HOST[:PORT].');

  // As in git+https and postgresql+psycopg.
  const parts = written.toLowerCase().split('+');
  if (parts.includes('srv'))
    throw new UsageError(`${written}:// names a DNS record. Give one of its servers as HOST:PORT.`);
  const scheme = parts.map((part) => schemes.get(part)).findLast(Boolean);
  const port = server.port ?? scheme?.port;
  if (!port || parts.includes('http') || parts.includes('ws'))
    throw new UsageError(`${written}:// names no TLS port. Give an https:// URL, or HOST:PORT.`);
  return { ...scheme, host: server.host, port };
}
