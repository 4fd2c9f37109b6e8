// The one way to wait for Windows. A call to it cannot be cancelled, and may never return.
import { after, nextTick } from '../host/runtime';
import { keepAlive } from '../store/windows/addon';

/**
 * Calls `onEnd` once: with the result of `work`, which must not reject, or with nothing when the time
 * is up. Returns the function that cancels the wait. The wait keeps the process alive, unless it is
 * for work that the program has not asked for.
 */
export function waitAtMost<Result>(
  milliseconds: number,
  work: Promise<Result>,
  onEnd: (result?: Result) => void,
  { inBackground = false } = {},
): () => void {
  // Work that hangs keeps its callback for ever, so the callback must let go of the caller's socket.
  let callback: typeof onEnd | undefined = onEnd;
  const release = inBackground ? undefined : keepAlive();
  const stopTimer = after(milliseconds, end);
  function cancel(): void {
    callback = undefined;
    release?.();
    stopTimer();
  }
  function end(result?: Result): void {
    const call = callback;
    cancel();
    call?.(result);
  }
  // It runs outside the promise chain, so that an exception in one of the program's listeners is an
  // uncaught exception, as it is without us, and not a rejection.
  void work.then((result) => nextTick(() => end(result)));
  return cancel;
}
