// Follows a socket's events without listeners. Programs remove all listeners from a socket that they
// are done with, as basic-ftp does, and neither our checks nor our clean-up may depend on one.
import type { TLSSocket } from 'node:tls';
import { memoize } from '../host/memoize';
import { wrapMethod } from './patch';

type Observer = (value: never) => void;

const observersOf = memoize((socket: TLSSocket) => {
  const observers = new Map<unknown, Observer[]>();
  wrapMethod(socket, 'emit', (call, args) => {
    for (const observer of observers.get(args[0]) ?? []) observer(args[1] as never);
    return call(...args);
  });
  return observers;
});

/** Calls `observer` each time that the socket emits this event, ahead of all its listeners. */
export function onEvent(socket: TLSSocket, event: string, observer: Observer): void {
  const observers = observersOf(socket);
  observers.set(event, [...(observers.get(event) ?? []), observer]);
}

const collected = new FinalizationRegistry<() => void>((cleanUp) => cleanUp());

/**
 * Calls `cleanUp` when the socket closes or, if the program just drops it, when it is collected.
 * `cleanUp` must not refer to the socket, and so must not share a scope with a closure that does.
 */
export function whenGone(socket: TLSSocket, cleanUp: () => void): void {
  collected.register(socket, cleanUp, cleanUp);
  onEvent(socket, 'close', () => {
    if (collected.unregister(cleanUp)) cleanUp();
  });
}
