// The three verifiers that a decision can ask: Windows' chain engine, Node's OpenSSL and Node's block
// list. decide() and PathSearch take them as an argument, so that they can be tested without Windows.
import process = require('node:process');
import { deferred, now } from '../host/runtime';
import {
  addon,
  buildChain,
  findPath,
  type ChainRequest,
  type PathRequest,
} from '../store/windows/addon';
import type { ChainReport } from '../store/facts';
import { isBlockedByNode } from '../store/node/block-list';

/** A call with a `deadline` rejects if its turn has not come by then. */
export interface Verifiers {
  /** Has Windows build a path, and OpenSSL verify that path. */
  buildChain(request: ChainRequest, deadline: number): Promise<ChainReport>;
  /** The path that OpenSSL builds and accepts, with no help from Windows. Empty if there is none. */
  findPath(request: PathRequest, deadline: number): Promise<Buffer[]>;
  isBlockedByNode(der: Buffer): Promise<boolean>;
  /** Whether OpenSSL must verify each path. If not, findPath() cannot be called. */
  mustVerifyWithOpenSsl(): boolean;
}

/** Limits how many calls run at once. Each takes a thread, and one that hangs keeps it. */
class CallQueue {
  readonly #waiting = new Set<{ deadline: number; start(): void; fail(error: Error): void }>();

  constructor(private freeThreads: number) {}

  async run<Result>(call: () => Promise<Result>, deadline: number): Promise<Result> {
    const { promise, resolve, reject } = deferred<void>();
    this.#waiting.add({ deadline, start: resolve, fail: reject });
    this.#advance();
    await promise;
    try {
      return await call();
    } finally {
      this.freeThreads += 1;
      this.#advance();
    }
  }

  /** Calls that are too late leave even if no thread is free, which bounds the queue's length. */
  #advance(): void {
    for (const next of this.#waiting) {
      if (now() > next.deadline) next.fail(new Error('its turn came too late'));
      else if (this.freeThreads === 0) return;
      else {
        this.freeThreads -= 1;
        next.start();
      }
      this.#waiting.delete(next);
    }
  }
}

// There are two queues, so that URLs that never answer cannot delay a call that needs no network.
const offline = new CallQueue(4);
const online = new CallQueue(64);

export const systemVerifiers: Verifiers = {
  buildChain: (request, deadline) =>
    (request.network ? online : offline).run(() => buildChain(request), deadline),
  findPath: (request, deadline) => offline.run(() => findPath(request), deadline),
  isBlockedByNode,
  // Only runtimes that are known to export no OpenSSL are exempt, so that a Node in which we fail to
  // find it fails closed.
  mustVerifyWithOpenSsl: () =>
    addon().hasOpenSsl() ||
    !['electron', 'bun', 'deno'].some((runtime) => process.versions[runtime]),
};
