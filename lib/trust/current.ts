// Holds the TrustState that is in force. It is made when first needed, and again after each change.
import { isDeepStrictEqual } from 'node:util';
import { codedError, debug, messageOf, warnOnce } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { nextTick, nextTurn } from '../host/runtime';
import { addon, keepAlive, watchStores } from '../store/windows/addon';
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
    watchStores(() => void catchUp());
  } catch {
    // The addon is unavailable. The snapshot reports that.
  }
}

/**
 * An open connection keeps the list of CAs that its context was given. With the same buffers in
 * each snapshot, all those lists share one copy of a certificate, and of what was parsed from it.
 */
function reuseBuffers(snapshot: Snapshot, previous: Snapshot): void {
  const known = new Map(previous.entries.map(({ thumbprint, der }) => [thumbprint, der]));
  for (const entry of snapshot.entries) {
    const der = known.get(entry.thumbprint);
    if (der?.equals(entry.der)) entry.der = der;
  }
}

function adopt(snapshot: Snapshot): void {
  // While the first read is still running, nothing has been decided, and nobody listens.
  if (current && !current.source.pending) {
    if (isDeepStrictEqual(current.snapshot, snapshot)) return;
    debug('the stores changed');
    reuseBuffers(snapshot, current.snapshot);
    for (const listener of listeners) nextTick(() => listeners.has(listener) && listener());
  }
  current = new TrustState({ get: () => snapshot });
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

/** Reads the stores again, without keeping the process alive. It never rejects. */
export function catchUp(): Promise<void> {
  return readAgain().catch(warnOfMissedChange);
}

/**
 * The first call starts to read the stores on another thread, and does not wait for that. It never
 * throws: if the stores cannot be read, the state adds nothing to Node's own trust.
 */
export function currentTrust(): TrustState {
  watch();
  if (!current?.isCurrent) current = new TrustState(current?.source ?? beginSnapshot());
  return current;
}

/** Resolves when the first read of the stores is done. That may be never. */
export async function storesRead(): Promise<void> {
  while (currentTrust().source.pending) await currentTrust().source.pending;
}

/** Waits for the stores, and selects the CAs from them. Each part has a turn of the event loop. */
export async function prepareTrust(): Promise<void> {
  await storesRead();
  const trust = currentTrust();
  void trust.snapshot;
  await nextTurn();
  trust.windowsOnlyCAs();
}

/** Waits for the stores, and throws if they cannot be read. A connection would only warn. */
export function usableTrust(): TrustState {
  const trust = currentTrust();
  if (trust.snapshot.failure) throw trust.snapshot.failure;
  return trust;
}

export async function refresh(): Promise<void> {
  watch();
  const release = keepAlive();
  try {
    await readAgain();
  } finally {
    release();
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
