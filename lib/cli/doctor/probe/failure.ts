// The errors that end doctor's examination of a server early. report.ts catches them.
import { codeOf, messageOf } from '../../../host/diagnostics';
import type { Diagnosis } from '../findings';

/** A failure whose cause is already known, such as a proxy's refusal. */
export class DiagnosedFailure extends Error {
  constructor(readonly diagnosis: Diagnosis) {
    super(diagnosis.cause);
  }
}

/** The TLS handshake failed. handshake-causes.ts finds out why. */
export class HandshakeFailure extends Error {
  constructor(
    cause: unknown,
    /** Whether the server had asked for a client certificate before the handshake failed. */
    readonly wasCertificateRequested: boolean,
  ) {
    super(describeError(cause), { cause });
  }
}

/** The proxy's own certificate was refused. The message is Node's error code. */
export class UntrustedProxy extends Error {}

export function describeError(error: unknown): string {
  if (codeOf(error) === 'ABORT_ERR') return 'no answer in time';
  // A host with several addresses fails with an error that has a code and no message.
  const text = (error as { reason?: string }).reason ?? messageOf(error).trim();
  return text || (codeOf(error) ?? 'no reason given');
}

/** Whether OpenSSL's error code means that the peer answered in some protocol other than TLS. */
export function isAnswerWithoutTls(code = ''): boolean {
  return /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code);
}
