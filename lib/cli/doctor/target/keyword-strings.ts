// Finds the server in a connection string of keyword=value pairs. There are two syntaxes:
//   ADO.NET and ODBC   Server=db,1433;User Id=sa;Password="a;b"
//   libpq              host=db port=5432 password='a b'
import { parseFirstServer, type HostAndPort } from './address';

export interface KeywordServer extends HostAndPort {
  /** The URL scheme of the database that such a string is most likely for. */
  scheme: 'postgres' | 'sqlserver';
}

/** Each pattern matches one pair with its separator, and captures the keyword and the value. */
const syntaxes = [
  /([a-z][\w ]*)=\s*("(?:[^"]|"")*"|'(?:[^']|'')*'|\{(?:[^}]|\}\})*\}|(?![\s"'{])[^;]*)\s*(?:;[\s;]*|$)/giy,
  /([a-z]\w*)\s*=\s*('(?:[^'\\]|\\.)*'|(?![\s'])(?:[^\s\\]|\\.)*)(?:\s+|$)/gisy,
];

/** PostgreSQL's clients write `host`. The others are SQL Server's synonyms. */
const hostKeyword = /^(host|server|data source|(network )?address|addr)$/;
const anyHostKeyword = /\b(host|server|data source|address|addr)\s*=/gi;

export const isKeywordString = (text: string): boolean => /^[a-z][\w ]*=/i.test(text);

/** Returns no pairs unless the whole text is in this syntax. */
function pairsIn(text: string, syntax: RegExp): Array<{ keyword: string; value: string }> {
  const matches = [...text.matchAll(syntax)];
  if (matches.map(([whole]) => whole).join('') !== text) return [];
  return matches.map(([, keyword = '', value = '']) => ({
    keyword: keyword.trim().toLowerCase(),
    value: value.trim().replace(/^["'{](.*).$/s, '$1'),
  }));
}

function serverIn(text: string, syntax: RegExp): KeywordServer | undefined {
  const pairs = pairsIn(text, syntax);
  const host = pairs.find(({ keyword }) => hostKeyword.test(keyword));
  const ports = pairs.filter(({ keyword }) => keyword === 'port');
  if (!host || ports.length > 1) return undefined;

  // SQL Server allows a protocol before the name, and has two short names for this machine.
  const name = host.value.replace(/^tcp:/i, '').replace(/^(\.|\(local\))(?=$|[\\,])/i, 'localhost');
  const server = parseFirstServer(name);
  // libpq takes a list of ports, with one for each host.
  const [, digits] = /^(\d+)(,[\d,]*)?$/.exec(ports[0]?.value ?? '') ?? [];
  const isPortValid = !ports[0] || (Number(digits) > 0 && Number(digits) <= 65535);
  if (!server || !isPortValid) return undefined;
  const port = server.port ?? (digits ? Number(digits) : undefined);
  return { host: server.host, port, scheme: host.keyword === 'host' ? 'postgres' : 'sqlserver' };
}

/** Returns undefined if the text names no host, or if a password could be mistaken for it. */
export function serverInKeywordString(text: string): KeywordServer | undefined {
  // If a host keyword appears twice, one of them may be inside a password that lacks its quotes.
  if (text.match(anyHostKeyword)?.length !== 1) return undefined;
  // If the text is valid in both syntaxes, they must agree on the server.
  const [first, second = first] = syntaxes.flatMap((syntax) => serverIn(text, syntax) ?? []);
  return first?.host === second?.host && first?.port === second?.port ? first : undefined;
}
