// Coded errors, warnings and debug output.
import process = require('node:process');
import { debuglog, types } from 'node:util';
import { escapeMatches } from './ascii';
import { platform } from './platform';

export const debug = debuglog('win-ca-store');

export type CodedError = Error & { code: string };

type ErrorKind =
  | 'ADDON_UNAVAILABLE'
  | 'AMBIGUOUS_CERTIFICATE'
  | 'BAD_FILE'
  | 'CANNOT_INSTALL'
  | 'CHAIN_TOO_LARGE'
  | 'KEY_UNAVAILABLE'
  | 'NO_CLIENT_CERTIFICATE'
  | 'NO_SERVER_CERTIFICATE'
  | 'NO_SUCH_STORE'
  | 'NO_SYSTEM_ROOTS'
  | 'NO_VERDICTS'
  | 'STORE_UNREADABLE'
  | 'UNKNOWN_OPTION'
  | 'UNSUPPORTED';

export function codedError(kind: ErrorKind, message: string): CodedError {
  return Object.assign(new Error(message), { code: `ERR_WIN_CA_STORE_${kind}` });
}

export function needsWindows(what: string): CodedError {
  return codedError('UNSUPPORTED', `${what} needs Windows, and this is ${platform}.`);
}

/** `instanceof` is not enough: jest gives the program another `Error` than the one Node uses. */
export function isError(value: unknown): value is Error {
  return types.isNativeError(value) || value instanceof Error;
}

export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

const warned = new Set<string>();

export function warnOnce({ code, message }: CodedError): void {
  if (warned.has(message)) return;
  warned.add(message);
  process.emitWarning(message, { type: 'WinCaStoreWarning', code });
}

/** Escapes the characters that could move a terminal's cursor, break a line or reverse the text. */
export function printable(text: string): string {
  return escapeMatches(text, /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu);
}
