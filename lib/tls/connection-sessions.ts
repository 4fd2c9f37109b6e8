// Ties the TLS sessions that one connection offers and receives to the decision on its server.
// sessions.ts keeps the records, and has the rules for which of them may be resumed.
import type { TLSSocket } from 'node:tls';
import { currentTrust } from '../trust/current';
import { keyOfOptions, type Decision, type DecisionOptions } from '../trust/decision';
import { onEvent, whenGone } from './events';
import { wrapMethod } from './patch';
import { filterSetSession, findResumable, ReceivedSessions, type SessionOrigin } from './sessions';

export class ConnectionSessions {
  /**
   * The full handshake that this socket's session comes from: an earlier connection's if a session
   * was offered, and otherwise this connection's own.
   */
  #origin?: SessionOrigin;

  readonly #received = new ReceivedSessions();

  /** A session can be offered before the socket exists, so `options` are those that it is expected to get. */
  constructor(private options: DecisionOptions) {}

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
  attach(
    socket: TLSSocket,
    options: DecisionOptions,
    currentDecision: () => Decision | undefined,
  ): void {
    this.options = options;
    const remember = (session: Buffer | undefined): Buffer | undefined => {
      const decision = session && currentDecision();
      if (decision) this.#received.remember(session, this.#originWith(decision));
      return session;
    };
    onEvent(socket, 'session', remember);
    // Node reports tickets only once there has been a listener. The program may add its own when it
    // hears of the connection, and the tickets can arrive before that, while Windows is asked.
    socket.once('session', () => undefined);
    whenGone(socket, this.#received.close);
    filterSetSession(socket, (session) => this.admit(session));
    wrapMethod<TLSSocket, Buffer | undefined>(socket, 'getSession', (call) => remember(call()));
  }

  #originWith(decision: Decision): SessionOrigin {
    const optionsKey = keyOfOptions(this.options);
    this.#origin ??= this.#received.newOrigin({ decision, optionsKey, node: currentTrust().node });
    this.#origin.decision = decision;
    return this.#origin;
  }
}
