// Windows' trust for one connection, by way of its arguments.
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { isWindows } from '../../platform';
import type { Settings } from '../../trust/verdict';
import { Connection } from '../connection';
import { isOurs } from '../fill/contexts';
import type { Filling } from '../fill/filling';
import { warnOfNoVerdicts } from '../judge/errors';
import { wasIssued } from '../judge/sessions';
import { missingPrivateName } from '../node-internals';

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** Where `tls.connect` finds the options that have the last word. */
function optionsIndex(args: unknown[]): number | undefined {
  return [1, 2, 0].find((index) => isObject(args[index]));
}

export function optionsOf(args: unknown[]): ConnectionOptions {
  const last = optionsIndex(args);
  return { ...(isObject(args[0]) && args[0]), ...(last && (args[last] as object)) };
}

function withOptions(args: unknown[], changes: ConnectionOptions): unknown[] {
  const index = optionsIndex(args);
  if (index !== undefined) return args.with(index, { ...(args[index] as object), ...changes });
  return args.toSpliced(typeof args[1] === 'string' ? 2 : 1, 0, changes);
}

/** For a connection without Windows' trust, which must not resume a session that this trust admitted. */
export function withoutIssuedSession(args: unknown[]): unknown[] {
  const { session, secureContext } = optionsOf(args);
  const isIssued = !!session && wasIssued(session);
  return isIssued && !isOurs(secureContext) ? withOptions(args, { session: undefined }) : args;
}

/** Whether sockets can be made to wait for Windows. Warns once where they cannot. */
export function canWait(): boolean {
  const missing = isWindows && missingPrivateName();
  if (missing) warnOfNoVerdicts(`lacks Node's private name ${missing}`);
  return isWindows && !missing;
}

/** The options to connect with, and what to attach to the socket. */
export function prepare(
  filling: Filling,
  options: ConnectionOptions,
  settings: Settings,
  mayWait: boolean,
): { changes: ConnectionOptions; connection: Connection } {
  // Another runtime may read the context at once, and over a stream the handshake begins at once.
  if (!mayWait || options.socket) filling.fill();
  const connection = new Connection(filling, settings, mayWait, options.secureContext);
  const session =
    options.session && connection.admitSession(options.session) ? options.session : undefined;
  return { changes: { secureContext: filling.context, session }, connection };
}

export function connectWith(
  filling: Filling | undefined,
  args: unknown[],
  open: (...args: unknown[]) => TLSSocket,
  settings: Settings,
  mayWait: boolean,
): TLSSocket {
  if (!filling) return open(...withoutIssuedSession(args));
  const { changes, connection } = prepare(filling, optionsOf(args), settings, mayWait);
  const socket = open(...withOptions(args, changes));
  connection.attach(socket);
  return socket;
}
