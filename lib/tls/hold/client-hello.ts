// Keeps the ClientHello back until the context has its CAs. Meanwhile the socket looks up its host and
// connects, and the event loop goes on.
//
// The CAs must not be added while the answer is on its way. Node 22.24 and 24.24 destroy a request
// whose socket has unread bytes when the request takes it, as it would have after such a stall.
import type { TLSSocket } from 'node:tls';
import { nextTurn } from '../../host/runtime';
import { currentTrust } from '../../trust/current';
import type { DecisionOptions } from '../../trust/decision';
import { storesTimeout } from '../../trust/options';
import { waitAtMost } from '../../trust/wait';
import type { ClientContext } from '../context/client-context';
import { onEvent } from '../events';
import { interceptStart } from '../internals/handshake';

export function holdClientHello(
  socket: TLSSocket,
  context: ClientContext,
  { allowsFallback, settings }: DecisionOptions,
): void {
  const adding = context.addCAsInSteps(allowsFallback);
  // The time may be up only because the program has blocked. One more turn of the event loop shows
  // whether the stores have been read, and what remains then is our own work.
  const afterWait = async (): Promise<void> => {
    await nextTurn();
    if (!currentTrust().source.pending) await adding;
  };
  interceptStart(socket, (start) => {
    if (context.isReady(allowsFallback)) return start();
    const onEnd = (): void =>
      context.isReady(allowsFallback) ? start() : void afterWait().then(start);
    onEvent(socket, 'close', waitAtMost(storesTimeout(settings), adding, onEnd));
  });
}
