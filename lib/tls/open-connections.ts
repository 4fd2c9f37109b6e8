// Has each open connection rechecked after a change to the stores. Otherwise a keep-alive connection
// could go on for ever after its root was removed, or its certificate was disallowed.
import type { TLSSocket } from 'node:tls';
import { once } from '../host/memoize';
import { after } from '../host/runtime';
import { subscribe } from '../trust/current';

// When group policy refreshes, it removes its certificates and writes them again. The recheck waits
// this many milliseconds after the first change, so that a rewrite within that time closes nothing.
const settleTime = 750;

const rechecks = new Set<() => void>();
let isScheduled = false;

const watchForChanges = once(() =>
  subscribe(() => {
    if (isScheduled) return;
    isScheduled = true;
    after(settleTime, () => {
      isScheduled = false;
      for (const recheck of rechecks) recheck();
    });
  }),
);

/** Calls `recheck` after each change, until the socket closes. */
export function recheckAfterChanges(socket: TLSSocket, recheck: () => void): void {
  watchForChanges();
  rechecks.add(recheck);
  socket.once('close', () => rechecks.delete(recheck));
}
