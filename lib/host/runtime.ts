// The clock, timers and promises, out of the program's reach. Test tools and libraries replace the
// globals of those names, and a test runner takes them away from a copy of the package that lives on.
import { Socket } from 'node:net';
import process = require('node:process');
import { once } from './memoize';
import { threadGlobal, vm } from './thread-global';

/** The value that the first copy of the package to ask has put under this name. */
export function onePerThread<Value>(name: string, value: Value): Value {
  const slot = Symbol.for(name);
  if (!(slot in threadGlobal)) Object.defineProperty(threadGlobal, slot, { value });
  return Reflect.get(threadGlobal, slot) as Value;
}

const dateAtLoad = threadGlobal.Date;
const realDate = once(() => (vm?.runInNewContext('Date') ?? dateAtLoad) as DateConstructor);

/** By the system's clock, which is the one that OpenSSL and Windows go by. */
export const now = (): number => realDate().now();

export const parseDate = (text: string): number => realDate().parse(text);

// Electron may delete the global after a preload script, and under jest the module is a copy.
const realProcess = (threadGlobal.process as typeof process | undefined) ?? process;

/** The queue that Node's own sockets use. */
export function nextTick(work: () => void): void {
  realProcess.nextTick(work);
}

/** Returns the function that cancels. It does not keep the process alive. */
export function after(milliseconds: number, work: () => void): () => void {
  // Fake timers replace those of `node:timers` too, but a socket's timeout is Node's own.
  const timer = new Socket().setTimeout(Math.max(milliseconds, 1), work);
  return () => void timer.setTimeout(0);
}

// eslint-disable-next-line @typescript-eslint/require-await -- gives the language's own promise
const RealPromise = (async () => undefined)().constructor as PromiseConstructor;

interface Deferred<Value> {
  promise: Promise<Value>;
  resolve: (value: Value) => void;
  reject: (error: unknown) => void;
}

export function deferred<Value>(): Deferred<Value> {
  let settlers!: Omit<Deferred<Value>, 'promise'>;
  const promise = new RealPromise<Value>((resolve, reject) => (settlers = { resolve, reject }));
  return { promise, ...settlers };
}

/** After the promises that are due have run, and before any I/O. */
export async function afterPromises(work: () => void): Promise<void> {
  await RealPromise.resolve();
  nextTick(work);
}
