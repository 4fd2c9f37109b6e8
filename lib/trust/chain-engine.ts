// Calls to Windows' chain engine. Each takes a thread and cannot be cancelled, so they are rationed.
import { deferred, now } from '../runtime';
import { buildChain, findPath, type ChainRequest, type PathRequest } from '../store/addon';
import type { ChainReport } from '../store/facts';

const queueLimit = 1024;

class Lane {
  readonly #waiting: Array<() => void> = [];

  constructor(private free: number) {}

  async run<Result>(call: () => Promise<Result>, deadline: number): Promise<Result> {
    if (this.free > 0) this.free -= 1;
    else if (this.#waiting.length >= queueLimit) throw new Error('too many verdicts are waiting');
    else await this.#turn();
    try {
      if (now() > deadline) throw new Error('its turn came too late');
      return await call();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.free += 1;
    }
  }

  #turn(): Promise<void> {
    const { promise, resolve } = deferred<void>();
    this.#waiting.push(resolve);
    return promise;
  }
}

// Two lanes, so that URLs that never answer cannot hold up a verdict that needs no network.
const offline = new Lane(4);
const online = new Lane(64);

export function runChainEngine(request: ChainRequest, deadline: number): Promise<ChainReport> {
  return (request.network ? online : offline).run(() => buildChain(request), deadline);
}

export function runOpenSsl(request: PathRequest, deadline: number): Promise<Buffer[]> {
  return offline.run(() => findPath(request), deadline);
}
