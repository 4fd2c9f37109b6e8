// Patches `tls` so that every client connection of this thread uses Windows' trust.
import { syncBuiltinESMExports } from 'node:module';
import process = require('node:process');
import tls = require('node:tls');
import type { SecureContext, TLSSocket } from 'node:tls';
import { warnIfAddonIsMissing } from '../host/addon-loader';
import { codedError } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { threadGlobal } from '../host/thread-global';
import type { VerifySettings } from '../trust/options';
import { bestMode, connectWith, connectWithLogin, optionsOf, withoutOurSession } from './connect';
import { ProgramContext } from './context/program-context';
import { startRecording } from './context/recorded-calls';
import { cloneOf, contextFor, isOurContext } from './context/shared';
import { extendDefaultList } from './default-ca-list';
import { warnOfNoFallback } from './errors';
import { missingPrivateName } from './internals/private-names';
import { interceptClientSockets, type SocketSetup } from './internals/sockets';
import { hasLoggedIn, type ClientSettings } from './login';
import { allOrNone, wrapMethod, type Undo } from './patch';
import { filterSetSession, hasSeenSessions, isOurSession } from './sessions';
import { setUpConnection } from './setup';

/** A thread has one installation. All copies of the package, of any version, share this object. */
interface Installation {
  settings: ClientSettings;
  undo: Undo;
}

const slot = Symbol.for('win-ca-store.installation');
const shared = threadGlobal as { [slot]?: Installation };

export function installedSettings(): ClientSettings | undefined {
  return shared[slot]?.settings;
}

/** The usual way, for Node and Electron. It works even if `tls.connect` cannot be replaced. */
function patchSockets(settings: () => VerifySettings): Undo | undefined {
  if (missingPrivateName()) return undefined;
  return allOrNone([
    startRecording(),
    interceptClientSockets((given) => {
      const context = cloneOf(given);
      if (!context) return setupWithoutOurTrust(given);
      const mode = isWindows ? 'paused' : 'at-secure';
      return setUpConnection(context, settings(), mode, new ProgramContext(given));
    }),
  ]);
}

/**
 * The way for Bun, and for a Node that lacks one of the private names. Connections get Windows' CAs
 * and are checked against what is disallowed, but they cannot fall back on Windows' verifier.
 */
function patchConnect(settings: () => VerifySettings): Undo | undefined {
  const undo = allOrNone([
    // If calls cannot be recorded, contexts that the program makes itself keep Node's trust.
    startRecording() ?? (() => undefined),
    wrapMethod<unknown, TLSSocket>(tls, 'connect', (call, args) => {
      const options = optionsOf(args);
      const context = options.secureContext?.context
        ? cloneOf(options.secureContext)
        : contextFor(options);
      return connectWith(context, args, call, settings(), 'at-secureConnect');
    }),
  ]);
  if (undo && bestMode() === 'paused') warnOfNoFallback('does not let its TLS sockets be extended');
  return undo;
}

/**
 * For a socket that does not get Windows' trust. An agent may still offer it a session that this
 * trust has accepted, and resuming a session verifies nothing. So such sessions are dropped.
 */
function setupWithoutOurTrust(context: SecureContext): SocketSetup | undefined {
  if (isOurContext(context) || !hasSeenSessions()) return undefined;
  const admitSession = (session: Buffer | string): boolean => !isOurSession(session);
  return { context, admitSession, attach: (socket) => filterSetSession(socket, admitSession) };
}

/** Agents keep their sessions after uninstall(), so a patch that only drops those has to stay. */
function dropOurSessions(): Undo | undefined {
  return (
    interceptClientSockets(setupWithoutOurTrust) ??
    wrapMethod(tls, 'connect', (call, args) => call(...withoutOurSession(args)))
  );
}

let stopDroppingSessions: Undo | undefined;

function installTrust(settings: ClientSettings): void {
  if (shared[slot]) return void (shared[slot].settings = settings);
  stopDroppingSessions?.();
  const current = (): VerifySettings => installation.settings;
  // Deno shows only the server's own certificate, so a disallowed issuer would go unnoticed.
  const unpatch = process.versions.deno
    ? undefined
    : (patchSockets(current) ?? patchConnect(current));
  if (!unpatch) {
    const remedy = "Pass getCACertificates() as `ca`, or use this package's Agent or connect.";
    throw codedError(
      'CANNOT_INSTALL',
      `This JavaScript runtime does not let Node's trust be extended. ${remedy}`,
    );
  }
  const restoreList = extendDefaultList();
  // This makes `import { connect } from 'node:tls'` see the patched functions too.
  syncBuiltinESMExports();
  const undo = (): void => {
    restoreList();
    unpatch();
    if (hasSeenSessions()) stopDroppingSessions = dropOurSessions();
    syncBuiltinESMExports();
  };
  const installation: Installation = { settings, undo };
  Object.defineProperty(shared, slot, { value: installation, configurable: true });
  warnIfAddonIsMissing();
}

/**
 * Only tls.connect() knows the host before the context is made. The wrapper looks the rules up for each
 * connection, so it also follows an install() or uninstall() of a copy that knows of no rules.
 */
function wrapConnectForRules(): Undo | undefined {
  return wrapMethod<unknown, TLSSocket>(tls, 'connect', (call, args) => {
    // Agent and connect() pass this option on, and have then applied their own rules.
    const hasOwnRules = Reflect.get(optionsOf(args), 'clientCertificates') !== undefined;
    return connectWithLogin(hasOwnRules ? undefined : installedSettings()?.findLogin, args, call);
  });
}

let unwrapConnect: Undo | undefined;

/** Agents keep their sessions when the rules end, so after a login the wrapper stays to drop those. */
function followRules(): void {
  if (installedSettings()?.findLogin) {
    unwrapConnect ??= wrapConnectForRules();
    if (!unwrapConnect) {
      const cause = 'This program does not let tls.connect() be replaced, so no rule applies.';
      const remedy = "Pass `clientCertificates` to this package's Agent or connect.";
      throw codedError('CANNOT_INSTALL', `${cause} ${remedy}`);
    }
  } else if (unwrapConnect && !hasLoggedIn()) {
    unwrapConnect();
    unwrapConnect = undefined;
  } else return;
  syncBuiltinESMExports();
}

/** It reads no store and opens no key; the first connection does that. */
export function install(settings: ClientSettings): void {
  installTrust(settings);
  followRules();
}

export function uninstall(): void {
  const installation = shared[slot];
  delete shared[slot];
  // The patches come off in reverse order.
  followRules();
  installation?.undo();
}
