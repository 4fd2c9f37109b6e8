// One client connection that has no `ca` of its own. It hands the server's certificates to
// lib/trust/decide.ts, and applies the decision to the socket. Its states are:
//
//   handshaking ──────── the decision is known at once ───────▶ decided
//        │                                                         ▲
//        └── Windows is asked ──▶ waiting ── answer or timeout ────┘
//                                    └── the socket closes ──▶ abandoned
//
// Writes are held until 'decided', and reads while 'waiting'. A decided connection stays so, but
// its decision is renewed after a renegotiation, and after a change to the stores.
import type { TLSSocket } from 'node:tls';
import { debug } from '../host/diagnostics';
import { nextTick, now } from '../host/runtime';
import { reuseAcceptance } from '../trust/accepted-chains';
import { currentTrust } from '../trust/current';
import { decide } from '../trust/decide';
import { isPending, keyOfOptions, refusedDecision } from '../trust/decision';
import type { Decision, DecisionOptions, PendingVerification } from '../trust/decision';
import type { Refused, VerifyError } from '../trust/decision';
import { recheck, refuseOnError, waitForDecision } from '../trust/recheck';
import { makeRefusal } from '../trust/refusal';
import { systemVerifiers } from '../trust/verifiers';
import type { RefusalReason } from '../types';
import type { ConnectionSessions } from './connection-sessions';
import type { ClientContext } from './context/client-context';
import { toError } from './errors';
import { onEvent } from './events';
import { holdClientHello } from './hold/client-hello';
import { holdReads } from './hold/reads';
import { holdWrites, releaseWrites } from './hold/writes';
import { hasCompletedHandshake, interceptHandshake } from './internals/handshake';
import { setVerifyError, verifyErrorOf } from './internals/handshake';
import { handleOf, hasVerificationSwitchedOff, isBareSocket } from './internals/sockets';
import { offersPreSharedKey, rejectsUnauthorized } from './internals/sockets';
import { recheckAfterChanges, type OpenConnection } from './open-connections';
import { PeerCertificates } from './peer-certificates';

/**
 * When a connection is decided. docs/architecture.md has the mode of each way in.
 * - `'paused'`: as the handshake ends. Node is made to wait, so Windows can be asked.
 * - `'at-secure'`: at the 'secure' event, before Node reads OpenSSL's result.
 * - `'at-secureConnect'`: at that event, after Node has accepted. It needs no private name.
 */
export type Mode = 'paused' | 'at-secure' | 'at-secureConnect';

type State =
  | { name: 'handshaking' }
  | { name: 'waiting'; cancel: () => void }
  | { name: 'decided'; decision: Decision }
  | { name: 'abandoned' };

/** The longest wait, in milliseconds, for a connection that goes ahead whatever Windows says. */
const briefWait = 500;

/**
 * The handles that a decision has been made for. A mocking library that lets a request through
 * moves such a handle to the program's socket, which must not be verified a second time.
 */
const decidedHandles = new WeakMap<object, PeerCertificates | undefined>();

export class Connection implements OpenConnection {
  #state: State = { name: 'handshaking' };
  #peer?: PeerCertificates;
  /** Whether the hook of the mode 'paused' has run. It then runs for each renegotiation too. */
  #isHooked = false;

  constructor(
    private readonly socket: TLSSocket,
    private readonly mode: Mode,
    private readonly context: ClientContext,
    readonly options: DecisionOptions,
    private readonly sessions: ConnectionSessions,
  ) {}

  get decision(): Decision | undefined {
    return this.#state.name === 'decided' ? this.#state.decision : undefined;
  }

  #enter(state: State): void {
    if (this.#state.name === 'waiting') this.#state.cancel();
    this.#state = state;
  }

  /** Hooks into a socket whose handshake has not ended. Each mode has the later ones as safety nets. */
  attach(): void {
    const { socket, mode } = this;
    if (mode === 'paused') {
      holdClientHello(socket, this.context, this.options);
      holdWrites(socket);
      interceptHandshake(socket, (finish) => this.#onHandshake(finish));
      onEvent(socket, 'close', () => {
        if (this.#state.name === 'waiting') this.#enter({ name: 'abandoned' });
      });
    }
    if (mode !== 'at-secureConnect') onEvent(socket, 'secure', () => this.#onSecure());
    onEvent(socket, 'secureConnect', () => this.onSecureConnect());
    this.sessions.attach(socket, this.options, () => this.#decisionForSessions());
  }

  /** Runs when OpenSSL has ended a handshake. Node emits no event until `finish` is called. */
  #onHandshake(finish: () => void): void {
    const { socket } = this;
    if (!hasCompletedHandshake(socket)) return finish();
    this.#isHooked = true;
    const verifyError = verifyErrorOf(socket);
    if (this.#state.name === 'waiting') {
      const decision = this.#refusedFor('failed', 'the server renegotiated before the verdict');
      return void socket.destroy(toError(socket, decision, verifyError));
    }
    const apply = (decision: Decision): void => {
      this.#overrideVerifyResult(decision, verifyError);
      this.#finishHandshake(finish);
    };
    // In a renegotiation, data is already flowing, so it is too late to wait for Windows.
    if (this.#state.name === 'decided') return apply(this.#decideAtOnce(verifyError));
    // The ClientHello has left because the time was up. Without the stores, nothing can be accepted.
    if (currentTrust().source.pending) return apply(this.#refusedFor('timeout'));
    const result = this.#decide(verifyError, this.options);
    if (isPending(result)) this.#wait(result, apply);
    else apply(result);
  }

  /** Runs ahead of Node's own listener, unless #onHandshake() has decided. A mock bypasses that. */
  #onSecure(): void {
    const { socket } = this;
    if (this.#isHooked) return;
    if (this.#isDecidedElsewhere) return decidedHandles.get(handleOf(socket)!)?.shareWith(socket);
    if (hasCompletedHandshake(socket)) {
      const verifyError = verifyErrorOf(socket);
      this.#overrideVerifyResult(this.#decideAtOnce(verifyError), verifyError);
    }
    nextTick(() => releaseWrites(socket));
  }

  /**
   * Verifies now if nothing earlier has, for instance because a private method was renamed. It clears
   * `authorized` on any connection that we have refused.
   */
  onSecureConnect(): void {
    if (!this.socket.authorized || this.#isDecidedElsewhere) return;
    const isDue = this.mode === 'at-secureConnect' || !this.decision;
    this.renew(isDue ? this.#decideAtOnce(undefined) : this.decision);
  }

  get #isDecidedElsewhere(): boolean {
    return !this.decision && decidedHandles.has(handleOf(this.socket) ?? this.socket);
  }

  #decide(
    verifyError: VerifyError | undefined,
    options: DecisionOptions,
  ): Decision | PendingVerification {
    return refuseOnError(() => {
      const { socket, decision } = this;
      this.#peer?.release();
      this.#peer = undefined;
      // A resumed session has no certificates, so the decision on its first handshake counts.
      if (socket.isSessionReused()) {
        const earlier = decision ?? this.sessions.earlierDecision;
        if (earlier) return recheck(earlier, options);
        // TLS 1.3 also reports a handshake with a pre-shared key as a resumed session.
        if (!offersPreSharedKey(socket)) return this.#refusedFor('failed', 'an unknown session');
      }
      this.sessions.noteFullHandshake();
      const peer = (this.#peer = this.#readPeer(verifyError));
      // A renegotiation with the certificate that was accepted changes nothing.
      if (peer.leaf && decision?.accepted && decision.certificates[0]?.equals(peer.leaf)) {
        return decision;
      }
      return this.#decideOnChain(peer, options);
    });
  }

  /** Node is asked for the chain only where that cannot hang, or would hang without us too. */
  #readPeer(verifyError: VerifyError | undefined): PeerCertificates {
    const { socket, context, options } = this;
    const isOursToAsk = (): boolean =>
      isBareSocket(socket) || options.contextTrust().addedByUs.length > 0;
    if (!verifyError && !(context.hasOwnCycle && isOursToAsk())) {
      return new PeerCertificates(socket, verifyError);
    }
    return new PeerCertificates(socket, verifyError, () => [
      ...context.ownCAs(),
      ...currentTrust().windowsOnlyCAs(),
    ]);
  }

  #decideOnChain(peer: PeerCertificates, options: DecisionOptions): Decision | PendingVerification {
    const { context } = this;
    const trust = currentTrust();
    const decideNow = (): Decision | PendingVerification =>
      decide(peer, trust, options, systemVerifiers);
    // Windows' verdicts have a cache of their own. And if a CA was added after connecting, the
    // connections that share this context no longer have the same trust.
    if (peer.verifyError || context.hasCAsAddedAfterConnect) return decideNow();
    const key = `${context.id} ${keyOfOptions(options)} ${peer.cacheKey}`;
    return reuseAcceptance(trust, key, decideNow);
  }

  /** Without `canWait`, Windows is never asked, so the result is never pending. */
  #decideAtOnce(verifyError: VerifyError | undefined): Decision {
    return this.#decide(verifyError, { ...this.options, canWait: false }) as Decision;
  }

  #wait(pending: PendingVerification, apply: (decision: Decision) => void): void {
    const { socket, options } = this;
    const isBrief = hasVerificationSwitchedOff(socket) && !options.settings.hasOwnTimeout;
    // A brief wait counts from when Windows was first asked, so that later connections to the same
    // server do not each wait again.
    const timeout = isBrief ? pending.startedAt + briefWait - now() : options.settings.timeout;
    if (timeout <= 0) return apply(refusedDecision(currentTrust(), pending.refusalSoFar()));

    const releaseReads = holdReads(socket);
    const endWait = (decision: Decision): void => {
      // A socket is destroyed some time before it emits 'close'.
      if (socket.destroyed) return this.#enter({ name: 'abandoned' });
      releaseReads();
      apply(decision);
    };
    this.#enter({
      name: 'waiting',
      cancel: waitForDecision(pending, options, endWait, { timeout }),
    });
  }

  /** Records the decision, and puts it where Node will look for OpenSSL's result. */
  #overrideVerifyResult(decision: Decision, verifyError: VerifyError | undefined): void {
    this.#setDecided(decision);
    const error = decision.accepted ? null : toError(this.socket, decision, verifyError);
    setVerifyError(this.socket, error);
  }

  #setDecided(decision: Decision): void {
    const { socket } = this;
    if (this.#state.name !== 'decided') recheckAfterChanges(socket, this);
    if (decision !== this.decision) {
      debug('connection %s', decision.accepted ? 'accepted' : decision.cause.message);
    }
    this.#enter({ name: 'decided', decision });
    decidedHandles.set(handleOf(socket) ?? socket, this.#peer);
    if (decision.accepted) this.#peer?.noteAcceptance();
  }

  /** Puts a decision into force on a connection that Node has accepted. */
  renew(decision: Decision): void {
    const { socket } = this;
    this.#setDecided(decision);
    if (decision.accepted) return;
    Object.assign(socket, { authorized: false, authorizationError: decision.cause.code });
    if (rejectsUnauthorized(socket)) socket.destroy(toError(socket, decision));
  }

  /** Lets Node check the host name and emit 'secureConnect', or else destroy the socket. */
  #finishHandshake(finish: () => void): void {
    const { socket } = this;
    try {
      if (this.#peer) this.#peer.withVerifiedCertificate(finish);
      else finish();
    } finally {
      // If a listener throws after Node has made its checks, the connection must still work.
      if (socket.authorized || socket.authorizationError) releaseWrites(socket);
    }
    releaseWrites(socket);
  }

  /** Node skips the host name check when it resumes a session, so a failed one must be recorded. */
  #decisionForSessions(): Decision | undefined {
    const isWrongHost = this.socket.authorizationError && this.decision?.accepted;
    return isWrongHost ? this.#refusedFor('wrong-host') : this.decision;
  }

  #refusedFor(reason: RefusalReason, detail?: string): Refused {
    return refusedDecision(currentTrust(), makeRefusal(reason, this.#peer?.leaf, { detail }));
  }
}
