// Keeps the ClientHello back until the context has its CAs. Meanwhile the socket looks up its host and
// connects, and the event loop goes on.
//
// The CAs must not be added while the answer is on its way. Node 22.24 and 24.24 destroy a request
// whose socket has unread bytes when the request takes it, as it would have after such a stall.
import type { TLSSocket } from 'node:tls';
import type { DecisionOptions } from '../../trust/decision';
import { storesTimeout } from '../../trust/options';
import { waitAtMost } from '../../trust/wait';
import type { ClientContext } from '../context/client-context';
import { onEvent } from '../events';
import { interceptStart } from '../internals/handshake';

/** `onTimeout` is called if the ClientHello leaves because the time is up. */
export function holdClientHello(
  socket: TLSSocket,
  context: ClientContext,
  { allowsFallback, settings }: DecisionOptions,
  onTimeout: () => void,
): void {
  const adding = context.isReady(allowsFallback)
    ? undefined
    : context.addCAsInSteps(allowsFallback);
  interceptStart(socket, (start) => {
    if (!adding || context.isReady(allowsFallback)) return start();
    const cancel = waitAtMost(storesTimeout(settings), adding, () => {
      if (!context.isReady(allowsFallback)) onTimeout();
      start();
    });
    onEvent(socket, 'close', cancel);
  });
}
