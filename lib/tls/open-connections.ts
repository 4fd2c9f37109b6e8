// Has each open connection rechecked after a change to the stores. Otherwise a keep-alive connection
// could go on for ever after its root was removed, or its certificate was disallowed.
import type { TLSSocket } from 'node:tls';
import { once } from '../host/memoize';
import { after } from '../host/runtime';
import { currentTrust, subscribe } from '../trust/current';
import { isPending, refusedDecision, type Decision, type DecisionOptions } from '../trust/decision';
import { finalDecision, recheck, refuseOnError } from '../trust/recheck';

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
      for (const recheckNow of rechecks) recheckNow();
    });
  }),
);

interface OpenConnection {
  /** The decision that is in force. */
  current(): Decision;
  /** Puts a new decision into force. A refusal closes the connection. */
  apply(decision: Decision): void;
}

/**
 * Renews an accepted connection's decision after each change, until the socket closes. Its data
 * keeps flowing while Windows is asked.
 */
export function recheckAfterChanges(
  socket: TLSSocket,
  options: DecisionOptions,
  connection: OpenConnection,
): void {
  let lastRecheck = 0;
  function recheckNow(): void {
    const before = connection.current();
    if (!before.accepted) return;
    const thisRecheck = ++lastRecheck;
    const apply = (decision: Decision): void => {
      // The result is ignored if a later recheck has started, or the connection was refused meanwhile.
      if (thisRecheck === lastRecheck && connection.current().accepted) connection.apply(decision);
    };
    const result = refuseOnError(() => recheck(before, options));
    if (!isPending(result)) return apply(result);
    // What the connection depended on is gone, so a search for another path that hangs refuses it.
    const timedOut = (): void => apply(refusedDecision(currentTrust(), result.refusalSoFar()));
    const cancelTimer = after(options.settings.timeout, timedOut);
    void finalDecision(result, options).then((decision) => {
      cancelTimer();
      apply(decision);
    });
  }
  watchForChanges();
  rechecks.add(recheckNow);
  socket.once('close', () => rechecks.delete(recheckNow));
}
