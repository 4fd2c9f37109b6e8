// Where this code really is. `__dirname` does not say: a bundler may replace it with a folder that
// it made up, such as \ROOT, or with one of the machine that builds. Any user may create those.
import { createRequire } from 'node:module';
import { basename, dirname, isAbsolute } from 'node:path';
import process = require('node:process');
import { fileURLToPath } from 'node:url';
import { isWindows } from './platform';
import { vm } from './thread-global';

/** The files that Node's CommonJS loader has run. */
export function loadedFiles(): string[] {
  return Object.keys(createRequire(process.execPath).cache);
}

/** Node's loader and those of test runners name the file. A bundler's `module` does not. */
function unbundledFile(): string | undefined {
  const file: unknown = typeof module === 'object' && module.filename;
  return typeof file === 'string' && isAbsolute(file) ? file : undefined;
}

/** The bundle is on the stack while it loads. */
function bundleFile(): string | undefined {
  try {
    if (!vm) return loadedFiles().find((file) => file === __filename);
    // In a new context, because the program may have replaced or frozen its `Error`.
    const sites = vm.runInNewContext(
      'Error.stackTraceLimit = 20; Error.prepareStackTrace = (_, sites) => sites; new Error().stack',
      {},
      'node:probe',
    ) as NodeJS.CallSite[];
    const name = sites
      .map((site) => site.getFileName() ?? '')
      .find((file) => file.startsWith('file:') || isAbsolute(file));
    if (!name) return undefined;
    if (name.startsWith('file:')) return fileURLToPath(name);
    // A single executable goes by the name that its script had where it was built.
    const witnesses = [typeof __filename === 'string' && __filename, process.argv[1]];
    return witnesses.includes(name) || loadedFiles().includes(name) ? name : undefined;
  } catch {
    return undefined;
  }
}

const unbundled = unbundledFile();

/** The file that holds this code; undefined in a single executable, and for a bundle off Windows. */
export const ownFile = unbundled ?? (isWindows ? bundleFile() : undefined);

/** The installed package's `dist`; undefined in a bundle. */
export const distFolder =
  unbundled && basename(dirname(unbundled)) === 'dist' ? dirname(unbundled) : undefined;
