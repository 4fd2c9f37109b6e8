// Follows a secure context that the program holds, while a socket connects with our clone of it.
// The program can still change its context, with `secureContext.context.addCACert()` or `addCRL()`.
import type { SecureContext, TLSSocket } from 'node:tls';
import type { LoadedCA } from '../../x509/ca-text';
import { onEvent, whenGone } from '../events';
import type { ClientContext } from './client-context';
import { casAddedBy, hasCall, onCall, recordedCallsOf, type RecordedCalls } from './recorded-calls';
import { stopSharing } from './shared';

export class ProgramContext {
  /** The recorder appends later calls to this same array. */
  readonly #calls: RecordedCalls;
  /** It is dropped as early as possible, so that an open connection does not keep it in memory. */
  #context?: SecureContext;

  constructor(context: SecureContext) {
    this.#calls = recordedCallsOf(context) ?? [];
    this.#context = context;
  }

  get hasCrl(): boolean {
    return hasCall(this.#calls, 'addCRL');
  }

  /** The CAs that the program has added so far. */
  addedCAs(): LoadedCA[] {
    return casAddedBy(this.#calls);
  }

  /**
   * In Node alone, a CA or a CRL that is added to a context after tls.connect() still counts for the
   * handshake, and `@vscode/proxy-agent` relies on that. So such calls are repeated on the clone
   * until the handshake has ended.
   */
  forwardCallsAfterConnect(clone: ClientContext, socket: TLSSocket): void {
    if (!this.#context) return;
    const stop = onCall(this.#context, (method, [pem]) => {
      if (method !== 'addCACert' && method !== 'addCRL') return;
      stopSharing(clone);
      if (method === 'addCRL') clone.addCrlAfterConnect(pem);
      else clone.addCAsAfterConnect(casAddedBy([[method, pem]]));
    });
    this.#context = undefined;
    onEvent(socket, 'secure', stop);
    whenGone(socket, stop);
  }
}
