// One client connection that uses default trust. All of its state is here.
import type { SecureContext, TLSSocket } from 'node:tls';
import { debug } from '../diagnostics';
import { after, nextTick, now } from '../runtime';
import { keepAlive } from '../store/addon';
import { currentView } from '../trust/current';
import { refuse } from '../trust/refusal';
import type { Settings } from '../trust/verdict';
import type { Refusal, RefusalReason } from '../types';
import type { Filling } from './fill/filling';
import { forwardLateCalls, ownCAsOf } from './fill/own-cas';
import { holdReads } from './hold/reads';
import { holdWrites, releaseWrites } from './hold/writes';
import { toError, warnOfNoVerdicts } from './judge/errors';
import { failingClosed, isPending, judge, outcomeOf, reconsider } from './judge/judge';
import type { Judgement, Pending } from './judge/judge';
import { keepUnderReview } from './judge/open-connections';
import { isConclusive, keyOfTerms, refused, type Outcome, type Terms } from './judge/outcome';
import { Peer } from './judge/peer';
import { filterSetSession, rememberSession, resumableOrigin, type Origin } from './judge/sessions';
import { hasShakenHands } from './node-internals';
import { handleOf, interceptHandshake, isDrivenByOthers, objectionOf } from './node-internals';
import { missingPrivateName, offersPreSharedKey, rejectsUnauthorized } from './node-internals';
import { setVerifyError, wasToldToGoAhead, type Objection } from './node-internals';
import { wrapMethod } from './patch';

/** How long a verdict may hold up a connection that would go ahead without it. */
const briefWait = 500;

/** A mock that lets a request through gives the program's socket a handle that we have judged. */
const judgedHandles = new WeakMap<object, Peer | undefined>();

export class Connection {
  readonly #terms: Terms;
  #socket!: TLSSocket;
  #peer?: Peer;
  /** Of the session that was offered and then, unless that is resumed, of this handshake. */
  #origin?: Origin;
  #outcome?: Outcome;
  /** Set while the verdict is awaited. */
  #stopWaiting?: () => void;

  readonly #ownCAs: () => Buffer[];

  /** `original` is the program's context, where `filling` has a clone of it. */
  constructor(
    private readonly filling: Filling,
    settings: Settings,
    mayWait: boolean,
    private original?: SecureContext,
  ) {
    this.#ownCAs = original ? ownCAsOf(original) : () => [];
    this.#terms = {
      settings,
      mayWait,
      get mayOverrule() {
        return !filling.choices.hasOwnConditions;
      },
    };
  }

  /** Whether this session may be offered to the server. */
  admitSession(session: Buffer | string): boolean {
    const origin = resumableOrigin(session, this.#terms);
    this.#origin = origin ?? this.#origin;
    return origin !== undefined;
  }

  /** Before the handshake ends. */
  attach(socket: TLSSocket): void {
    this.#socket = socket;
    const missing = this.#terms.mayWait ? missingPrivateName(socket) : undefined;
    if (missing) warnOfNoVerdicts(`lacks Node's private name ${missing}`);
    else if (this.#terms.mayWait) socket.prependListener('secure', () => this.#onSecure());
    if (missing || isDrivenByOthers(socket)) this.#terms.mayWait = false;
    this.filling.fillBehindHello(socket);
    if (this.original) forwardLateCalls(this.original, this.filling, socket);
    this.original = undefined;
    if (this.#terms.mayWait) {
      holdWrites(socket);
      interceptHandshake(socket, (finish) => this.#onHandshake(finish));
    }
    socket.prependListener('secureConnect', () => this.#enforce());
    socket.once('close', () => this.#stopWaiting?.());
    socket.on('session', (session: Buffer) => this.#remember(session));
    filterSetSession(socket, (session) => this.admitSession(session));
    wrapMethod<TLSSocket, Buffer | undefined>(socket, 'getSession', (call) =>
      this.#remember(call()),
    );
  }

  /** For a socket that comes to us with its handshake done, and nothing written yet. */
  attachLate(socket: TLSSocket): void {
    this.#socket = socket;
    this.#enforce();
  }

  #refused(reason: RefusalReason, detail?: string): Outcome {
    return refused(currentView(), refuse(reason, this.#peer?.shown[0], { detail }));
  }

  #judge(objection: Objection | undefined, terms: Terms): Judgement {
    return failingClosed(() => {
      this.#peer?.release();
      this.#peer = undefined;
      if (this.#socket.isSessionReused()) {
        const earlier = this.#outcome ?? this.#origin?.outcome;
        if (earlier) return reconsider(earlier, currentView(), terms);
        if (!offersPreSharedKey(this.#socket)) return this.#refused('failed', 'an unknown session');
      }
      this.#origin = undefined;
      const [leaf] = (this.#peer = new Peer(this.#socket)).shown;
      // A renegotiation with the certificate that was judged.
      if (leaf && this.#outcome?.certificates[0]?.equals(leaf)) return this.#outcome;
      return judge(this.#peer, objection, this.filling, this.#ownCAs(), currentView(), terms);
    });
  }

  /** Where bytes may be moving already. Without `mayWait`, nothing is ever pending. */
  #judgeAtOnce(objection: Objection | undefined): Outcome {
    return this.#judge(objection, { ...this.#terms, mayWait: false }) as Outcome;
  }

  #onHandshake(finish: () => void): void {
    const socket = this.#socket;
    if (!hasShakenHands(socket)) return finish();
    const objection = objectionOf(socket);
    if (this.#stopWaiting) {
      const { refusal } = this.#refused('failed', 'the server renegotiated before the verdict');
      return void socket.destroy(toError(socket, refusal, objection));
    }
    const conclude = (outcome: Outcome): void => {
      this.#tellNode(outcome, objection);
      try {
        if (this.#peer) this.#peer.pinnedDuring(finish);
        else finish();
      } finally {
        // Also if a listener throws, once Node has made its own checks.
        if (socket.authorized || socket.authorizationError) releaseWrites(socket);
      }
      releaseWrites(socket);
    };
    const judgement = this.#outcome
      ? this.#judgeAtOnce(objection)
      : this.#judge(objection, this.#terms);
    if (isPending(judgement)) this.#wait(judgement, conclude);
    else conclude(judgement);
  }

  #wait(pending: Pending, conclude: (outcome: Outcome) => void): void {
    const socket = this.#socket;
    const { timeout, hasOwnTimeout } = this.#terms.settings;
    const isBrief = wasToldToGoAhead(socket) && !hasOwnTimeout;
    // From when Windows was first asked, so that later connections do not wait all over again.
    const patience = isBrief ? pending.hearing.since + briefWait - now() : timeout;
    const givenUp = (): Outcome => refused(currentView(), pending.hearing.refusalSoFar());
    if (patience <= 0) return conclude(givenUp());

    const releaseReads = holdReads(socket);
    const end = (outcome: Outcome): void => {
      if (!this.#stopWaiting) return;
      this.#stopWaiting();
      if (socket.destroyed) return;
      releaseReads();
      conclude(outcome);
    };
    const cleanUps = [keepAlive(), after(patience, () => end(givenUp()))];
    this.#stopWaiting = () => {
      this.#stopWaiting = undefined;
      for (const cleanUp of cleanUps) cleanUp();
    };
    // Out of the promise, so that an exception in a listener is uncaught, as it is without us.
    void outcomeOf(pending, this.#terms).then((outcome) => nextTick(() => end(outcome)));
  }

  #tellNode(outcome: Outcome, objection: Objection | undefined): void {
    this.#settle(outcome);
    const error = outcome.accepted ? null : toError(this.#socket, outcome.refusal, objection);
    setVerifyError(this.#socket, error);
  }

  #settle(outcome: Outcome): void {
    const socket = this.#socket;
    if (!this.#outcome) keepUnderReview(socket, () => void this.#review());
    this.#outcome = outcome;
    judgedHandles.set(handleOf(socket) ?? socket, this.#peer);
    debug('connection %s', outcome.accepted ? 'accepted' : (outcome.refusal?.message ?? 'refused'));
  }

  /** Without `mayWait`, each renegotiation too ends without our being called. */
  get #needsJudging(): boolean {
    if (this.#outcome) return !this.#terms.mayWait;
    return !judgedHandles.has(handleOf(this.#socket) ?? this.#socket);
  }

  /** For a handshake that has ended some other way than through what we replaced. */
  #onSecure(): void {
    const socket = this.#socket;
    if (!this.#needsJudging) {
      if (!this.#outcome) judgedHandles.get(handleOf(socket)!)?.lendTo(socket);
      return;
    }
    if (hasShakenHands(socket)) {
      this.#terms.mayWait = false;
      const objection = objectionOf(socket);
      this.#tellNode(this.#judgeAtOnce(objection), objection);
    }
    nextTick(() => releaseWrites(socket));
  }

  /** By public names alone: Node must not call authorized what we refused, or never got to judge. */
  #enforce(): void {
    if (!this.#socket.authorized) return;
    if (this.#needsJudging) this.#settle(this.#judgeAtOnce(undefined));
    if (this.#outcome?.refusal) this.#unauthorize(this.#outcome.refusal);
  }

  #unauthorize(refusal: Refusal): void {
    const socket = this.#socket;
    Object.assign(socket, { authorized: false, authorizationError: refusal.code });
    if (rejectsUnauthorized(socket)) socket.destroy(toError(socket, refusal));
  }

  /** Closes the connection if the stores have changed so that it would now be refused. */
  async #review(): Promise<void> {
    const before = this.#outcome!;
    if (!before.accepted) return;
    const judgement = failingClosed(() => reconsider(before, currentView(), this.#terms));
    const outcome = await outcomeOf(judgement, this.#terms);
    if (!isConclusive(outcome) || !this.#outcome?.accepted) return;
    this.#outcome = outcome;
    if (outcome.refusal) this.#unauthorize(outcome.refusal);
  }

  #remember(session: Buffer | undefined): Buffer | undefined {
    if (!session || !this.#outcome) return session;
    // Resuming skips the host name check, so one that failed has to be repeated from memory.
    const failedLater = this.#socket.authorizationError && this.#outcome.accepted;
    const outcome = failedLater ? this.#refused('wrong-host') : this.#outcome;
    if (!this.#origin) {
      const { node } = currentView();
      const origin = {
        outcome,
        terms: keyOfTerms(this.#terms),
        node,
        isOpen: !this.#socket.destroyed,
      };
      this.#socket.once('close', () => (origin.isOpen = false));
      this.#origin = origin;
    }
    this.#origin.outcome = outcome;
    rememberSession(session, this.#origin);
    return session;
  }
}
