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

export function holdClientHello(
  socket: TLSSocket,
  context: ClientContext,
  { allowsFallback, settings }: DecisionOptions,
): void {
  const adding = context.isReady(allowsFallback)
    ? undefined
    : context.addCAsInSteps(allowsFallback);
  interceptStart(socket, (start) => {
    if (!adding || context.isReady(allowsFallback)) return start();
    onEvent(socket, 'close', waitAtMost(storesTimeout(settings), adding, start));
  });
}
