// The view of trust that is in force: read when first needed, and renewed when the stores change.
import { isDeepStrictEqual } from 'node:util';
import { debug, messageOf, trouble, warnOnce } from '../diagnostics';
import { addon, isWindows, watchStores } from '../store/addon';
import { alreadyRead, beginSnapshot, snapshotInBackground, type Snapshot } from '../store/snapshot';
import { TrustView } from './view';

let view: TrustView | undefined;
let watching = false;
let running: Promise<void> | undefined;
let queued: Promise<void> | undefined;
const listeners = new Set<() => void>();

function warnOfStaleness(error: unknown): void {
  const message = `A change to the stores could not be read; refresh() tries again: ${messageOf(error)}`;
  warnOnce(trouble('STORE_UNREADABLE', message));
}

/** Comes before the first read, so that no change falls between the two. */
function watch(): void {
  if (watching || !isWindows) return;
  watching = true;
  try {
    watchStores(() => void readAgain().catch(warnOfStaleness));
  } catch {
    // There is no addon, which the snapshot reports.
  }
}

function adopt(snapshot: Snapshot): void {
  if (view) {
    if (isDeepStrictEqual(view.snapshot, snapshot)) return;
    debug('the stores changed');
    for (const listener of listeners) process.nextTick(() => listeners.has(listener) && listener());
  }
  view = new TrustView(alreadyRead(snapshot));
}

/** One read runs at a time. A caller who comes during it waits for the next, which sees more. */
function readAgain(): Promise<void> {
  if (running) {
    const next = (): Promise<void> => {
      queued = undefined;
      return readAgain();
    };
    return (queued ??= running.then(next, next));
  }
  return (running = snapshotInBackground()
    .then((snapshot) => {
      // Also when nothing differs: the engine may have seen a root that came and went between reads.
      if (isWindows) addon().resetChainEngine();
      adopt(snapshot);
    })
    .finally(() => (running = undefined)));
}

/** Does not wait for the stores, and never throws: a snapshot that failed gives a view that adds nothing. */
export function currentView(): TrustView {
  watch();
  if (view?.isCurrent) return view;
  view = new TrustView(view?.source ?? beginSnapshot());
  // The log tells of every entry, also of those that no connection asks for.
  if (debug.enabled) view.used();
  return view;
}

/** For explicit calls, which throw what a connection only warns of. */
export function usableView(): TrustView {
  const current = currentView();
  if (current.source.failure) throw current.source.failure;
  return current;
}

export async function refresh(): Promise<void> {
  watch();
  // The addon's threads do not keep the process alive.
  const keepAlive = setInterval(() => undefined, 2 ** 30);
  try {
    await readAgain();
  } finally {
    clearInterval(keepAlive);
  }
  usableView();
}

export function subscribe(listener: () => void): () => void {
  const subscription = (): void => listener();
  listeners.add(subscription);
  return () => void listeners.delete(subscription);
}
