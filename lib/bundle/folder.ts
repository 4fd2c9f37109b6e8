// Names and writes the CA bundles for child processes. Each holds the system's CAs, merged with
// some of the user's own files.
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import process = require('node:process');
import { ourVariables } from '../host/variables';
import { kinds, type Kind } from './kinds';
import { suffixFor, writeIfChanged, type Folder } from './private-files';
import type { TrustSource, UserFile } from './trust-source';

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
    const merged = files.filter((file) => this.trust.canMerge(file, kinds[kind].isNodeBundle));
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
      writeIfChanged(this.folder, path, this.trust.bundle(kinds[kind], files));
    }
  }

  #pathOf(kind: Kind, merged: UserFile[]): string {
    const replacement = process.env[ourVariables.rootsFile];
    const sources = new Set(merged.map(({ path }) => resolve(path)));
    if (replacement) sources.add(`only ${resolve(replacement)}`);
    return join(this.folder.path, `win-ca-store-${kind}${suffixFor([...sources])}.pem`);
  }
}
