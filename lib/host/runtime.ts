// The real clock, timers and promises. The globals cannot be relied on: fake timers and libraries
// such as bluebird replace them, and jest tears down a test file's globals while we still run.
import { Socket } from 'node:net';
import process = require('node:process');
import { scheduler } from 'node:timers/promises';
import { once } from './memoize';
import { threadGlobal, vm } from './thread-global';

/** Shares a value among all copies of the package in this thread. The first caller's value wins. */
export function onePerThread<Value>(name: string, value: Value): Value {
  const slot = Symbol.for(name);
  if (!(slot in threadGlobal)) Object.defineProperty(threadGlobal, slot, { value });
  return Reflect.get(threadGlobal, slot) as Value;
}

const dateAtLoad = threadGlobal.Date;
const realDate = once(() => (vm?.runInNewContext('Date') ?? dateAtLoad) as DateConstructor);

/** The system's time, which OpenSSL and Windows also use, even if the program has faked `Date`. */
export const now = (): number => realDate().now();

export const parseDate = (text: string): number => realDate().parse(text);

// Electron may delete the global after a preload script, and under jest the module is a copy.
const realProcess = (threadGlobal.process as typeof process | undefined) ?? process;

/** Uses the same queue as Node's own sockets, so that the order of events is kept. */
export function nextTick(work: () => void): void {
  realProcess.nextTick(work);
}

/** A timer that does not keep the process alive. Returns the function that cancels it. */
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

/** Runs `work` after the pending promise callbacks, and before any further I/O. */
export async function afterPromises(work: () => void): Promise<void> {
  await RealPromise.resolve();
  nextTick(work);
}

/** Lets the event loop take a turn. Unlike setImmediate(), fake timers leave this function alone. */
export const nextTurn = (): Promise<void> => scheduler.yield();
