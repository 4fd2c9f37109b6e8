// Has each open connection rechecked after a change to the stores. Otherwise a keep-alive connection
// could go on for ever after its root was removed, or its certificate was disallowed.
import type { TLSSocket } from 'node:tls';
import { once } from '../host/memoize';
import { after, deferred, nextTurn, now } from '../host/runtime';
import { catchUp, currentTrust, subscribe } from '../trust/current';
import { isPending, refusedDecision, type Decision, type DecisionOptions } from '../trust/decision';
import { defaultSettings } from '../trust/options';
import { holdsWhileOpen, recheck, refuseOnError, waitForDecision } from '../trust/recheck';
import { findDisallowed } from '../trust/refusal';
import { waitAtMost } from '../trust/wait';
import { whenGone } from './events';

// When group policy refreshes, it removes its certificates and writes them again. So a connection
// that has lost a CA is verified again only if that is still missing this many milliseconds later.
const settleTime = 750;

/** For how many milliseconds connections are checked before the event loop gets a turn. */
const sliceTime = 10;

/**
 * Verifications start one after another, so that thousands do not all time out in the queue. One
 * that waits for a download holds up the next for at most this many milliseconds.
 */
const paceTime = 100;

export interface OpenConnection {
  readonly options: DecisionOptions;
  /** The decision that is in force. */
  readonly decision: Decision | undefined;
  /** Puts a new decision into force. A refusal closes the connection. */
  renew(decision: Decision): void;
}

/** The references are weak, so that a socket which the program has dropped can be collected. */
type Entry = WeakRef<OpenConnection>;
const open = new Set<Entry>();

/** The connections that have lost a CA, each with a token for the change at which that was seen. */
const inDoubt = new WeakMap<Entry, object>();

function waitInBackground(milliseconds: number, work: Promise<unknown>): Promise<void> {
  const { promise, resolve } = deferred<void>();
  waitAtMost(milliseconds, work, () => resolve(), { inBackground: true });
  return promise;
}

async function forEachOpen(
  entries: Iterable<Entry>,
  visit: (connection: OpenConnection, entry: Entry) => Promise<void> | void,
): Promise<void> {
  let sliceStart = now();
  for (const entry of [...entries]) {
    const connection = open.has(entry) && entry.deref();
    const waiting = connection && visit(connection, entry);
    if (!waiting && now() - sliceStart < sliceTime) continue;
    await (waiting || nextTurn());
    sliceStart = now();
  }
}

/** Whether the connection has lost a CA. One that is disallowed is refused at once. */
function hasLostCA(connection: OpenConnection): boolean {
  const { decision } = connection;
  if (!decision?.accepted) return false;
  let holds = true;
  const result = refuseOnError(() => {
    const trust = currentTrust();
    holds = holdsWhileOpen(decision, trust);
    const disallowed = !holds && findDisallowed(decision.certificates, trust);
    return disallowed ? refusedDecision(trust, disallowed) : decision;
  });
  if (result.accepted) return !holds;
  connection.renew(result);
  return false;
}

/** The connection's data keeps flowing while Windows is asked. */
function verifyAgain(connection: OpenConnection, entry: Entry): Promise<void> | void {
  const token = inDoubt.get(entry);
  const apply = (decision: Decision): void => {
    // The result is ignored if the CA has come back, or the connection was refused meanwhile.
    if (inDoubt.get(entry) !== token || !connection.decision?.accepted) return;
    inDoubt.delete(entry);
    connection.renew(decision);
  };
  const askedAt = now();
  const result = refuseOnError(() => recheck(connection.decision!, connection.options));
  if (!isPending(result)) return apply(result);
  // What the connection depended on is gone, so a search for another path that hangs refuses it.
  waitForDecision(result, connection.options, apply, { inBackground: true });
  // Connections with the same chain share a verification, and only the first of them waits for it.
  if (result.startedAt >= askedAt) return waitInBackground(paceTime, result.done);
}

async function onChange(): Promise<void> {
  const token = {};
  const doubted: Entry[] = [];
  await forEachOpen(open, (connection, entry) => {
    if (!hasLostCA(connection)) return void inDoubt.delete(entry);
    if (inDoubt.has(entry)) return;
    inDoubt.set(entry, token);
    doubted.push(entry);
  });
  if (doubted.length === 0) return;

  const settled = deferred<void>();
  after(settleTime, settled.resolve);
  await settled.promise;
  // The CA may be back already, and the watch may not have reported that yet.
  await waitInBackground(defaultSettings.timeout, catchUp());
  await forEachOpen(doubted, (connection, entry) => {
    if (inDoubt.get(entry) !== token) return;
    return hasLostCA(connection) ? verifyAgain(connection, entry) : void inDoubt.delete(entry);
  });
}

const watchForChanges = once(() => subscribe(() => void onChange()));

/** Renews the connection's decision after each change. The socket must keep `connection` alive. */
export function recheckAfterChanges(socket: TLSSocket, connection: OpenConnection): void {
  watchForChanges();
  const entry = new WeakRef(connection);
  open.add(entry);
  whenGone(socket, () => open.delete(entry));
}
