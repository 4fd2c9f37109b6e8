// The paths at which the addon is looked for. Whoever can write to one of them can run code in the
// program, so each is in a folder from which the program already runs code.
import { createRequire } from 'node:module';
import { dirname, isAbsolute, join, sep } from 'node:path';
import process = require('node:process');
import { arch } from './platform';
import { distFolder, loadedFiles, ownFile } from './package-location';

const fileName = 'win-ca-store.node';
export const prebuild = ['prebuilds', `win32-${arch}`, fileName].join(sep);

const isInside = (folder: string, file: string): boolean => file.startsWith(join(folder, sep));

function beside(file: string): string[] {
  return [fileName, prebuild].map((name) => join(dirname(file), name));
}

function inPackage(dist: string): string[] {
  const built = join(dist, 'build', 'Release', 'win_ca_store.node');
  // Tools that trace the files of a deployment follow only a path that is spelt out like this.
  const traced = join(__dirname, '..', 'prebuilds', `win32-${arch}`, 'win-ca-store.node');
  return [built, traced].filter((file) => isInside(dirname(dist), file));
}

/** For a bundle that is split into folders below its entry point. */
function besideMainScript(bundle: string): string[] {
  // In a packaged Electron app, argv[1] is not the script. It may be a document from anywhere.
  const given = process.argv[1];
  if (!given || !isAbsolute(given) || process.versions.electron) return [];
  try {
    const script = createRequire(bundle).resolve(given);
    return /\.[cm]?js$/.test(script) && isInside(dirname(script), bundle) ? beside(script) : [];
  } catch {
    return [];
  }
}

/**
 * The package's own prebuild, in a node_modules folder that the program has loaded a file from. The
 * other folders that `require` would try go up to C:\node_modules, which any user can create.
 */
function inModulesInUse(bundle: string): string[] {
  const loaded = loadedFiles();
  return (createRequire(bundle).resolve.paths('win-ca-store') ?? [])
    .filter((modules) => loaded.some((file) => isInside(modules, file)))
    .map((modules) => join(modules, 'win-ca-store', prebuild));
}

/** Yields the paths in order of preference. */
export function* addonPaths(): Generator<string> {
  if (distFolder) yield* inPackage(distFolder);
  if (ownFile) yield* beside(ownFile);
  const bundle = distFolder ? undefined : ownFile;
  if (bundle) yield* besideMainScript(bundle);
  yield* beside(process.execPath);
  if (bundle) yield* inModulesInUse(bundle);
}
