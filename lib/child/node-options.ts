// The preload in NODE_OPTIONS.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isWindows } from '../host/platform';
import { distFolder } from '../host/package-location';
import { renew, suffixFor } from './private-files';

// Not just "preload.js": beside a bundle, that may well be the application's own.
const name = 'win_ca_store_preload';
const ours = new RegExp(
  String.raw`(^|\s+)--require[= ]("[^"]*${name}[-\w]*\.c?js"|[^\s"]*${name}[-\w]*\.c?js(?!\S))`,
  'g',
);

export function withoutPreload(options: string | undefined): string | undefined {
  const rest = options?.replace(ours, '');
  return rest === options ? options : rest?.trim() || undefined;
}

/** First, so that the user's own preloads have the trust too. */
export function withPreload(options: string | undefined, preload: string): string {
  // Node before 12 knows no quotes, and inside them a backslash is an escape.
  const path = preload.replaceAll('\\', '/');
  return `--require ${/\s/.test(path) ? `"${path}"` : path} ${options ?? ''}`.trim();
}

/** None where loading the package changes nothing, or it is bundled into an application. */
export function packagesPreload(): string | undefined {
  if (!isWindows || !distFolder) return undefined;
  // Spelt out for tools that trace a deployment's files. A bundler may have made `__dirname` up.
  const file = join(__dirname, `${name}.js`);
  return dirname(file) === distFolder && existsSync(file) ? file : undefined;
}

/** Node does not start if a preload is missing, and the package may go before the variable does. */
export function lastingPreload(folder: string): string | undefined {
  const preload = packagesPreload();
  if (!preload) return undefined;
  const text = `// Written by win-ca-store. Does nothing once the package is gone.
try {
  if (typeof Deno === 'undefined') require(${JSON.stringify(preload)});
} catch (error) {}
`;
  return renew(join(folder, `${name}${suffixFor([preload])}.cjs`), text);
}

/** The permission model of Node 20 ends a program whose preload it may not read. */
export function restrictsReading(words: Array<string | undefined>): boolean {
  const text = ` ${words.join(' ')} `;
  return /\s--(experimental-)?permission\s/.test(text) && !/--allow-fs-read=\*\s/.test(text);
}
