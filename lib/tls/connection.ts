// One client connection that uses default trust: holds its bytes, and applies the outcome.
import type { TLSSocket } from 'node:tls';
import { codeOf, debug, messageOf, trouble, warnOnce } from '../diagnostics';
import { currentView } from '../trust/current';
import { refuse } from '../trust/refusal';
import type { Settings } from '../trust/verdict';
import type { TrustView } from '../trust/view';
import type { Refusal, RefusalReason } from '../types';
import { isConclusive, judge, reconsider, type Outcome, type Terms } from './judge';
import { filterSetSession, holdReads, holdWrites, interceptHandshake } from './node-internals';
import { missingPrivateName, offersPreSharedKey, rejectsUnauthorized } from './node-internals';
import { endReview, keepUnderReview } from './open-connections';
import { wrapMethod } from './patch';
import { SocketPeer } from './peer';
import { outcomeOfSession, rememberSession } from './sessions';

const guarded = Symbol.for('win-ca-store.guarded');

export function warnOfNoVerdicts(cause: string): void {
  const effect =
    "Windows' roots are still trusted, but missing issuers are not fetched and revocation is not " +
    'checked. Look for a newer win-ca-store.';
  warnOnce(trouble('NO_VERDICTS', `This runtime ${cause}. ${effect}`));
}

/** Where Node has refused too, its error stands, with its code. */
function toError(refusal: Refusal, nodeError: Error | null): Error {
  const error = nodeError ?? Object.assign(new Error(refusal.message), { code: refusal.code });
  if (nodeError) error.message += `. ${refusal.message}`;
  Object.defineProperty(error, 'verdict', { value: refusal, configurable: true });
  return Object.assign(error, { windowsReason: refusal.reason, issuer: refusal.issuer });
}

export class Connection {
  readonly #terms: Terms;
  #socket!: TLSSocket;
  #peer?: SocketPeer;
  #offered?: Outcome;
  #outcome?: Outcome;
  /** Runs while the verdict is awaited. */
  #timer?: NodeJS.Timeout;
  #releaseWrites?: () => void;

  /** `view` is the one that the connection's context was made from. */
  constructor(
    private readonly view: TrustView,
    settings: Settings,
    { hasOwnConditions, mayWait }: { hasOwnConditions: boolean; mayWait: boolean },
  ) {
    this.#terms = { settings, mayOverrule: !hasOwnConditions, mayWait };
  }

  /** Whether this session may be offered to the server. */
  admitSession(session: Buffer | string): boolean {
    const outcome = outcomeOfSession(session, this.view, this.#terms);
    this.#offered = outcome ?? this.#offered;
    return outcome !== undefined;
  }

  /** Before the handshake ends. */
  attach(socket: TLSSocket): void {
    if (!this.#claim(socket)) return;
    const missing = this.#terms.mayWait ? missingPrivateName(socket) : undefined;
    if (missing) {
      warnOfNoVerdicts(`lacks Node's private name ${missing}`);
      this.#terms.mayWait = false;
    }
    if (this.#terms.mayWait) {
      this.#releaseWrites = holdWrites(socket);
      interceptHandshake(socket, (openssl, finish) => this.#onHandshake(openssl, finish));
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
    const nothing = { certificates: [], opensslAccepted: false, expires: 0 };
    return { ...nothing, view: currentView(), accepted: false, refusal };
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

  #decide(opensslCode: string | undefined, terms: Terms): Outcome | Promise<Outcome> {
    return this.#failingClosed(() => {
      this.#peer?.release();
      this.#peer = undefined;
      if (this.#socket.isSessionReused()) {
        const outcome = this.#outcome ?? this.#offered;
        if (outcome) return this.#upToDate(outcome);
        if (!offersPreSharedKey(this.#socket)) return this.#refused('failed', 'an unknown session');
      }
      this.#peer = new SocketPeer(this.#socket);
      const [leaf] = this.#peer.shown;
      // A renegotiation with the certificate that was judged.
      if (leaf && this.#outcome?.certificates[0]?.equals(leaf)) return this.#outcome;
      return this.#upToDate(judge(this.#peer, opensslCode, this.view, terms));
    });
  }

  #onHandshake(openssl: Error | null, finish: (error: Error | null) => void): void {
    const socket = this.#socket;
    if (this.#timer) {
      const { refusal } = this.#refused('failed', 'the server renegotiated before the verdict');
      return void socket.destroy(toError(refusal!, openssl));
    }
    const conclude = (outcome: Outcome, releaseReads?: () => void): void => {
      this.#settle(outcome);
      const error = outcome.refusal ? toError(outcome.refusal, openssl) : openssl;
      const run = (): void => finish(outcome.accepted ? null : error);
      if (this.#peer) this.#peer.pinnedDuring(run);
      else run();
      if (socket.destroyed) return;
      releaseReads?.();
      this.#releaseWrites?.();
    };

    // In a renegotiation bytes are already moving, so there can be no wait.
    const isFirst = !this.#outcome;
    const terms = isFirst ? this.#terms : { ...this.#terms, mayWait: false };
    const outcome = this.#decide(openssl ? (codeOf(openssl) ?? '') : undefined, terms);
    if (!(outcome instanceof Promise)) conclude(outcome);
    else if (isFirst) this.#wait(outcome, conclude);
    else conclude(this.#refused('failed', 'the server renegotiated with another certificate'));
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
    this.#outcome = outcome;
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
    if (rejectsUnauthorized(this.#socket)) this.#socket.destroy(toError(refusal, null));
  }
}
