// What keeps the examination from reaching a server's certificate.
import { codeOf, messageOf } from '../../host/diagnostics';
import type { Diagnosis } from './findings';

export class Obstacle extends Error {
  constructor(readonly diagnosis: Diagnosis) {
    super(diagnosis.cause);
  }
}

/** TLS was tried and failed, for a reason that is yet to be found. */
export class HandshakeFailure extends Error {}

/** The proxy's own certificate was refused, for a reason that is yet to be found. */
export class UntrustedProxy extends Error {}

export function inWords(error: unknown): string {
  if (codeOf(error) === 'ABORT_ERR') return 'no answer in time';
  // A host with several addresses fails with an error that has a code and no message.
  const text = (error as { reason?: string }).reason ?? messageOf(error).trim();
  return text || (codeOf(error) ?? 'no reason given');
}

export function isAnswerWithoutTls(code = ''): boolean {
  return /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code);
}
