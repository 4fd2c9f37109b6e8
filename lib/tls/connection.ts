// One client connection that uses default trust: holds its bytes, and applies the outcome.
import type { TLSSocket } from 'node:tls';
import { debug, messageOf } from '../diagnostics';
import type { StoreEntry } from '../store/facts';
import { currentView } from '../trust/current';
import { refuse } from '../trust/refusal';
import type { Settings } from '../trust/verdict';
import type { Refusal, RefusalReason } from '../types';
import { errorFrom, toError, warnOfNoVerdicts } from './errors';
import { judgeAsFilled, type Filling } from './filling';
import { isConclusive, judge, reconsider, type Outcome, type Terms } from './judge';
import { filterSetSession, holdReads, holdWrites, interceptHandshake } from './node-internals';
import { missingPrivateName, offersPreSharedKey, rejectsUnauthorized } from './node-internals';
import { objectionOf, setVerifyError, type Objection } from './node-internals';
import { endReview, keepUnderReview } from './open-connections';
import { wrapMethod } from './patch';
import { SocketPeer } from './peer';
import { outcomeOfSession, rememberSession } from './sessions';

const guarded = Symbol.for('win-ca-store.guarded');

export class Connection {
  readonly #terms: Terms;
  #socket!: TLSSocket;
  /** What the context held as the handshake began. */
  #addedAtStart!: StoreEntry[];
  #peer?: SocketPeer;
  /** OpenSSL's last word, whose code a refusal keeps. */
  #objection?: Objection;
  #offered?: Outcome;
  #outcome?: Outcome;
  /** Runs while the verdict is awaited. */
  #timer?: NodeJS.Timeout;
  #releaseWrites?: () => void;

  constructor(
    private readonly filling: Filling,
    settings: Settings,
    { hasOwnConditions, mayWait }: { hasOwnConditions: boolean; mayWait: boolean },
  ) {
    this.#terms = { settings, mayOverrule: !hasOwnConditions, mayWait };
  }

  /** Whether this session may be offered to the server. */
  admitSession(session: Buffer | string): boolean {
    const outcome = outcomeOfSession(session, this.filling.view, this.#terms);
    this.#offered = outcome ?? this.#offered;
    return outcome !== undefined;
  }

  /** Before the handshake ends. */
  attach(socket: TLSSocket): void {
    if (!this.#claim(socket)) return this.filling.addAll();
    const missing = this.#terms.mayWait ? missingPrivateName(socket) : undefined;
    if (missing) {
      warnOfNoVerdicts(`lacks Node's private name ${missing}`);
      this.#terms.mayWait = false;
    }
    if (!this.#terms.mayWait || !this.filling.mayBeLate()) this.filling.addAll();
    this.#addedAtStart = this.filling.added;
    if (this.#terms.mayWait) {
      this.#releaseWrites = holdWrites(socket);
      interceptHandshake(socket, (finish) => this.#onHandshake(finish));
      socket.prependListener('secure', () => this.#catchUp());
    }
    socket.once('close', () => this.#onClose());
    socket.prependListener('secureConnect', () => this.#enforce());
    socket.on('session', (session: Buffer) => this.#remember(session));
    filterSetSession(socket, (session) => this.admitSession(session));
    wrapMethod<TLSSocket, Buffer | undefined>(socket, 'getSession', (call) =>
      this.#remember(call()),
    );
  }

  /** For a socket that comes to us with its handshake done, and nothing written yet. */
  attachLate(socket: TLSSocket): void {
    this.#terms.mayWait = false;
    this.#addedAtStart = this.filling.added;
    if (this.#claim(socket)) this.#enforce();
  }

  /** Closes the connection if the stores have changed so that it would now be refused. */
  review(): void {
    const [outcome, view] = [this.#outcome, currentView()];
    if (!outcome || outcome.view === view) return;
    const apply = (next: Outcome): void => {
      if (!isConclusive(next)) return;
      this.#outcome = next;
      if (next.refusal) this.#unauthorize(next.refusal);
    };
    if (!outcome.accepted) return void (this.#outcome = { ...outcome, view });
    const next = this.#failingClosed(() => reconsider(outcome, view, this.#terms));
    if (next instanceof Promise) void next.then(apply);
    else apply(next);
  }

  #claim(socket: TLSSocket): boolean {
    this.#socket = socket;
    return !(guarded in socket) && Reflect.set(socket, guarded, true);
  }

  #onClose(): void {
    this.#stopWaiting();
    endReview(this);
    // On a closed socket, a held write fails as any other would.
    this.#releaseWrites?.();
  }

  #remember(session: Buffer | undefined): Buffer | undefined {
    // Resuming skips the host name check, so one that failed has to be repeated from memory.
    const failedLater = this.#socket.authorizationError && this.#outcome?.accepted !== false;
    const outcome = failedLater ? this.#refused('wrong-host') : this.#outcome;
    if (session && outcome) rememberSession(session, outcome, this.#terms);
    return session;
  }

  #refused(reason: RefusalReason, detail?: string): Outcome {
    const refusal = refuse(reason, this.#peer?.shown[0], { detail });
    return { view: currentView(), certificates: [], accepted: false, refusal, expires: 0 };
  }

  #failingClosed(decide: () => Outcome | Promise<Outcome>): Outcome | Promise<Outcome> {
    const failed = (error: unknown): Outcome => this.#refused('failed', messageOf(error));
    try {
      const outcome = decide();
      return outcome instanceof Promise ? outcome.catch(failed) : outcome;
    } catch (error) {
      return failed(error);
    }
  }

  /** The stores may have changed since the context was made, or while Windows was thinking. */
  #upToDate(outcome: Outcome | Promise<Outcome>): Outcome | Promise<Outcome> {
    if (outcome instanceof Promise) return outcome.then((next) => this.#upToDate(next));
    const view = currentView();
    if (!outcome.accepted || outcome.view === view || this.#socket.destroyed) return outcome;
    return this.#upToDate(reconsider(outcome, view, this.#terms));
  }

  #decide(objection: Objection | undefined, terms: Terms): Outcome | Promise<Outcome> {
    const repeat = (outcome: Outcome): Outcome => {
      this.#objection = outcome.objection;
      return outcome;
    };
    // It means nothing yet if the context lacked some of Windows' trust.
    this.#objection = this.filling.isAll(this.#addedAtStart) ? objection : undefined;
    return this.#failingClosed(() => {
      this.#peer?.release();
      this.#peer = undefined;
      if (this.#socket.isSessionReused()) {
        const outcome = this.#outcome ?? this.#offered;
        if (outcome) return this.#upToDate(repeat(outcome));
        if (!offersPreSharedKey(this.#socket)) return this.#refused('failed', 'an unknown session');
      }
      const peer = (this.#peer = new SocketPeer(this.#socket));
      const [leaf] = peer.shown;
      // A renegotiation with the certificate that was judged.
      if (leaf && this.#outcome?.certificates[0]?.equals(leaf)) return repeat(this.#outcome);
      const first = { peer, objection, added: this.#addedAtStart };
      return this.#upToDate(
        judgeAsFilled(first, this.filling, (verification) => {
          this.#objection = verification.objection;
          return judge(verification, this.filling.view, terms);
        }),
      );
    });
  }

  #onHandshake(finish: () => void): void {
    const socket = this.#socket;
    if (this.#timer) {
      const { refusal } = this.#refused('failed', 'the server renegotiated before the verdict');
      return void socket.destroy(toError(refusal!, objectionOf(socket)));
    }
    const conclude = (outcome: Outcome, releaseReads?: () => void): void => {
      this.#settle(outcome);
      setVerifyError(socket, this.#errorFor(outcome));
      if (this.#peer) this.#peer.pinnedDuring(finish);
      else finish();
      if (socket.destroyed) return;
      releaseReads?.();
      this.#releaseWrites?.();
    };

    // In a renegotiation bytes are already moving, so there can be no wait.
    const isFirst = !this.#outcome;
    const terms = isFirst ? this.#terms : { ...this.#terms, mayWait: false };
    const outcome = this.#decide(objectionOf(socket), terms);
    if (!(outcome instanceof Promise)) conclude(outcome);
    else if (isFirst) this.#wait(outcome, conclude);
    else conclude(this.#refused('failed', 'the server renegotiated with another certificate'));
  }

  #errorFor({ accepted, refusal }: Outcome): Error | null {
    if (accepted) return null;
    return refusal ? toError(refusal, this.#objection) : errorFrom(this.#objection!);
  }

  /** On a Node that no longer calls what we replaced, Windows' roots must count all the same. */
  #catchUp(): void {
    if (this.#outcome) return;
    this.#terms.mayWait = false;
    const outcome = this.#decide(objectionOf(this.#socket), this.#terms) as Outcome;
    setVerifyError(this.#socket, this.#errorFor(outcome));
  }

  #wait(
    pending: Promise<Outcome>,
    conclude: (outcome: Outcome, release: () => void) => void,
  ): void {
    const socket = this.#socket;
    const releaseReads = holdReads(socket);
    const end = (outcome: Outcome): void => {
      if (!this.#timer) return;
      this.#stopWaiting();
      if (!socket.destroyed) conclude(outcome, releaseReads);
    };
    this.#timer = setTimeout(() => end(this.#refused('timeout')), this.#terms.settings.timeout);
    // Out of the promise, so that an exception in a listener is uncaught, as it is without us.
    void pending.then((outcome) => process.nextTick(end, outcome));
  }

  #stopWaiting(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #settle(outcome: Outcome): void {
    keepUnderReview(this);
    this.#outcome = { ...outcome, objection: this.#objection };
    debug('connection %s', outcome.accepted ? 'accepted' : (outcome.refusal?.message ?? 'refused'));
  }

  /** By public names alone: Node must not call authorized what we refused, or never got to judge. */
  #enforce(): void {
    if (this.#socket.authorized && (!this.#outcome || !this.#terms.mayWait)) {
      this.#terms.mayWait = false;
      this.#settle(this.#decide(undefined, this.#terms) as Outcome);
      process.nextTick(() => this.#releaseWrites?.());
    }
    const refusal = this.#outcome?.refusal;
    if (this.#socket.authorized && refusal) this.#unauthorize(refusal);
  }

  #unauthorize(refusal: Refusal): void {
    Object.assign(this.#socket, { authorized: false, authorizationError: refusal.code });
    if (rejectsUnauthorized(this.#socket)) this.#socket.destroy(toError(refusal));
  }
}
