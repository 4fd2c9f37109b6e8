// Where the bundles and the preload of `run` and `env` are kept, and how they are written.
import { createHash } from 'node:crypto';
import { chmodSync, existsSync, mkdtempSync, readdirSync } from 'node:fs';
import { readFileSync, rmdirSync, statSync, unlinkSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import process = require('node:process');
import { codedError, codeOf, warnOnce, type CodedError } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { makeFolder, retryWhileInUse, writeAtomically } from './atomic-write';
import { causeOf } from '../host/system-error';

/** A folder that only this user can write to. */
export interface Folder {
  path: string;
  /** The variable by which the user can move it. */
  variable: string;
}

function cannotWrite({ variable }: Folder, path: string, error: unknown): CodedError {
  const remedy = `Make it writable, or point ${variable} at a folder of your own.`;
  return codedError('BAD_FILE', `${path} cannot be written: ${causeOf(error)}. ${remedy}`);
}

/** Creates a new folder for the bundles of `run`. */
export function temporaryFolder(): Folder {
  const parent = { path: tmpdir(), variable: isWindows ? 'TEMP' : 'TMPDIR' };
  try {
    return { ...parent, path: mkdtempSync(join(parent.path, 'win-ca-store-')) };
  } catch (error) {
    throw cannotWrite(parent, `The temporary folder ${parent.path}`, error);
  }
}

/** Never throws, because a process that is still running may hold a bundle open. */
export function removeTemporaryFolder({ path }: Folder): void {
  let failure: unknown;
  const attempt = (operation: () => void): void => {
    try {
      retryWhileInUse(operation, 200);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') failure ??= error;
    }
  };
  // In Node 23 to 24.13 on Windows, rmSync() silently does nothing if the path is not all ASCII.
  attempt(() => readdirSync(path).forEach((name) => attempt(() => unlinkSync(join(path, name)))));
  attempt(() => rmdirSync(path));
  if (failure)
    warnOnce(codedError('BAD_FILE', `${path} could not be removed: ${causeOf(failure)}.`));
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
 * Creates the folder of `env`. Whoever can write to it chooses what the user trusts, so it must be
 * the user's alone. On Windows it inherits the access rights of the profile.
 */
export function persistentFolder(): Folder {
  const path = join(applicationData(), 'win-ca-store');
  const folder = { path, variable: dataVariable() };
  try {
    makeFolder(path, 0o700);
    if (isWindows) return folder;
    const { uid, mode } = statSync(path);
    if (uid !== process.geteuid?.()) throw new Error('it belongs to another user');
    if (mode & 0o077) chmodSync(path, 0o700);
    return folder;
  } catch (error) {
    throw cannotWrite(folder, path, error);
  }
}

/** A suffix for a file's name, so that callers who merge different files get different bundles. */
export function suffixFor(sources: string[]): string {
  if (sources.length === 0) return '';
  return `-${createHash('sha256').update(sources.join('\0')).digest('hex').slice(0, 16)}`;
}

/** Leaves an up-to-date file alone, because Windows cannot replace one that is being read. */
export function writeIfChanged(folder: Folder, file: string, text: string): string {
  try {
    if (!existsSync(file) || readFileSync(file, 'utf8') !== text) {
      writeAtomically(file, text, 0o600);
    }
    return file;
  } catch (error) {
    throw cannotWrite(folder, file, error);
  }
}
