// Where the bundles and the preload of `env` are kept, and how they are written.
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
  // This avoids messageOf(). It would be the only call in dist/child.js, and webpack's minifier
  // then drops it.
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

/**
 * Creates the folder. Whoever can write to it chooses what the user trusts, so it must be the
 * user's alone. On Windows it inherits the access rights of the profile.
 */
export function persistentFolder(): string {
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

/** A suffix for a file's name, so that callers who merge different files get different bundles. */
export function suffixFor(sources: string[]): string {
  if (sources.length === 0) return '';
  return `-${createHash('sha256').update(sources.join('\0')).digest('hex').slice(0, 16)}`;
}

/** Leaves a file that is up to date alone, since Windows cannot replace it while it is being read. */
export function writeIfChanged(file: string, text: string): string {
  try {
    if (!existsSync(file) || readFileSync(file, 'utf8') !== text) {
      writeAtomically(file, text, 0o600);
    }
    return file;
  } catch (error) {
    throw cannotWrite(file, error);
  }
}
