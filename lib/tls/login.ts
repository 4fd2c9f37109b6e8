// Gives a connection the client certificate of the rule that names its host, and keeps the sessions
// of such connections apart from all others.
import { Buffer } from 'node:buffer';
import { constants, createHash } from 'node:crypto';
import { errorMonitor } from 'node:events';
import type { RequestOptions } from 'node:https';
import { isIP, Socket } from 'node:net';
import tls = require('node:tls');
import type { Duplex } from 'node:stream';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { codeOf } from '../host/diagnostics';
import { nextTurn } from '../host/runtime';
import type { FindLogin, Login } from '../identity/rules-choice';
import type { VerifySettings } from '../trust/options';
import { hostOf } from './internals/sockets';

/** The checked options of install(), Agent or connect(). */
export interface ClientSettings extends VerifySettings {
  /** Undefined where there are no rules. */
  findLogin?: FindLogin;
}

/** The name that Node will check the server's certificate for, unless that is not the server's name. */
function checkedName({ servername, host, socket }: ConnectionOptions): unknown {
  if (servername || host || !socket) return servername || host || 'localhost';
  // An agent sets an empty `servername` for an IP address. If the socket is a tunnel to that address,
  // Node then takes the proxy's name for the server's.
  return servername === '' ? undefined : hostOf(socket);
}

/** Node takes headers as an object, as pairs, or as one list of names and values. */
function hasHostHeader({ headers }: RequestOptions): boolean {
  const names: unknown[] = Array.isArray(headers) ? headers.flat() : Object.keys(headers ?? {});
  return names.some((name) => /^host$/i.test(String(name)));
}

/**
 * The name of the host that the connection goes to. It need not be the one that Node checks, because
 * agents take `servername` from the Host header, also in a request to a proxy. Without such a header,
 * an address beside a `servername` only does the work of DNS. It is null if the host is not known.
 */
function destinationOf(options: RequestOptions, checked: string): string | null {
  // Some agents that open a tunnel leave only `hostname`, and https-proxy-agent may leave neither.
  const host = String(options.host || options.hostname || '') || null;
  if (options.method === 'CONNECT' || hasHostHeader(options)) return host;
  return !host || isIP(host) || host === 'localhost' ? checked : host;
}

function loginFor(options: ConnectionOptions, find: FindLogin): Login | undefined {
  const { cert, pfx, secureContext, clientCertEngine } = options;
  if (cert || pfx || secureContext || clientCertEngine) return undefined;
  const name = checkedName(options);
  return typeof name === 'string' ? find(name, destinationOf(options, name)) : undefined;
}

/**
 * A resumed session is logged in as its first handshake was, and agents offer sessions without regard
 * to our rules. So each certificate gets a session id context that starts with this mark. OpenSSL
 * copies that into the session, does not send it, and fails a handshake that resumes under another.
 */
const mark = 'win-ca-store:';

/** It has 32 bytes, which is the most that OpenSSL takes. */
function sessionIdContextOf(cert: string): string {
  return (mark + createHash('sha256').update(cert).digest('base64')).slice(0, 32);
}

function mayOffer({ session, sessionIdContext }: ConnectionOptions): boolean {
  const bytes = typeof session === 'string' ? Buffer.from(session, 'latin1') : session;
  if (!Buffer.isBuffer(bytes)) return true;
  const isLogin = String(sessionIdContext).startsWith(mark);
  return isLogin ? bytes.includes(sessionIdContext!) : !bytes.includes(mark);
}

/** What the program has limited stays as limited. */
function changesFor({ options: { cert, key, ...limits } }: Login, own: ConnectionOptions): object {
  // `maxVersion` would replace a lower one of the program's, and Node refuses it beside `secureProtocol`.
  const secureOptions = (own.secureOptions ?? 0) | constants.SSL_OP_NO_TLSv1_3;
  return {
    cert,
    key,
    sessionIdContext: sessionIdContextOf(cert),
    ...(limits.maxVersion && { secureOptions }),
    ...(limits.sigalgs && !own.sigalgs && { sigalgs: limits.sigalgs }),
  };
}

/**
 * A socket that sends nothing, and fails as it would for an unknown host. Libraries call tls.connect()
 * in event listeners, where an exception would end the process.
 */
function failingSocket(error: unknown, transport: Duplex | undefined): TLSSocket {
  // With a `ca`, no store is read for it.
  const socket = tls.connect({ socket: new Socket(), ca: [] });
  // The owner of the transport may have left its errors to the TLS socket.
  transport?.on('error', () => undefined);
  socket.once('close', () => transport?.destroy());
  // Agents add their listeners some ticks later.
  void nextTurn().then(() => socket.destroy(error as Error));
  return socket;
}

let isAnyMarked = false;

/** Whether there may be sessions that were made with a rule's certificate. */
export function hasLoggedIn(): boolean {
  return isAnyMarked;
}

/** Calls `open` with the options to override. `find` is undefined where there are no rules. */
export function withLogin<Opened extends Duplex | null | undefined>(
  find: FindLogin | undefined,
  options: ConnectionOptions,
  open: (changes: ConnectionOptions) => Opened,
): Opened | TLSSocket {
  let login: Login | undefined;
  try {
    login = find && loginFor(options, find);
  } catch (error) {
    return failingSocket(error, options.socket);
  }
  const changes = login ? changesFor(login, options) : {};
  const isOffered = mayOffer({ ...options, ...changes });
  const socket = open(isOffered ? changes : { ...changes, session: undefined });
  if (!login) return socket;
  isAnyMarked = true;
  // Node reports a failed handshake as EPROTO if the program has already written.
  socket?.once(errorMonitor, (error) => {
    if (/^(ERR_SSL_|EPROTO)/.test(codeOf(error) ?? '')) login.noteFailure();
  });
  return socket;
}
