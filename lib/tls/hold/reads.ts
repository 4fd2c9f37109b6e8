// Keeps incoming data from the program until the server is trusted. In protocols such as SMTP the
// server speaks first, and its data can arrive in the same packet as the end of the handshake.
import type { TLSSocket } from 'node:tls';
import { afterPromises } from '../../host/runtime';
import { interceptReads, resumeReading } from '../internals/reads';

/** The socket stops reading once this many bytes are held. */
const highWaterMark = 64 * 1024;

/** Returns the function that delivers what was held, in order, and stops holding. */
export function holdReads(socket: TLSSocket): () => void {
  const held: Array<() => boolean | void> = [];
  let size = 0;
  const undo = interceptReads(socket, (length, deliver) => {
    held.push(deliver);
    return (size += length) < highWaterMark;
  });
  const release = (): void => {
    undo();
    let wantsMore = true;
    for (const deliver of held) if (!socket.destroyed) wantsMore = deliver() ?? wantsMore;
    if (wantsMore) resumeReading(socket);
  };
  // Delivery waits a moment, so that a program that awaits 'secureConnect' can add its listeners.
  return () => void afterPromises(release);
}
