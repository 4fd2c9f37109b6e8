// Limits how many verifications run at once. Each takes a thread, and cannot be cancelled.
import { deferred, now } from '../host/runtime';
import { buildChain, findPath, type ChainRequest, type PathRequest } from '../store/addon';
import type { ChainReport } from '../store/facts';

const maxWaiting = 1024;

class CallQueue {
  readonly #waiting: Array<() => void> = [];

  constructor(private freeThreads: number) {}

  /**
   * Rejects without calling if the queue is full, or if the deadline has passed when its turn comes.
   * A call that hangs keeps its thread.
   */
  async run<Result>(call: () => Promise<Result>, deadline: number): Promise<Result> {
    if (this.freeThreads > 0) this.freeThreads -= 1;
    else if (this.#waiting.length >= maxWaiting) throw new Error('too many verdicts are waiting');
    else await this.#waitForThread();
    try {
      if (now() > deadline) throw new Error('its turn came too late');
      return await call();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.freeThreads += 1;
    }
  }

  #waitForThread(): Promise<void> {
    const { promise, resolve } = deferred<void>();
    this.#waiting.push(resolve);
    return promise;
  }
}

// There are two queues, so that URLs that never answer cannot delay a call that needs no network.
const offline = new CallQueue(4);
const online = new CallQueue(64);

export function runChainEngine(request: ChainRequest, deadline: number): Promise<ChainReport> {
  return (request.network ? online : offline).run(() => buildChain(request), deadline);
}

export function runOpenSsl(request: PathRequest, deadline: number): Promise<Buffer[]> {
  return offline.run(() => findPath(request), deadline);
}
