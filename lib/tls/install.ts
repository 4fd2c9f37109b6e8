// Makes every client connection of this thread use Windows' trust, in the best way that the host allows.
import { syncBuiltinESMExports } from 'node:module';
import tls = require('node:tls');
import type { SecureContext, SecureContextOptions, TLSSocket } from 'node:tls';
import { trouble } from '../diagnostics';
import { isWindows } from '../store/addon';
import type { Settings } from '../trust/verdict';
import { canWait, connectWith, contextUnlessOwn, optionsOf, withoutIssuedSession } from './connect';
import { Connection } from './connection';
import { contextFor, fillingOf, hasOwnConditions, isPopulated, populatedTwin } from './contexts';
import { replaceDefaultRoots } from './default-roots';
import { warnOfNoVerdicts } from './errors';
import { filterSetSession, interceptClientSockets, missingPrivateName } from './node-internals';
import type { SocketPlan } from './node-internals';
import { allOrNone, wrapMethod, type Undo } from './patch';
import { startRecording } from './recipes';
import { hasIssuedSessions, wasIssued } from './sessions';

/** Kept on the global object, so that two copies of the package make one installation. */
interface Installation {
  settings: Settings;
  undo: Undo;
}

const slot = Symbol.for('win-ca-store.installation');
const shared = globalThis as { [slot]?: Installation };

const nothingToUndo: Undo = () => undefined;

export function installedSettings(): Settings | undefined {
  return shared[slot]?.settings;
}

/** Only for speed: tls.connect is handed a shared context, and makes none that goes unused. */
function shareContexts(): Undo | undefined {
  let isConnecting = false;
  const undo = allOrNone([
    wrapMethod(tls, 'connect', (call, args) => {
      isConnecting = true;
      try {
        return call(...args);
      } finally {
        isConnecting = false;
      }
    }),
    wrapMethod<unknown, SecureContext>(tls, 'createSecureContext', (call, args) => {
      const options = args[0] as SecureContextOptions | undefined;
      // A library that wraps ours may change what it gets, so it gets a context of its own.
      const mayShare = isConnecting && tls.createSecureContext === ours;
      if (!mayShare || !options || options.ca) return call(...args);
      isConnecting = false;
      return contextFor(options, call, 'installed');
    }),
  ]);
  const ours = tls.createSecureContext;
  return undo;
}

/**
 * For a socket that does not get Windows' trust. An agent may still offer it a session that this
 * trust admitted, and resuming one verifies nothing.
 */
function planWithoutTrust(context: SecureContext): SocketPlan | undefined {
  if (typeof context !== 'object' || isPopulated(context)) return undefined;
  const admitSession = (session: Buffer | string): boolean => !wasIssued(session);
  return { context, admitSession, attach: (socket) => filterSetSession(socket, admitSession) };
}

/** Works even where the host has made the functions of `tls` unassignable. */
function throughSockets(settings: () => Settings): Undo | undefined {
  if (missingPrivateName()) return undefined;
  const undo = allOrNone([
    startRecording(),
    interceptClientSockets((given) => {
      const context = populatedTwin(given);
      if (!context) return planWithoutTrust(given);
      const connection = new Connection(fillingOf(context), settings(), {
        hasOwnConditions: hasOwnConditions({}, context),
        mayWait: isWindows,
      });
      return {
        context,
        admitSession: (session) => connection.admitSession(session),
        attach: (socket) => connection.attach(socket),
      };
    }),
  ]);
  return undo && allOrNone([undo, shareContexts() ?? nothingToUndo]);
}

/** Layer 1, and the check for what is disallowed, with no private name of a socket. */
function throughArguments(settings: () => Settings): Undo | undefined {
  const undo = allOrNone([
    // Without it, contexts that the program makes are left as they are.
    startRecording() ?? nothingToUndo,
    wrapMethod<unknown, TLSSocket>(tls, 'connect', (call, args) => {
      const options = optionsOf(args);
      const given = options.secureContext;
      const context = given ? populatedTwin(given) : contextUnlessOwn(options, 'installed');
      return connectWith(context, args, call, settings(), false);
    }),
  ]);
  if (!undo) return undefined;
  if (canWait()) warnOfNoVerdicts('does not let its TLS sockets be extended');
  syncBuiltinESMExports();
  return allOrNone([syncBuiltinESMExports, undo]);
}

/** Agents keep their sessions after uninstall(). */
function dropIssuedSessions(): Undo | undefined {
  return (
    interceptClientSockets(planWithoutTrust) ??
    wrapMethod(tls, 'connect', (call, args) => call(...withoutIssuedSession(args)))
  );
}

let stopDroppingSessions: Undo | undefined;

export function install(settings: Settings): void {
  if (shared[slot]) return void (shared[slot].settings = settings);
  stopDroppingSessions?.();
  const current = (): Settings => installation.settings;
  // Deno shows only the server's own certificate, so a disallowed issuer would go unseen.
  const unpatch = process.versions.deno
    ? undefined
    : (throughSockets(current) ?? throughArguments(current) ?? replaceDefaultRoots());
  if (!unpatch) {
    const remedy = "Pass getCACertificates() as `ca`, or use this package's Agent or connect.";
    throw trouble('CANNOT_INSTALL', `This host does not let Node's trust be extended. ${remedy}`);
  }
  const undo = (): void => {
    unpatch();
    if (hasIssuedSessions()) stopDroppingSessions = dropIssuedSessions();
  };
  const installation: Installation = { settings, undo };
  shared[slot] = installation;
}

export function uninstall(): void {
  shared[slot]?.undo();
  delete shared[slot];
}
