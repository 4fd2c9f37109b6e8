// Opens a tunnel through an HTTP proxy with CONNECT, and explains the proxy's answer if it refuses.
import { once } from 'node:events';
import http from 'node:http';
import type { Socket } from 'node:net';
import { codeOf } from '../../../host/diagnostics';
import { addressOf, type Address } from '../target/address';
import { describeError, DiagnosedFailure } from './failure';
import { found, type Diagnosis } from '../findings';
import type { Proxy } from '../target/proxy-variables';

function diagnoseAnswer(response: http.IncomingMessage, proxy: Proxy, server: string): Diagnosis {
  const { statusCode = 0 } = response;
  // The proxy's own status text is not shown, because it may repeat the login.
  const answer = `${statusCode} ${http.STATUS_CODES[statusCode] ?? ''}`.trim();
  const facts = { proxy: proxy.origin, answer, server };
  if ([502, 503, 504].includes(statusCode)) return found('proxy-cannot-reach', facts);
  if (statusCode !== 407) return found('proxy-refuses', facts);

  const challenges = (response.headers['proxy-authenticate'] ?? '').replace(/"[^"]*"/g, '');
  const offered = ['Negotiate', 'Kerberos', 'NTLM', 'Digest', 'Bearer', 'Basic'].filter((method) =>
    new RegExp(`(^|,)\\s*${method}(?![\\w=-])`, 'i').test(challenges),
  );
  if (offered.length > 0 && !offered.includes('Basic'))
    return found('proxy-login-method', { ...facts, methods: offered.join(' or ') });
  return found(proxy.login ? 'proxy-login-refused' : 'proxy-login-missing', facts);
}

/** Asks the proxy at the other end of `socket` to connect it to the server. */
export async function tunnel(
  socket: Socket,
  proxy: Proxy,
  server: Address,
  signal: AbortSignal,
): Promise<void> {
  const path = addressOf(server);
  const headers: http.OutgoingHttpHeaders = { host: path };
  if (proxy.login)
    headers['proxy-authorization'] = `Basic ${Buffer.from(proxy.login).toString('base64')}`;
  const createConnection = (): Socket => socket;
  const request = http.request({ method: 'CONNECT', path, headers, signal, createConnection });
  const [response, , head] = (await once(request.end(), 'connect').catch((error: unknown) => {
    const facts = { proxy: proxy.origin, server: path, error: describeError(error) };
    throw new DiagnosedFailure(
      found(codeOf(error) === 'ABORT_ERR' ? 'proxy-silent' : 'not-a-proxy', facts),
    );
  })) as [http.IncomingMessage, Socket, Buffer];
  if (!String(response.statusCode).startsWith('2'))
    throw new DiagnosedFailure(diagnoseAnswer(response, proxy, path));
  // The server's greeting, as in SMTP, may have arrived in one packet with the proxy's answer.
  if (head.length > 0) socket.unshift(head);
}
