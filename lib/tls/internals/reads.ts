// Node's private names for the ways by which incoming data and events reach a program.
import { Buffer } from 'node:buffer';
import { EventEmitter } from 'node:events';
import type { TLSSocket } from 'node:tls';
import { types } from 'node:util';
import { afterPromises, nextTick } from '../../host/runtime';
import { withFixedResults, wrapMethod, type Method, type Undo } from '../patch';
import { internalsOf, onReadNames, symbolNamed, valueAtSymbol } from './private-names';

/**
 * Takes something of `length` bytes that has arrived, and returns whether Node may go on reading.
 * `deliver` passes it on to the program, and returns false if the program wants no more for now.
 */
export type Hold = (length: number, deliver: () => boolean | void) => boolean;

/** Diverts data, the end of the stream, session tickets and the transport's closing to `hold`. */
export function interceptReads(socket: TLSSocket, hold: Hold): Undo {
  const undos = [
    interceptPush(socket, hold),
    interceptTickets(socket, hold),
    interceptOnRead(socket, hold),
    interceptTransportClose(socket, hold),
  ];
  return () => undos.forEach((undo) => undo?.());
}

/** Restarts a socket that has stopped reading because `hold` returned false. */
export function resumeReading(socket: TLSSocket): void {
  const handle = internalsOf(socket)._handle;
  if (!handle || handle.reading) return;
  handle.reading = true;
  handle.readStart();
}

function interceptPush(socket: TLSSocket, hold: Hold): Undo | undefined {
  return wrapMethod<unknown, boolean>(socket, 'push', (push, [chunk]) =>
    hold((chunk as Buffer | null)?.length ?? 0, () => {
      const http2 = http2HandleOf(socket);
      if (http2 && chunk) return http2.receive(chunk);
      const wantsMore = push(chunk);
      // Node does the same at the end of a stream, so that 'end' is emitted even if nobody reads.
      if (!chunk) socket.read(0);
      return wantsMore;
    }),
  );
}

/**
 * An HTTP/2 session reads straight from the socket's handle, and never from its stream. So data that
 * we have held must be given to the session's own handle.
 */
function http2HandleOf(socket: TLSSocket): { receive(chunk: unknown): void } | undefined {
  // The key under which Node keeps the session differs between versions, so all are searched.
  for (const key of Reflect.ownKeys(socket)) {
    const value: unknown = Object.getOwnPropertyDescriptor(socket, key)?.value;
    if (!(value instanceof EventEmitter)) continue;
    const handle = valueAtSymbol<{ receive?: Method }>(value, 'kHandle');
    if (handle?.receive) return handle as Required<typeof handle>;
  }
  return undefined;
}

/** A server could send tickets without end, and each one that is held takes memory. */
const maxHeldTickets = 16;

/**
 * Holds the 'session' events. In a listener, getSession() and getTLSTicket() must describe the
 * ticket of that event, although a later ticket may have replaced it by the time of delivery.
 */
function interceptTickets(socket: TLSSocket, hold: Hold): Undo | undefined {
  const handle = internalsOf(socket)._handle!;
  let count = 0;
  return wrapMethod(handle, 'onnewsession', (call, args) => {
    if (++count > maxHeldTickets) return;
    const results = { getSession: args[1], getTLSTicket: socket.getTLSTicket() };
    hold(0, () => withFixedResults(handle, results, () => void call(...args)));
  });
}

/** With the `onread` option, data bypasses the stream. Node reads it into the program's buffer. */
function interceptOnRead(socket: TLSSocket, hold: Hold): Undo | undefined {
  const slots = socket as unknown as Record<symbol, unknown>;
  const [buffer, callback, next] = onReadNames.map((name) => symbolNamed(socket, name));
  if (!buffer || !callback || !next || !slots[callback]) return undefined;
  const [onRead, nextBuffer] = [slots[callback] as Method, slots[next] as Method | null];
  const deliver = (bytes: Buffer): boolean => {
    let wantsMore = true;
    for (let rest = bytes; rest.length > 0 && !socket.destroyed;) {
      const target = slots[buffer] as Uint8Array;
      if (target.length === 0) return false;
      const length = rest.copy(target);
      rest = rest.subarray(length);
      wantsMore = onRead.call(socket, length, target) !== false;
      const given: unknown = nextBuffer?.();
      if (types.isUint8Array(given)) slots[buffer] = given;
    }
    return wantsMore;
  };
  // The program must not be asked for its next buffer before it has been given the current one.
  slots[next] = null;
  slots[callback] = (length: number, target: Uint8Array) => {
    const copy = Buffer.from(target.subarray(0, length));
    return hold(length, () => deliver(copy));
  };
  return () => {
    Object.assign(slots, { [callback]: onRead, [next]: nextBuffer });
    if (!nextBuffer) return;
    // After the held data has been delivered, Node must read into the program's latest buffer.
    hold(0, () => internalsOf(socket)._handle?.useUserBuffer(slots[buffer] as Uint8Array));
  };
}

/**
 * When the stream under a TLSSocket closes, Node destroys the TLSSocket at once, and the data that
 * we hold would be lost. So that call to destroy() is held too, behind the data.
 */
function interceptTransportClose(socket: TLSSocket, hold: Hold): Undo | undefined {
  const transport = internalsOf(socket)._handle?._parentWrap;
  if (!transport) return undefined;
  const holdNextDestroy = (): void => {
    const undo = wrapMethod(socket, 'destroy', () => {
      undo?.();
      hold(0, () => void afterPromises(() => socket.destroy()));
      return socket;
    });
    nextTick(() => undo?.());
  };
  transport.prependOnceListener('close', holdNextDestroy);
  return () => void transport.off('close', holdNextDestroy);
}
