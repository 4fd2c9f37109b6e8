// The files that a child's variables name: where they last, and how they are written.
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import process = require('node:process');
import { codedError, type CodedError } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { writeAtomically } from './atomic-write';

function cannotWrite(path: string, error: unknown): CodedError {
  const remedy = `Make it writable, or point ${dataVariable()} at a folder of your own.`;
  // Not messageOf(): webpack's minifier loses that call here, its only one in this part of the build.
  return codedError(
    'BAD_FILE',
    `${path} cannot be written (${(error as Error).message}). ${remedy}`,
  );
}

const dataVariable = (): string => (isWindows ? 'LOCALAPPDATA' : 'XDG_DATA_HOME');

function applicationData(): string {
  const named = process.env[dataVariable()];
  if (named && isAbsolute(named)) return named;
  if (isWindows) return join(homedir(), 'AppData', 'Local');
  const usual = process.platform === 'darwin' ? 'Library/Application Support' : '.local/share';
  return join(homedir(), usual);
}

/** Whoever can write here chooses what the user trusts. On Windows it inherits the profile's rights. */
export function lastingFolder(): string {
  const folder = join(applicationData(), 'win-ca-store');
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    if (isWindows) return folder;
    const { uid, mode } = statSync(folder);
    if (uid !== process.geteuid?.()) throw new Error('it belongs to another user');
    if (mode & 0o077) chmodSync(folder, 0o700);
    return folder;
  } catch (error) {
    throw cannotWrite(folder, error);
  }
}

/** Part of a file's name. Callers with different sources must not replace each other's files. */
export function suffixFor(sources: string[]): string {
  if (sources.length === 0) return '';
  return `-${createHash('sha256').update(sources.join('\0')).digest('hex').slice(0, 16)}`;
}

/** A file that is up to date is left alone, so that the usual call waits for no reader. */
export function renew(file: string, text: string): string {
  try {
    if (!existsSync(file) || readFileSync(file, 'utf8') !== text) {
      writeAtomically(file, text, 0o600);
    }
    return file;
  } catch (error) {
    throw cannotWrite(file, error);
  }
}
