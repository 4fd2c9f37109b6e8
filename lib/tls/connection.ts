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
import { after, nextTick, now } from '../host/runtime';
import { keepAlive } from '../store/addon';
import { reuseAcceptance } from '../trust/accepted-chains';
import { currentTrust } from '../trust/current';
import { decide } from '../trust/decide';
import { isPending, keyOfOptions, refusedDecision } from '../trust/decision';
import type { Decision, DecisionOptions, PendingVerification } from '../trust/decision';
import type { VerifySettings } from '../trust/options';
import { finalDecision, recheck, refuseOnError } from '../trust/recheck';
import { makeRefusal } from '../trust/refusal';
import type { RefusalReason } from '../types';
import { ConnectionSessions } from './connection-sessions';
import type { ClientContext } from './context/client-context';
import type { ProgramContext } from './context/program-context';
import { toError, warnOfNoFallback } from './errors';
import { holdReads } from './hold/reads';
import { holdWrites, releaseWrites } from './hold/writes';
import { hasCompletedHandshake, interceptHandshake } from './internals/handshake';
import { setVerifyError, verifyErrorOf, type VerifyError } from './internals/handshake';
import { missingPrivateName } from './internals/private-names';
import { handleOf, hasVerificationSwitchedOff } from './internals/sockets';
import { offersPreSharedKey, rejectsUnauthorized } from './internals/sockets';
import { areWritesMocked } from './internals/writes';
import { recheckAfterChanges } from './open-connections';
import { PeerCertificates } from './peer-certificates';

type State =
  | { name: 'handshaking' }
  | { name: 'waiting'; cleanUp: () => void }
  | { name: 'decided'; decision: Decision }
  | { name: 'abandoned' };

/** The longest wait, in milliseconds, for a connection that goes ahead whatever Windows says. */
const briefWait = 500;

/**
 * The handles that a decision has been made for. A mocking library that lets a request through
 * moves such a handle to the program's socket, which must not be verified a second time.
 */
const decidedHandles = new WeakMap<object, PeerCertificates | undefined>();

export class Connection {
  #state: State = { name: 'handshaking' };
  readonly #options: DecisionOptions;
  #socket!: TLSSocket;
  #peer?: PeerCertificates;
  readonly sessions: ConnectionSessions;

  /** `programContext` is given where `context` is a clone of a context that the program has. */
  constructor(
    private readonly context: ClientContext,
    settings: VerifySettings,
    canWait: boolean,
    private readonly programContext?: ProgramContext,
  ) {
    // Blocking after the ClientHello would let its answer arrive before a request has the socket.
    context.addCAs();
    this.#options = {
      settings,
      canWait,
      // This is a getter because the program can add a CRL after it has connected.
      get allowsFallback() {
        return !context.options.hasOpenSslOnlyChecks && !programContext?.hasCrl;
      },
      contextTrust: () => context.trustFor(programContext?.addedCAs() ?? []),
    };
    this.sessions = new ConnectionSessions(this.#options);
  }

  get #decision(): Decision | undefined {
    return this.#state.name === 'decided' ? this.#state.decision : undefined;
  }

  #enter(state: State): void {
    if (this.#state.name === 'waiting') this.#state.cleanUp();
    this.#state = state;
  }

  /** Hooks into a socket whose handshake has not ended. */
  attach(socket: TLSSocket): void {
    this.#socket = socket;
    const options = this.#options;
    const missing = options.canWait ? missingPrivateName(socket) : undefined;
    if (missing) warnOfNoFallback(`lacks Node's private name ${missing}`);
    else if (options.canWait) socket.prependListener('secure', () => this.#onSecure());
    else if (this.programContext && !missingPrivateName(socket)) {
      // This connection cannot wait for Windows, so it is normally checked at 'secureConnect'. A
      // TLSSocket that was made without tls.connect() never emits that. So it is checked at 'secure'
      // if another connection has added a CA to the shared context.
      socket.prependListener(
        'secure',
        () => this.context.hasCAsAddedAfterConnect && this.#onSecure(),
      );
    }
    if (missing || areWritesMocked(socket)) options.canWait = false;

    this.programContext?.forwardCallsAfterConnect(this.context, socket);
    if (options.canWait) {
      holdWrites(socket);
      interceptHandshake(socket, (finish) => this.#onHandshake(finish));
    }
    socket.prependListener('secureConnect', () => this.#onSecureConnect());
    socket.once(
      'close',
      () => this.#state.name === 'waiting' && this.#enter({ name: 'abandoned' }),
    );
    this.sessions.attach(socket, () => this.#decisionForSessions());
  }

  /** Checks a socket that reaches us with its handshake done and nothing written yet. */
  attachAfterHandshake(socket: TLSSocket): void {
    this.#socket = socket;
    this.#onSecureConnect();
  }

  // The usual course of a connection

  /** Runs when OpenSSL has ended a handshake. Node emits no event until `finish` is called. */
  #onHandshake(finish: () => void): void {
    const socket = this.#socket;
    if (!hasCompletedHandshake(socket)) return finish();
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
    const result = this.#decide(verifyError, this.#options);
    if (isPending(result)) this.#wait(result, apply);
    else apply(result);
  }

  #decide(
    verifyError: VerifyError | undefined,
    options: DecisionOptions,
  ): Decision | PendingVerification {
    return refuseOnError(() => {
      this.#peer?.release();
      this.#peer = undefined;
      // A resumed session has no certificates, so the decision on its first handshake counts.
      if (this.#socket.isSessionReused()) {
        const earlier = this.#decision ?? this.sessions.earlierDecision;
        if (earlier) return recheck(earlier, options);
        // TLS 1.3 also reports a handshake with a pre-shared key as a resumed session.
        if (!offersPreSharedKey(this.#socket))
          return this.#refusedFor('failed', 'an unknown session');
      }
      this.sessions.noteFullHandshake();
      const peer = (this.#peer = new PeerCertificates(this.#socket));
      const [leaf] = peer.linkedChain;
      // A renegotiation with the certificate that was accepted changes nothing.
      if (leaf && this.#decision?.certificates[0]?.equals(leaf)) return this.#decision;
      return this.#decideOnChain(peer, verifyError?.code, options);
    });
  }

  #decideOnChain(
    peer: PeerCertificates,
    verifyError: string | undefined,
    options: DecisionOptions,
  ): Decision | PendingVerification {
    const trust = currentTrust();
    const handshake = { linkedChain: peer.linkedChain, sent: () => peer.sent(), verifyError };
    const decideNow = (): Decision | PendingVerification => decide(handshake, trust, options);
    // If a CA was added after connecting, the connections that share this context no longer have the same trust.
    if (this.context.hasCAsAddedAfterConnect) return decideNow();
    const key = `${this.context.id} ${keyOfOptions(options)} ${verifyError} ${peer.cacheKey}`;
    return reuseAcceptance(trust, key, decideNow);
  }

  /** Without `canWait`, Windows is never asked, so the result is never pending. */
  #decideAtOnce(verifyError: VerifyError | undefined): Decision {
    return this.#decide(verifyError, { ...this.#options, canWait: false }) as Decision;
  }

  #wait(pending: PendingVerification, apply: (decision: Decision) => void): void {
    const socket = this.#socket;
    const { timeout, hasOwnTimeout } = this.#options.settings;
    const isBrief = hasVerificationSwitchedOff(socket) && !hasOwnTimeout;
    // A brief wait counts from when Windows was first asked, so that later connections to the same
    // server do not each wait again.
    const timeLeft = isBrief ? pending.startedAt + briefWait - now() : timeout;
    const timedOut = (): Decision => refusedDecision(currentTrust(), pending.refusalSoFar());
    if (timeLeft <= 0) return apply(timedOut());

    const releaseReads = holdReads(socket);
    const endWait = (decision: Decision): void => {
      if (this.#state.name !== 'waiting') return;
      // The program may have removed our 'close' listener along with its own.
      if (socket.destroyed) return this.#enter({ name: 'abandoned' });
      releaseReads();
      apply(decision);
    };
    const cleanUps = [keepAlive(), after(timeLeft, () => endWait(timedOut()))];
    this.#enter({ name: 'waiting', cleanUp: () => cleanUps.forEach((cleanUp) => cleanUp()) });
    // It runs outside the promise chain, so that an exception in one of the program's listeners is an
    // uncaught exception, as it is without us, and not a rejection.
    void finalDecision(pending, this.#options).then((decision) =>
      nextTick(() => endWait(decision)),
    );
  }

  /** Records the decision, and puts it where Node will look for OpenSSL's result. */
  #overrideVerifyResult(decision: Decision, verifyError: VerifyError | undefined): void {
    this.#setDecided(decision);
    const error = decision.accepted ? null : toError(this.#socket, decision, verifyError);
    setVerifyError(this.#socket, error);
  }

  #setDecided(decision: Decision): void {
    const socket = this.#socket;
    if (this.#state.name !== 'decided') {
      recheckAfterChanges(socket, this.#options, {
        current: () => this.#decision!,
        apply: (renewed) => {
          this.#enter({ name: 'decided', decision: renewed });
          this.#enforceRefusal(renewed);
        },
      });
    }
    this.#enter({ name: 'decided', decision });
    decidedHandles.set(handleOf(socket) ?? socket, this.#peer);
    const { accepted, refusal } = decision;
    debug('connection %s', accepted ? 'accepted' : (refusal?.message ?? 'refused'));
  }

  /** Lets Node check the host name and emit 'secureConnect', or else destroy the socket. */
  #finishHandshake(finish: () => void): void {
    const socket = this.#socket;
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
    const isWrongHost = this.#socket.authorizationError && this.#decision?.accepted;
    return isWrongHost ? this.#refusedFor('wrong-host') : this.#decision;
  }

  #refusedFor(reason: RefusalReason, detail?: string): Decision {
    return refusedDecision(
      currentTrust(),
      makeRefusal(reason, this.#peer?.linkedChain[0], { detail }),
    );
  }

  // Safety nets, for a handshake that ends without #onHandshake having been called

  get #needsDecision(): boolean {
    // Without `canWait` there is no hook, so we cannot tell a renegotiation from the first handshake.
    if (this.#state.name === 'decided') return !this.#options.canWait;
    return !decidedHandles.has(handleOf(this.#socket) ?? this.#socket);
  }

  /** Runs ahead of Node's own listener. It acts if a mock, or a new Node, has bypassed our hook. */
  #onSecure(): void {
    const socket = this.#socket;
    if (!this.#needsDecision) {
      if (!this.#decision) decidedHandles.get(handleOf(socket)!)?.shareWith(socket);
      return;
    }
    if (hasCompletedHandshake(socket)) {
      this.#options.canWait = false;
      const verifyError = verifyErrorOf(socket);
      this.#overrideVerifyResult(this.#decideAtOnce(verifyError), verifyError);
    }
    nextTick(() => releaseWrites(socket));
  }

  /**
   * The last safety net, which uses only Node's public API. If none of our hooks has run, for
   * instance because a private method was renamed, it verifies now. It clears `authorized` on
   * any connection that we have refused.
   */
  #onSecureConnect(): void {
    if (!this.#socket.authorized) return;
    if (this.#needsDecision) this.#setDecided(this.#decideAtOnce(undefined));
    if (this.#decision) this.#enforceRefusal(this.#decision);
  }

  #enforceRefusal(decision: Decision): void {
    if (!decision.refusal) return;
    const socket = this.#socket;
    Object.assign(socket, { authorized: false, authorizationError: decision.refusal.code });
    if (rejectsUnauthorized(socket)) socket.destroy(toError(socket, decision));
  }
}
