// Reads HTTPS_PROXY and NO_PROXY, and tolerates the usual typing mistakes in them. The proxy's
// password is returned in `login` only, which must never be printed.
import net from 'node:net';
import { addressOf, parseHostAndPort, unquoted, type Address } from './address';
import { isLogin } from './urls';

export interface Proxy extends Address {
  scheme: string;
  /** The proxy's URL without the login, which is safe to print. */
  origin: string;
  /** `user:password` */
  login?: string;
}

/** Decodes percent escapes. A % that starts no valid escape is kept as it is. */
function unescaped(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes;
    }
  });
}

/**
 * Returns undefined if the value is not a proxy's URL. Such a URL has no path, so everything before
 * the last @ is the login, whatever characters it has.
 */
export function parseProxy(value: string): Proxy | undefined {
  const [, written = 'http', login, server = ''] =
    /^(?:([a-z][a-z\d]*):\/\/)?(?:(.*)@)?([^/?#]*)/is.exec(unquoted(value)) ?? [];
  // In another syntax, such as HOST:PORT:USER:PASSWORD, the @ may be inside the password.
  if (login && (!isLogin(login, written) || /password=/i.test(login))) return undefined;
  const found = parseHostAndPort(server);
  if (!found) return undefined;
  const scheme = written.toLowerCase();
  const address = { host: found.host, port: found.port ?? (scheme === 'https' ? 443 : 80) };
  const { protocol, host } = new URL(`${scheme}://${addressOf(address)}`);
  return {
    ...address,
    scheme,
    origin: `${protocol}//${host}`,
    login: login && unescaped(login.includes(':') ? login : `${login}:`),
  };
}

function matches({ host, port }: Address, entry: string): boolean {
  const [, range, bits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (range && net.isIP(range) && net.isIP(range) === net.isIP(host)) {
    const family = net.isIPv6(range) ? 'ipv6' : 'ipv4';
    const subnet = new net.BlockList();
    subnet.addSubnet(range, Math.min(Number(bits), family === 'ipv6' ? 128 : 32), family);
    return subnet.check(host, family);
  }
  const exempt = parseHostAndPort(entry.replace(/^https?:\/\/|\/$/gi, '').replace(/^\*?\./, ''));
  if (!exempt || (exempt.port ?? port) !== port) return false;
  return exempt.host === '*' || host === exempt.host || host.endsWith(`.${exempt.host}`);
}

/** Whether `list`, which is written like NO_PROXY, says to reach this server without the proxy. */
export function isExempt(server: Address, list: string): boolean {
  return list.split(/[\s,;"']+/).some((entry) => matches(server, entry));
}

export const exemptionsIn = (env: NodeJS.ProcessEnv): string => env.no_proxy || env.NO_PROXY || '';

/** The value of HTTPS_PROXY, or an empty string if it is unset or NO_PROXY exempts this server. */
export function proxyValueFor(server: Address, env: NodeJS.ProcessEnv): string {
  const value = env.https_proxy || env.HTTPS_PROXY || '';
  return unquoted(value) && !isExempt(server, exemptionsIn(env)) ? value : '';
}
