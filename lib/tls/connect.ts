// Gives Windows' trust to one connection, by changing the arguments of tls.connect().
import tls = require('node:tls');
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { isWindows } from '../host/platform';
import { usableTrust } from '../trust/current';
import type { VerifySettings } from '../trust/options';
import { Connection } from './connection';
import type { ClientContext } from './context/client-context';
import { ProgramContext } from './context/program-context';
import { contextFor, isOurContext } from './context/shared';
import { warnOfNoFallback } from './errors';
import { missingPrivateName } from './internals/private-names';
import { isOurSession } from './sessions';

type Connect = (...args: unknown[]) => TLSSocket;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** tls.connect() takes options in three positions. This finds the ones that take precedence. */
function optionsIndex(args: unknown[]): number | undefined {
  return [1, 2, 0].find((index) => isObject(args[index]));
}

/** The options that tls.connect() would use, given these arguments. */
export function optionsOf(args: unknown[]): ConnectionOptions {
  const last = optionsIndex(args);
  return { ...(isObject(args[0]) && args[0]), ...(last && (args[last] as object)) };
}

function withOptions(args: unknown[], changes: ConnectionOptions): unknown[] {
  const index = optionsIndex(args);
  if (index !== undefined) return args.with(index, { ...(args[index] as object), ...changes });
  return args.toSpliced(typeof args[1] === 'string' ? 2 : 1, 0, changes);
}

/** A connection without Windows' trust must not resume a session that this trust has accepted. */
export function withoutOurSession(args: unknown[]): unknown[] {
  const { session, secureContext } = optionsOf(args);
  const mustNotResume = !!session && isOurSession(session) && !isOurContext(secureContext);
  return mustNotResume ? withOptions(args, { session: undefined }) : args;
}

/** Whether this runtime's sockets can be made to wait for Windows. It warns once if they cannot. */
export function socketsCanWait(): boolean {
  const missing = isWindows && missingPrivateName();
  if (missing) warnOfNoFallback(`lacks Node's private name ${missing}`);
  return isWindows && !missing;
}

/** Returns the options to override, and the Connection to attach to the socket once it exists. */
export function prepareConnection(
  context: ClientContext,
  options: ConnectionOptions,
  settings: VerifySettings,
  canWait: boolean,
): { changes: ConnectionOptions; connection: Connection } {
  const programContext = options.secureContext && new ProgramContext(options.secureContext);
  const connection = new Connection(context, settings, canWait, programContext || undefined);
  const session =
    options.session && connection.sessions.admit(options.session) ? options.session : undefined;
  return { changes: { secureContext: context.secureContext, session }, connection };
}

/** Calls `open` with Windows' trust or, if `context` is undefined, with the program's own. */
export function connectWith(
  context: ClientContext | undefined,
  args: unknown[],
  open: Connect,
  settings: VerifySettings,
  canWait: boolean,
): TLSSocket {
  if (!context) return open(...withoutOurSession(args));
  const { changes, connection } = prepareConnection(context, optionsOf(args), settings, canWait);
  const socket = open(...withOptions(args, changes));
  connection.attach(socket);
  return socket;
}

/** The work behind this package's connect(). As an explicit call, it throws if there are no stores. */
export function connect(args: unknown[], settings: VerifySettings): TLSSocket {
  const context = contextFor(optionsOf(args));
  if (context) usableTrust();
  return connectWith(context, args, tls.connect as Connect, settings, socketsCanWait());
}
