// Keeps the program's data from the server until that is trusted. A program may write before the
// handshake ends, and OpenSSL would send that data the moment it does, without waiting for us.
import type { TLSSocket } from 'node:tls';
import { getSystemErrorMap } from 'node:util';
import { onEvent } from '../events';
import { handleOf } from '../internals/sockets';
import { interceptWrites, type Write } from '../internals/writes';

// The key is the handle and not the socket, because a mocking library that lets a request through
// moves the handle of a real socket to the socket that the program writes to.
const held = new WeakMap<object, Set<Write> | 'released'>();

/** The error that Node gives a write if the socket is destroyed before OpenSSL has sent it. */
function cancellation(): Error {
  const code = 'ECANCELED';
  const errno = [...getSystemErrorMap()].find(([, [name]]) => name === code)?.[0];
  const message = `write ${code} Canceled because of SSL destruction`;
  return Object.assign(new Error(message), { errno, code, syscall: 'write' });
}

export function holdWrites(socket: TLSSocket): void {
  // A stream has only one write under way at a time, so there is at most one to cancel.
  let cancel: (() => void) | undefined;
  interceptWrites(socket, (write) => {
    const handle = handleOf(socket);
    const writes = handle && (held.get(handle) ?? new Set<Write>());
    // While the socket is connecting, Node keeps the write itself, and repeats it afterwards.
    if (!handle || !writes || writes === 'released' || socket.connecting) return false;
    held.set(handle, writes.add(write));
    cancel = () => writes.delete(write) && write.fail(cancellation());
    return true;
  });
  onEvent(socket, 'close', () => cancel?.());
}

/** Sends what was held, and lets later writes through. A destroyed socket sends nothing. */
export function releaseWrites(socket: TLSSocket): void {
  const handle = handleOf(socket);
  if (!handle || socket.destroyed) return;
  const writes = held.get(handle);
  held.set(handle, 'released');
  if (writes === 'released') return;
  for (const write of writes ?? []) {
    writes!.delete(write);
    write.send();
  }
}
