// Windows' trust for one connection, by way of its arguments.
import tls = require('node:tls');
import type { ConnectionOptions, SecureContext, TLSSocket } from 'node:tls';
import { isWindows } from '../store/addon';
import type { Settings } from '../trust/verdict';
import { Connection } from './connection';
import { contextFor, fillingOf, hasOwnConditions, isPopulated, type Owner } from './contexts';
import { warnOfNoVerdicts } from './errors';
import { missingPrivateName } from './node-internals';
import { wasIssued } from './sessions';

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** Where `tls.connect` finds the options that have the last word. */
function optionsIndex(args: unknown[]): number | undefined {
  return [1, 2, 0].find((index) => isObject(args[index]));
}

export function optionsOf(args: unknown[]): ConnectionOptions {
  const last = optionsIndex(args);
  return { ...(isObject(args[0]) && args[0]), ...(last && (args[last] as object)) };
}

export function withOptions(args: unknown[], changes: ConnectionOptions): unknown[] {
  const index = optionsIndex(args);
  if (index !== undefined) return args.with(index, { ...(args[index] as object), ...changes });
  return args.toSpliced(typeof args[1] === 'string' ? 2 : 1, 0, changes);
}

/** For a connection without Windows' trust, which must not resume a session that this trust admitted. */
export function withoutIssuedSession(args: unknown[]): unknown[] {
  const { session, secureContext } = optionsOf(args);
  const hasOurTrust = isObject(secureContext) && isPopulated(secureContext);
  const isIssued = !!session && wasIssued(session);
  return isIssued && !hasOurTrust ? withOptions(args, { session: undefined }) : args;
}

/** Whether sockets can be made to wait for Windows. Warns once where they cannot. */
export function canWait(): boolean {
  const missing = isWindows && missingPrivateName();
  if (missing) warnOfNoVerdicts(`lacks Node's private name ${missing}`);
  return isWindows && !missing;
}

/** A populated context for these options; undefined where the caller chose whom to trust. */
export function contextUnlessOwn(
  options: ConnectionOptions,
  owner: Owner,
): SecureContext | undefined {
  if (options.ca || options.secureContext) return undefined;
  const complete = { ciphers: tls.DEFAULT_CIPHERS, ...options };
  const context = contextFor(complete, (observed) => tls.createSecureContext(observed), owner);
  return isPopulated(context) ? context : undefined;
}

/** The options to connect with, and what to attach to the socket. */
export function prepare(
  secureContext: SecureContext,
  options: ConnectionOptions,
  settings: Settings,
  mayWait: boolean,
): { changes: ConnectionOptions; connection: Connection } {
  const connection = new Connection(fillingOf(secureContext), settings, {
    hasOwnConditions: hasOwnConditions(options, secureContext),
    mayWait,
  });
  const session =
    options.session && connection.admitSession(options.session) ? options.session : undefined;
  return { changes: { secureContext, session }, connection };
}

export function connectWith(
  context: SecureContext | undefined,
  args: unknown[],
  open: (...args: unknown[]) => TLSSocket,
  settings: Settings,
  mayWait: boolean,
): TLSSocket {
  if (!context) return open(...withoutIssuedSession(args));
  const { changes, connection } = prepare(context, optionsOf(args), settings, mayWait);
  const socket = open(...withOptions(args, changes));
  connection.attach(socket);
  return socket;
}
