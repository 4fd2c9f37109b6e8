// Node's private names for the way that written data takes from a TLSSocket to OpenSSL.
import type { TLSSocket } from 'node:tls';
import { wrapMethod, type Method } from '../patch';
import { internalsOf } from './private-names';

/** One write, or the end of the stream, that has not been passed to OpenSSL yet. */
export interface Write {
  send(): void;
  fail(error: Error): void;
}

/** Whether another library has taken over this socket's writes, as nock and msw do. */
export const areWritesMocked = (socket: TLSSocket): boolean =>
  Object.hasOwn(socket, '_writeGeneric');

/**
 * Offers each write to `hold`. If that returns true, it must later send the write or fail it. Call
 * interceptStart() too, because this may start a handshake that Node also starts.
 */
export function interceptWrites(socket: TLSSocket, hold: (write: Write) => boolean): void {
  const internals = internalsOf(socket);
  const offer = (write: Write): void => {
    if (!hold(write)) write.send();
    // A socket that is not from tls.connect() may rely on its first write to start the handshake.
    else if (internals._controlReleased === false) internals._start();
  };
  wrapMethod(socket, '_writeGeneric', (call, args) => {
    // This makes `bytesWritten` count the data, as it does while a socket is still connecting.
    Object.assign(socket, { _pendingData: args[1], _pendingEncoding: args[2] });
    offer({ send: () => void call(...args), fail: (error) => void (args[3] as Method)?.(error) });
  });
  wrapMethod(socket, '_final', (call, args) => {
    const send = (): void => void call(...args);
    offer({ send, fail: send });
  });
}
