// Finds the file that this code runs from, in order to load the addon from beside it. `__dirname` is
// not safe for that. A bundler may replace it with a made-up folder, such as \ROOT, or with a folder
// of the build machine, and any user could create that folder and put a DLL in it.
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

/** Node's loader and those of test runners set `module.filename`. A bundler's does not. */
function unbundledFile(): string | undefined {
  const file: unknown = typeof module === 'object' && module.filename;
  return typeof file === 'string' && isAbsolute(file) ? file : undefined;
}

/** While a bundle loads, its file name can be read from the call stack. */
function bundleFile(): string | undefined {
  try {
    if (!vm) return loadedFiles().find((file) => file === __filename);
    // The stack is taken in a new context, because the program may have replaced or frozen `Error`.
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
    // In a single executable, the stack has the path that the script had on the build machine. So
    // the name is used only if Node confirms it in another way.
    const knownNames = [typeof __filename === 'string' && __filename, process.argv[1]];
    return knownNames.includes(name) || loadedFiles().includes(name) ? name : undefined;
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
