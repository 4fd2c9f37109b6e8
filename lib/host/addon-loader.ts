// Finds and loads the native addon.
import { existsSync } from 'node:fs';
import { dirname, toNamespacedPath } from 'node:path';
import process = require('node:process');
import { codeOf, debug, messageOf, codedError, warnOnce, type CodedError } from './diagnostics';
import { once } from './memoize';
import { isWindows } from './platform';
import { addonPaths, prebuild } from './addon-paths';
import { ownFile } from './package-location';

function unavailable(cause: string): CodedError {
  return codedError('ADDON_UNAVAILABLE', `Windows' certificates cannot be read: ${cause}`);
}

function unloadable(error: unknown): CodedError {
  const forbidden = ['ERR_DLOPEN_DISABLED', 'ERR_ACCESS_DENIED'].includes(codeOf(error) ?? '');
  return unavailable(
    forbidden
      ? 'addons are switched off. Start Node without --no-addons or, under the permission ' +
          'model, with --allow-addons and --allow-fs-read for the package.'
      : `the addon does not load (${messageOf(error).trim()}). Reinstall win-ca-store.`,
  );
}

const findAddon = once((): string | CodedError => {
  try {
    for (const file of addonPaths()) if (existsSync(file)) return file;
  } catch (error) {
    return unloadable(error);
  }
  return unavailable(
    `the addon was not found. Copy ${prebuild} from the win-ca-store package to ` +
      `${dirname(ownFile ?? process.execPath)}, or mark win-ca-store as external in your bundler.`,
  );
});

/** Reports a broken deployment at start-up, rather than at its first connection. It loads nothing. */
export function warnIfAddonIsMissing(): void {
  if (!isWindows) return;
  const found = findAddon();
  if (typeof found !== 'string') warnOnce(found);
}

/** Returns the addon's exports, or throws an error that has the remedy. */
export function loadAddonFile(): object {
  const found = findAddon();
  if (typeof found !== 'string') throw found;
  const loaded = { exports: {} };
  try {
    process.dlopen(loaded, toNamespacedPath(found));
  } catch (error) {
    throw unloadable(error);
  }
  debug('loaded %s', found);
  return loaded.exports;
}
