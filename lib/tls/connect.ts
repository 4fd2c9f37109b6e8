// Gives Windows' trust to one connection, by changing the arguments of tls.connect().
import tls = require('node:tls');
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { isWindows } from '../host/platform';
import type { FindLogin } from '../identity/rules-choice';
import { usableTrust } from '../trust/current';
import type { VerifySettings } from '../trust/options';
import type { Mode } from './connection';
import type { ClientContext } from './context/client-context';
import { ProgramContext } from './context/program-context';
import { contextFor, isOurContext } from './context/shared';
import { warnOfNoFallback } from './errors';
import { missingPrivateName } from './internals/private-names';
import { withLogin, type ClientSettings } from './login';
import { isOurSession } from './sessions';
import { setUpConnection, type ConnectionSetup } from './setup';

type Connect = (...args: unknown[]) => TLSSocket;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** tls.connect() takes options in three positions. This finds the ones that take precedence. */
function optionsIndex(args: unknown[]): number | undefined {
  return [1, 2, 0].find((index) => isObject(args[index]));
}

/** The options that tls.connect() would use, given these arguments. */
export function optionsOf(args: unknown[]): ConnectionOptions {
  const last = optionsIndex(args);
  const [first, host] = args;
  // Node takes anything for a port that is neither an object nor the name of a pipe.
  const isPort = !isObject(first) && (typeof first !== 'string' || Number(first) >= 0);
  return {
    ...(isObject(first) && first),
    ...(isPort && typeof host === 'string' && { host }),
    ...(last && (args[last] as object)),
  };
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

/** The mode of the sockets of connect() and Agent. It warns once if they cannot wait for Windows. */
export function bestMode(): Mode {
  const missing = isWindows && missingPrivateName();
  if (missing) warnOfNoFallback(`lacks Node's private name ${missing}`);
  return isWindows && !missing ? 'paused' : 'at-secureConnect';
}

/** Returns the options to override, and the setup to attach to the socket once it exists. */
export function prepareConnection(
  context: ClientContext,
  { secureContext, session }: ConnectionOptions,
  settings: VerifySettings,
  mode: Mode,
): { changes: ConnectionOptions; setup: ConnectionSetup } {
  const programContext = secureContext ? new ProgramContext(secureContext) : undefined;
  const setup = setUpConnection(context, settings, mode, programContext);
  const admitted = session && setup.admitSession(session) ? session : undefined;
  return { changes: { secureContext: setup.context, session: admitted }, setup };
}

/** Calls `open` with Windows' trust or, if `context` is undefined, with the program's own. */
export function connectWith(
  context: ClientContext | undefined,
  args: unknown[],
  open: Connect,
  settings: VerifySettings,
  mode: Mode,
): TLSSocket {
  if (!context) return open(...withoutOurSession(args));
  const { changes, setup } = prepareConnection(context, optionsOf(args), settings, mode);
  // The caller gets the socket at once, and could start its handshake by putting another on top.
  setup.addCAsNow();
  const socket = open(...withOptions(args, changes));
  setup.attach(socket);
  return socket;
}

/** Calls `open` with the certificate of the rule that names the host, if there is one. */
export function connectWithLogin(
  findLogin: FindLogin | undefined,
  args: unknown[],
  open: Connect,
): TLSSocket {
  return withLogin(findLogin, optionsOf(args), (changes) => open(...withOptions(args, changes)));
}

/** The work behind this package's connect(). As an explicit call, it throws if there are no stores. */
export function connect(given: unknown[], settings: ClientSettings): TLSSocket {
  return connectWithLogin(settings.findLogin, given, (...args) => {
    const context = contextFor(optionsOf(args));
    if (context) usableTrust();
    return connectWith(context, args, tls.connect as Connect, settings, bestMode());
  });
}
