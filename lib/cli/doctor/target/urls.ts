// Finds the server in a URL, including the JDBC kind, without mistaking part of a login for it.
//
// `new URL()` cannot be used, because people do not escape their passwords. It reads
// postgres://app:12#34@db as the host "app" with port 12, and postgres://app:P@ss/w@db as the host
// "ss".
import net from 'node:net';
import { parseFirstServer, type HostAndPort } from './address';

/** A login given as a parameter, as in `?password=` or `;User Id=`. Its value can hold anything. */
const loginParameter = /[?&;,\s]\s*(user(name| id)?|uid|\w*password|pwd)\s*=/i;

/** The authority ends at a path, a query, a fragment, or a JDBC property such as `;encrypt=`. */
const endOfAuthority = /[/?#]|;\s*[\w .-]+=|;$/;

/**
 * The path of a scoped package in an npm registry, as in /repository/npm/@scope/name. The scope may
 * have no dot and no port, so that it looks as little like a host as it can.
 */
const scopedPackagePath = /^(\/[a-z\d._-]+)*\/@[\w-]+(\/|%2[fF])[^@]*$/;

const loginOf = (text: string): string => text.slice(0, text.lastIndexOf('@') + 1);
const afterLogin = (text: string): string => text.slice(loginOf(text).length);
const authorityOf = (text: string): string => text.split(endOfAuthority, 1)[0]!;

/**
 * Whether the text before an @ has the shape of USER[:PASSWORD]. If it has not, the whole is in
 * some other syntax, such as a command line or a line of .pgpass, and the @ may be inside a
 * password.
 */
export function isLogin(text: string, scheme?: string): boolean {
  // A host and a port with more fields after them, as in db:5432:name:app:P@ss.
  if (/^(\[[^\]]*\]|[^:]+):(\d+|\*)[\s,;:]/.test(text)) return false;
  if (!scheme && /\s/.test(text)) return false;
  // LDAP's users have names such as cn=admin,dc=corp.
  const notInUserName = scheme?.startsWith('ldap') ? /[\s;]/ : /[\s;,=]/;
  // A Windows account, such as CORP\John Smith, may have spaces in its name.
  const user = text.split(':', 1)[0]!;
  return /^[\w.-]+\\[\p{L}\d._ -]+$/u.test(user) || !notInUserName.test(user);
}

/**
 * Decides whether an @ after the authority is part of the path or the query. If it is not, it may
 * end a login, and what looks like the authority is then a user name and the start of a password.
 */
function isAtSignInPath(authority: string, tail: string, scheme: string | undefined): boolean {
  // pip and npm name a git revision in this way.
  if (scheme?.startsWith('git+') && /^[^@]*\.git@[^@]*$/.test(tail)) return true;
  if (authority.includes('@')) return false;

  // No user is called localhost or has an IP address for a name, so this is the host.
  const name = authority.replace(/:\d+$/, '');
  if (name === 'localhost' || net.isIPv4(name) || /^\[[\da-f:.]+\]$/i.test(name)) return true;

  // A user name such as first.last looks like a domain name. So, with the exceptions below, a
  // domain name counts as the host only if it has no port, which could be the start of a password.
  if (!/^[\w.-]+\.[a-z][a-z\d-]+$/i.test(name)) return false;
  // The URL of a scoped npm package, https://host.test:4873/@scope/name, may have a port. A
  // password is misread here only if it is a number from 443 up, followed by a path that ends in a
  // slash.
  const port = Number(authority.slice(name.length + 1));
  if (scheme === 'https' && port >= 443 && scopedPackagePath.test(tail)) return true;
  if (scheme) return name === authority;
  // Without a scheme, the text may also be Oracle's user/password@host. So the @ is accepted only
  // in a query, or where it starts an npm scope.
  return (name === authority && tail.startsWith('?')) || /^\/@[\w.-]+\/[^@]*$/.test(tail);
}

/** `rest` is what follows `scheme://`. Returns undefined if there is no host, or it is in doubt. */
export function serverInUrl(rest: string, scheme: string | undefined): HostAndPort | undefined {
  const text = rest.split(loginParameter, 1)[0]!;
  const login = loginOf(text);
  // This is some other syntax for parameters, such as MySQL's (host=db,password=P@ss).
  if (/(password|pwd)\s*=/i.test(login)) return undefined;
  // There is an @ both before and after a parameter such as `?password=`. A URL has only one login,
  // so that "parameter" may be inside the password, and either @ could be the one that ends it.
  if (login && rest.includes('@', text.length)) return undefined;

  const authority = authorityOf(text);
  const tail = text.slice(authority.length);
  if (!isLogin(loginOf(authority), scheme)) return undefined;
  const server = parseFirstServer(afterLogin(authority));
  if (!tail.includes('@')) return server;
  if (server) return isAtSignInPath(authority, tail, scheme) ? server : undefined;

  // The authority is not valid, so a password with a / ? or # in it has probably cut it short. The
  // host then follows the @, provided that there is only one, and that it is not in a parameter.
  const isClear = authority.includes(':') && !/[@=]/.test(login.slice(authority.length, -1));
  return isClear && isLogin(login, scheme)
    ? parseFirstServer(authorityOf(afterLogin(text)))
    : undefined;
}
