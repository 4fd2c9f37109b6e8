// Holds the TrustState that is in force. It is made when first needed, and again after each change.
import { isDeepStrictEqual } from 'node:util';
import { codedError, debug, messageOf, warnOnce } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { nextTick } from '../host/runtime';
import { addon, keepAlive, watchStores } from '../store/addon';
import { beginSnapshot, snapshotInBackground, type Snapshot } from '../store/snapshot';
import { TrustState } from './state';

let current: TrustState | undefined;
let isWatching = false;
let runningRead: Promise<void> | undefined;
let queuedRead: Promise<void> | undefined;
const listeners = new Set<() => void>();

function warnOfMissedChange(error: unknown): void {
  const message = `A change to the stores could not be read; refresh() tries again: ${messageOf(error)}`;
  warnOnce(codedError('STORE_UNREADABLE', message));
}

/** This is called before the first read, so that no change can fall between the two. */
function watch(): void {
  if (isWatching || !isWindows) return;
  isWatching = true;
  try {
    watchStores(() => void readAgain().catch(warnOfMissedChange));
  } catch {
    // The addon is unavailable. The snapshot reports that.
  }
}

function adopt(snapshot: Snapshot): void {
  if (current) {
    if (isDeepStrictEqual(current.snapshot, snapshot)) return;
    debug('the stores changed');
    for (const listener of listeners) nextTick(() => listeners.has(listener) && listener());
  }
  current = new TrustState(() => snapshot);
}

async function read(): Promise<void> {
  try {
    const snapshot = await snapshotInBackground();
    // The chain engine caches roots. It is reset even if the snapshot is unchanged, because it may
    // have seen a root that was added and removed again between our two reads.
    if (isWindows) addon().resetChainEngine();
    adopt(snapshot);
  } finally {
    runningRead = undefined;
  }
}

/**
 * One read runs at a time. A caller who arrives during a read waits for the next one, because the
 * running read may already have passed the store that has changed.
 */
function readAgain(): Promise<void> {
  if (!runningRead) return (runningRead = read());
  return (queuedRead ??= (async () => {
    await runningRead.catch(() => undefined);
    queuedRead = undefined;
    return readAgain();
  })());
}

/**
 * The first call starts to read the stores on another thread, and does not wait for that. It never
 * throws: if the stores cannot be read, the state adds nothing to Node's own trust.
 */
export function currentTrust(): TrustState {
  watch();
  if (!current?.isCurrent) current = new TrustState(current?.read ?? beginSnapshot());
  return current;
}

/** Waits for the stores, and throws if they cannot be read. A connection would only warn. */
export function usableTrust(): TrustState {
  const trust = currentTrust();
  if (trust.snapshot.failure) throw trust.snapshot.failure;
  return trust;
}

export async function refresh(): Promise<void> {
  watch();
  const release = isWindows ? keepAlive() : undefined;
  try {
    await readAgain();
  } finally {
    release?.();
  }
  usableTrust();
}

/** Calls `listener` after each change to the stores. Returns the function that unsubscribes. */
export function subscribe(listener: () => void): () => void {
  // The wrapper lets one function subscribe twice, and unsubscribe each subscription separately.
  const subscription = (): void => listener();
  listeners.add(subscription);
  return () => void listeners.delete(subscription);
}
