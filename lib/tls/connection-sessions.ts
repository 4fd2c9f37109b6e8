// Ties the TLS sessions that one connection offers and receives to the decision on its server.
// sessions.ts keeps the records, and has the rules for which of them may be resumed.
import type { TLSSocket } from 'node:tls';
import { currentTrust } from '../trust/current';
import { keyOfOptions, type Decision, type DecisionOptions } from '../trust/decision';
import { wrapMethod } from './patch';
import { filterSetSession, findResumable, rememberSession, type SessionOrigin } from './sessions';

export class ConnectionSessions {
  /**
   * The full handshake that this socket's session comes from: an earlier connection's if a session
   * was offered, and otherwise this connection's own.
   */
  #origin?: SessionOrigin;

  constructor(private readonly options: DecisionOptions) {}

  /** The decision on the first handshake of the session that was offered. */
  get earlierDecision(): Decision | undefined {
    return this.#origin?.decision;
  }

  /** Whether this session may be offered to the server. */
  admit(session: Buffer | string): boolean {
    const origin = findResumable(session, this.options);
    this.#origin = origin ?? this.#origin;
    return origin !== undefined;
  }

  /** After a full handshake, new sessions no longer go back to the one that was offered. */
  noteFullHandshake(): void {
    this.#origin = undefined;
  }

  /**
   * Checks each session that the program sets on the socket, and records each one that it gets from
   * the socket, before it can offer that one elsewhere.
   */
  attach(socket: TLSSocket, currentDecision: () => Decision | undefined): void {
    const remember = (session: Buffer | undefined): Buffer | undefined => {
      const decision = session && currentDecision();
      if (decision) rememberSession(session, this.#originWith(decision, socket));
      return session;
    };
    socket.on('session', remember);
    filterSetSession(socket, (session) => this.admit(session));
    wrapMethod<TLSSocket, Buffer | undefined>(socket, 'getSession', (call) => remember(call()));
  }

  #originWith(decision: Decision, socket: TLSSocket): SessionOrigin {
    if (!this.#origin) {
      const optionsKey = keyOfOptions(this.options);
      const origin = { decision, optionsKey, node: currentTrust().node, isOpen: !socket.destroyed };
      socket.once('close', () => (origin.isOpen = false));
      this.#origin = origin;
    }
    this.#origin.decision = decision;
    return this.#origin;
  }
}
