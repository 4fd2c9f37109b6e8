// Names and writes the CA bundles for child processes. Each holds the system's CAs, merged with
// some of the user's own files.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import process = require('node:process');
import { suffixFor, writeIfChanged, type Folder } from './private-files';
import type { TrustSource, UserFile } from './trust-source';

/**
 * A `full` bundle replaces a program's roots, so it includes Node's built-in roots. An `extra`
 * bundle adds to Node's roots, and a `deno` bundle to Deno's. Those two can differ, because Deno
 * takes an intermediate for a trust anchor and Node does not. A `grpc` bundle is a full one with a
 * marker line at each end, by which preload.ts recognises it.
 */
export type Kind = 'full' | 'extra' | 'deno' | 'grpc';

/** Whether the path has the name of a bundle that `run` or `env` writes. */
export function isBundlePath(path: string | undefined): boolean {
  return /[\\/]win-ca-store-(full|extra|deno|grpc)(-[0-9a-f]{16})?\.pem$/.test(path ?? '');
}

export class BundleFolder {
  readonly #planned = new Map<string, { kind: Kind; files: UserFile[] }>();

  constructor(
    readonly folder: Folder,
    readonly trust: TrustSource,
  ) {}

  /**
   * Plans a bundle for write(), and returns its path. The path depends on which files are merged
   * and not on their contents, so users can store it in their settings.
   */
  add(kind: Kind, files: UserFile[]): string {
    const merged = files.filter((file) => this.trust.canMerge(file, kind === 'extra'));
    const pathFor = (name: Kind): string => this.#pathOf(name, merged);
    // Deno's bundle is normally named `extra` too, because users may have stored that path. If
    // Node's bundle has that path already, Deno shares it. The exception is when the user's
    // NODE_EXTRA_CA_CERTS is merged in: only Node may get all of its intermediates, so Deno then
    // needs a file of its own.
    const isTaken = kind === 'deno' && this.#planned.has(pathFor('extra'));
    if (isTaken && !merged.some(({ setting }) => setting === 'NODE_EXTRA_CA_CERTS')) {
      return pathFor('extra');
    }
    const path = pathFor(kind === 'deno' && !isTaken ? 'extra' : kind);
    // Two settings may name one file, and then share a bundle, which has to serve both.
    const earlier = this.#planned.get(path)?.files ?? [];
    const isNew = (file: UserFile): boolean =>
      !earlier.some(({ setting, path }) => setting === file.setting && path === file.path);
    this.#planned.set(path, { kind, files: [...earlier, ...merged.filter(isNew)] });
    return path;
  }

  /** Plans a `full` bundle that no variable names, but only if an earlier call has written it. */
  renew(files: UserFile[]): void {
    const path = this.#pathOf(
      'full',
      files.filter((file) => this.trust.canMerge(file)),
    );
    if (!this.#planned.has(path) && existsSync(path)) this.add('full', files);
  }

  write(): void {
    for (const [path, { kind, files }] of this.#planned) {
      const line = kind === 'grpc' ? '# win-ca-store bundle for gRPC\n' : '';
      const withPublicRoots = kind === 'full' || kind === 'grpc';
      const text = this.trust.bundle({ withPublicRoots, isNodeBundle: kind === 'extra', files });
      writeIfChanged(this.folder, path, line + text + line);
    }
  }

  #pathOf(kind: Kind, merged: UserFile[]): string {
    const replacement = process.env.WIN_CA_STORE_FILE;
    const sources = new Set(merged.map(({ path }) => resolve(path)));
    if (replacement) sources.add(`only ${resolve(replacement)}`);
    return join(this.folder.path, `win-ca-store-${kind}${suffixFor([...sources])}.pem`);
  }
}
