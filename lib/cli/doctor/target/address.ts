// Host names and ports, as people write them in URLs and in variables.
import net from 'node:net';

export interface Address {
  host: string;
  port: number;
}

export function addressOf({ host, port }: Address): string {
  return net.isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Removes the quotes that cmd.exe leaves in a value, or an email's angle brackets on a URL. */
export function unquoted(text: string): string {
  return text
    .trim()
    .replace(/^(["'])(.*)\1$|^<(.*)>$/s, '$2$3')
    .trim();
}

export interface HostAndPort {
  host: string;
  port?: number;
}

/** Returns the host, normalised as in a URL, and the port if the text has one. */
export function parseHostAndPort(text: string): HostAndPort | undefined {
  // SQL Server's tools write the port after a comma.
  const [, name = '', digits] = net.isIPv6(text)
    ? [text, `[${text}]`]
    : (/^(\[.*\]|[^:,]+)(?:[:,](\d*))?$/.exec(text) ?? []);
  const port = digits ? Number(digits) : undefined;
  if (!URL.canParse(`https://${name}`) || port === 0 || (port ?? 0) > 65535) return undefined;
  return { host: new URL(`https://${name}`).hostname.replace(/^\[|\]$/g, ''), port };
}

/**
 * Like parseHostAndPort(), for the server in a connection string. It takes the first of several
 * servers, drops the name of a SQL Server instance, and allows only the characters of a host name.
 */
export function parseFirstServer(text: string): HostAndPort | undefined {
  const list = text.replace(/,\s+/g, ',');
  if (/[\s/?#@;=]/.test(list)) return undefined;
  const first = list.split(/,(?!\d+$)/)[0]!.replace(/\\[\w$]*/, '');
  const server = first.includes('\\') ? undefined : parseHostAndPort(first);
  return server && (net.isIPv6(server.host) || /^\w[\w.-]*$/.test(server.host))
    ? server
    : undefined;
}
