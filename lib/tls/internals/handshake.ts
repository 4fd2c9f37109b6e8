// Node's private names for the start and the end of a handshake. `handle.start()` sends the
// ClientHello. At the end, Node calls `socket._finishInit()`, which
// emits 'secure'. Its own listener reads `handle.verifyError()`, checks the host name, and either
// emits 'secureConnect' or destroys the socket.
import type { TLSSocket } from 'node:tls';
import { codeOf } from '../../host/diagnostics';
import type { VerifyError } from '../../trust/decision';
import { onEvent } from '../events';
import { wrapMethod } from '../patch';
import { internalsOf, type Handle } from './private-names';

/**
 * OpenSSL's own result, even after setVerifyError(). Check hasCompletedHandshake() first: Node's
 * method crashes the process on a handle that has had no handshake.
 */
export function verifyErrorOf(socket: TLSSocket): VerifyError | undefined {
  const handle = internalsOf(socket)._handle!;
  const error = (Object.getPrototypeOf(handle) as Required<Handle>).verifyError.call(handle);
  return error ? { code: codeOf(error) ?? '', message: error.message } : undefined;
}

const ourReplacements = new WeakSet<object>();

/** Makes Node take this error, or null for an acceptance, as OpenSSL's result. */
export function setVerifyError(socket: TLSSocket, error: Error | null): void {
  const verifyError = (): Error | null => error;
  ourReplacements.add(verifyError);
  internalsOf(socket)._handle!.verifyError = verifyError;
}

/** False where a mocking library, such as nock or msw, emits a handshake's events without one. */
export function hasCompletedHandshake(socket: TLSSocket): boolean {
  if (socket.getPeerFinished()) return true;
  // BoringSSL, which Electron uses, keeps no Finished message under TLS 1.3. But a mock has to
  // replace verifyError(), because Node's own crashes where there has been no handshake.
  const handle = internalsOf(socket)._handle;
  if (!handle) return false;
  const isMocked =
    Object.hasOwn(handle, 'verifyError') && !ourReplacements.has(handle.verifyError!);
  return !isMocked && Boolean(socket.getCipher());
}

/** Calls `onStart`, once, in place of sending the ClientHello. That leaves when `start` is called. */
export function interceptStart(socket: TLSSocket, onStart: (start: () => void) => void): void {
  let intercepted: Handle | undefined;
  const intercept = (): void => {
    const handle = internalsOf(socket)._handle;
    if (!handle || handle === intercepted) return;
    intercepted = handle;
    let isStarted = false;
    wrapMethod(handle, 'start', (call) => {
      // Starting a handshake twice, or on a handle that is closed, aborts the process.
      if (isStarted) return;
      isStarted = true;
      onStart(() => {
        if (internalsOf(socket)._handle !== handle) return;
        // Node learns from a listener that the transport has closed, and the program may have
        // removed that. A write to the closed transport would crash the process.
        if (handle._parentWrap?.destroyed) socket.destroy();
        else call();
      });
    });
  };
  intercept();
  // The socket gets a new handle for each further address of its host that Node tries.
  onEvent(socket, 'connect', intercept);
}

/** Calls `onHandshake` when a handshake ends. Node goes on only when `finish` is called. */
export function interceptHandshake(
  socket: TLSSocket,
  onHandshake: (finish: () => void) => void,
): void {
  wrapMethod(socket, '_finishInit', (call) =>
    internalsOf(socket)._handle ? onHandshake(call) : call(),
  );
}
