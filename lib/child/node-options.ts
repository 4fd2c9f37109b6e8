// Adds our preload script to NODE_OPTIONS, which makes each child Node load this package.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isWindows } from '../host/platform';
import { distFolder } from '../host/package-location';
import { writeIfChanged, suffixFor, type Folder } from '../bundle/private-files';

// The name is distinctive because, in a bundled application, "preload.js" may be the application's.
const name = 'win_ca_store_preload';
const ours = new RegExp(
  String.raw`(^|\s+)--require[= ]("[^"]*${name}[-\w]*\.c?js"|[^\s"]*${name}[-\w]*\.c?js(?!\S))`,
  'g',
);

export function withoutPreload(options: string | undefined): string | undefined {
  const rest = options?.replace(ours, '');
  return rest === options ? options : rest?.trim() || undefined;
}

/** Puts our preload first, so that the user's own preloads already have Windows' trust. */
export function withPreload(options: string | undefined, preload: string): string {
  // Quotes are used only where needed, because Node before 12 does not understand them. Inside
  // quotes a backslash is an escape, so the path gets forward slashes.
  const path = preload.replaceAll('\\', '/');
  return `--require ${/\s/.test(path) ? `"${path}"` : path} ${options ?? ''}`.trim();
}

/**
 * The preload in the installed package. There is none outside Windows, where loading the package
 * changes nothing, nor when the package is bundled into an application.
 */
export function installedPreload(): string | undefined {
  if (!isWindows || !distFolder) return undefined;
  // The path is built from `__dirname` so that file tracers such as @vercel/nft include the file.
  // A bundler may have replaced `__dirname`, so the result is checked against the real folder.
  const file = join(__dirname, `${name}.js`);
  return dirname(file) === distFolder && existsSync(file) ? file : undefined;
}

/**
 * Writes a stub that loads the installed preload if it still exists. Node does not start if a
 * preload is missing, and the package may be removed while NODE_OPTIONS is still set.
 */
export function persistentPreload(folder: Folder): string | undefined {
  const preload = installedPreload();
  if (!preload) return undefined;
  const text = `// Written by win-ca-store. Does nothing once the package is gone.
try {
  if (typeof Deno === 'undefined') require(${JSON.stringify(preload)});
} catch (error) {}
`;
  return writeIfChanged(folder, join(folder.path, `${name}${suffixFor([preload])}.cjs`), text);
}

/**
 * Whether these arguments turn on Node's permission model without allowing every file to be read.
 * Node 20 then exits if it may not read the preload.
 */
export function restrictsReading(words: Array<string | undefined>): boolean {
  const text = ` ${words.join(' ')} `;
  return /\s--(experimental-)?permission\s/.test(text) && !/--allow-fs-read=\*\s/.test(text);
}
