// The way to a server: straight, or through the proxy that the environment names.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import net, { type Socket } from 'node:net';
import { Agent } from '../api';
import { UsageError } from './command';

export interface Target {
  host: string;
  port: number;
}

const withoutBrackets = (host: string): string => host.replace(/^\[|\]$/g, '');

export function addressOf({ host, port }: Target): string {
  return net.isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

export function parseTarget(text: string): Target {
  const hasScheme = text.includes('://');
  const written = hasScheme ? text : `https://${net.isIPv6(text) ? `[${text}]` : text}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (!url?.hostname || url.port === '0')
    throw new UsageError(`"${text}" is not a URL or HOST[:PORT].`);
  const isWeb = ['https:', 'wss:'].includes(url.protocol);
  if (['http:', 'ws:'].includes(url.protocol) || (!isWeb && !url.port)) {
    throw new UsageError(
      `${url.protocol}// names no TLS port. Give an https:// URL, or HOST:PORT.`,
    );
  }
  return { host: withoutBrackets(url.hostname), port: Number(url.port || 443) };
}

function isExempt({ host, port }: Target, entry: string): boolean {
  const [, range, bits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (range && net.isIP(range) && net.isIP(range) === net.isIP(host)) {
    const family = net.isIPv6(range) ? 'ipv6' : 'ipv4';
    const subnet = new net.BlockList();
    subnet.addSubnet(range, Math.min(Number(bits), family === 'ipv6' ? 128 : 32), family);
    return subnet.check(host, family);
  }
  const [, name = entry, onlyPort] = net.isIPv6(entry) ? [] : (/^(.+):(\d+)$/.exec(entry) ?? []);
  if (onlyPort && Number(onlyPort) !== port) return false;
  const domain = withoutBrackets(name.toLowerCase()).replace(/^\*?\./, '');
  return name === '*' || host === domain || host.endsWith(`.${domain}`);
}

export function proxyFor(target: Target, env: NodeJS.ProcessEnv): URL | undefined {
  const value = (env.https_proxy || env.HTTPS_PROXY)?.trim();
  const exemptions = (env.no_proxy || env.NO_PROXY || '').split(/[\s,;]+/).filter(Boolean);
  if (!value || exemptions.some((entry) => isExempt(target, entry))) return undefined;
  const written = value.includes('://') ? value : `http://${value}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  // The value is not shown, because it may hold a password.
  if (!url || !/^https?:$/.test(url.protocol))
    throw new Error('HTTPS_PROXY is not an http:// or https:// URL.');
  return url;
}

async function tunnel(target: Target, proxy: URL, signal: AbortSignal): Promise<Socket> {
  const headers: http.OutgoingHttpHeaders = { host: addressOf(target) };
  if (proxy.username) {
    const credentials = decodeURIComponent(`${proxy.username}:${proxy.password}`);
    headers['proxy-authorization'] = `Basic ${Buffer.from(credentials).toString('base64')}`;
  }
  const host = withoutBrackets(proxy.hostname);
  const options = {
    host,
    port: proxy.port,
    method: 'CONNECT',
    path: addressOf(target),
    headers,
    signal,
  };
  // The proxy's own certificate is always checked, because it may be sent a password.
  const verified = {
    agent: new Agent(),
    servername: net.isIP(host) ? '' : host,
    rejectUnauthorized: true,
  };
  const request =
    proxy.protocol === 'https:'
      ? https.request({ ...options, ...verified })
      : http.request(options);
  const [response, socket] = (await once(request.end(), 'connect')) as [
    http.IncomingMessage,
    Socket,
  ];
  if (response.statusCode === 200) return socket;
  socket.destroy();
  throw new Error(`the proxy answered ${response.statusCode} ${response.statusMessage}`);
}

export async function openSocket(
  target: Target,
  proxy: URL | undefined,
  signal: AbortSignal,
): Promise<Socket> {
  if (proxy) return tunnel(target, proxy, signal);
  const socket = net.connect({ ...target, signal });
  await once(socket, 'connect');
  return socket;
}
