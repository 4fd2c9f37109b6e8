// Prepares one client connection, before its socket exists, and works out its mode once it does.
import type { TLSSocket } from 'node:tls';
import type { DecisionOptions } from '../trust/decision';
import type { VerifySettings } from '../trust/options';
import { Connection, type Mode } from './connection';
import { ConnectionSessions } from './connection-sessions';
import type { ClientContext } from './context/client-context';
import type { ProgramContext } from './context/program-context';
import { warnOfNoFallback } from './errors';
import { missingPrivateName } from './internals/private-names';
import type { SocketSetup } from './internals/sockets';
import { areWritesMocked } from './internals/writes';

/** The best mode that this socket allows. */
function modeOf(socket: TLSSocket, wanted: Mode): Mode {
  if (wanted === 'at-secureConnect') return wanted;
  const missing = missingPrivateName(socket);
  if (missing && wanted === 'paused') warnOfNoFallback(`lacks Node's private name ${missing}`);
  if (missing) return 'at-secureConnect';
  return areWritesMocked(socket) ? 'at-secure' : wanted;
}

export interface ConnectionSetup extends SocketSetup {
  attach(socket: TLSSocket): Connection;
  addCAsNow(): void;
}

/** `programContext` is given where `context` is a clone of a context that the program has. */
export function setUpConnection(
  context: ClientContext,
  settings: VerifySettings,
  wanted: Mode,
  programContext?: ProgramContext,
): ConnectionSetup {
  const optionsIn = (mode: Mode): DecisionOptions => ({
    settings,
    canWait: mode === 'paused',
    // This is a getter because the program can add a CRL after it has connected.
    get allowsFallback() {
      return !context.options.hasOpenSslOnlyChecks && !programContext?.hasCrl;
    },
    contextTrust: () => context.trustFor(programContext?.addedCAs() ?? []),
  });
  const sessions = new ConnectionSessions(optionsIn(wanted));
  // Bun copies a context as it makes the socket, so in other modes the CAs are added right away.
  if (wanted !== 'paused') context.addCAs(false);
  return {
    context: context.secureContext,
    admitSession: (session) => sessions.admit(session),
    addCAsNow: () => context.addCAs(optionsIn(wanted).allowsFallback),
    attach(socket) {
      const mode = modeOf(socket, wanted);
      if (mode !== 'paused') context.addCAs(false);
      programContext?.forwardCallsAfterConnect(context, socket);
      const connection = new Connection(socket, mode, context, optionsIn(mode), sessions);
      connection.attach();
      return connection;
    },
  };
}
