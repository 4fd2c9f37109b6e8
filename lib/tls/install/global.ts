// Makes every client connection of this thread use Windows' trust.
import { syncBuiltinESMExports } from 'node:module';
import process = require('node:process');
import tls = require('node:tls');
import type { SecureContext, TLSSocket } from 'node:tls';
import { trouble } from '../../diagnostics';
import { isWindows } from '../../platform';
import { threadGlobal } from '../../thread-global';
import { warnIfAddonIsMissing } from '../../store/addon-file';
import type { Settings } from '../../trust/verdict';
import { Connection } from '../connection';
import { contextFor, isOurs, twinOf } from '../fill/contexts';
import { startRecording } from '../fill/recipes';
import { warnOfNoVerdicts } from '../judge/errors';
import { filterSetSession, hasIssuedSessions, wasIssued } from '../judge/sessions';
import { interceptClientSockets, missingPrivateName, type SocketPlan } from '../node-internals';
import { allOrNone, wrapMethod, type Undo } from '../patch';
import { canWait, connectWith, optionsOf, withoutIssuedSession } from './connect';
import { extendDefaultList } from './default-list';

/** Every copy of the package, of any version, acts on the same one. */
interface Installation {
  settings: Settings;
  undo: Undo;
}

const slot = Symbol.for('win-ca-store.installation');
const shared = threadGlobal as { [slot]?: Installation };

const nothingToUndo: Undo = () => undefined;

export function installedSettings(): Settings | undefined {
  return shared[slot]?.settings;
}

/**
 * For a socket that does not get Windows' trust. An agent may still offer it a session that this
 * trust admitted, and resuming one verifies nothing.
 */
function planWithoutTrust(context: SecureContext): SocketPlan | undefined {
  if (isOurs(context) || !hasIssuedSessions()) return undefined;
  const admitSession = (session: Buffer | string): boolean => !wasIssued(session);
  return { context, admitSession, attach: (socket) => filterSetSession(socket, admitSession) };
}

/** For Node and Electron, also where the host has made the functions of `tls` unassignable. */
function throughSockets(settings: () => Settings): Undo | undefined {
  if (missingPrivateName()) return undefined;
  return allOrNone([
    startRecording(),
    interceptClientSockets((given) => {
      const filling = twinOf(given, isWindows);
      if (!filling) return planWithoutTrust(given);
      const connection = new Connection(filling, settings(), isWindows, given);
      return {
        context: filling.context,
        admitSession: (session) => connection.admitSession(session),
        attach: (socket) => connection.attach(socket),
      };
    }),
  ]);
}

/** For Bun, and for a Node that lacks a private name. It fills and checks bans, and cannot wait. */
function throughArguments(settings: () => Settings): Undo | undefined {
  const undo = allOrNone([
    // Without it, contexts that the program makes are left as they are.
    startRecording() ?? nothingToUndo,
    wrapMethod<unknown, TLSSocket>(tls, 'connect', (call, args) => {
      const options = optionsOf(args);
      const filling = options.secureContext?.context
        ? twinOf(options.secureContext, false)
        : contextFor(options, false);
      return connectWith(filling, args, call, settings(), false);
    }),
  ]);
  if (undo && canWait()) warnOfNoVerdicts('does not let its TLS sockets be extended');
  return undo;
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
    : (throughSockets(current) ?? throughArguments(current));
  if (!unpatch) {
    const remedy = "Pass getCACertificates() as `ca`, or use this package's Agent or connect.";
    throw trouble('CANNOT_INSTALL', `This host does not let Node's trust be extended. ${remedy}`);
  }
  const restoreList = extendDefaultList();
  syncBuiltinESMExports();
  const undo = (): void => {
    restoreList();
    unpatch();
    if (hasIssuedSessions()) stopDroppingSessions = dropIssuedSessions();
    syncBuiltinESMExports();
  };
  const installation: Installation = { settings, undo };
  Object.defineProperty(shared, slot, { value: installation, configurable: true });
  warnIfAddonIsMissing();
}

export function uninstall(): void {
  shared[slot]?.undo();
  delete shared[slot];
}
