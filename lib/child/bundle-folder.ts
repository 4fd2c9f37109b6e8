// Writes CA bundles for child processes: the system's CAs, merged with some of the user's own files.
import { join, resolve } from 'node:path';
import process = require('node:process');
import tls = require('node:tls');
import { writeIfChanged, suffixFor } from './private-files';
import type { UserFile, TrustSource } from './trust-source';

/** A `full` bundle replaces a program's roots, so it includes Node's. An `extra` one adds to them. */
type Kind = 'full' | 'extra';

/** Whether the path has the name of a bundle that `run` or `env` writes. */
export function isBundlePath(path: string | undefined): boolean {
  return /[\\/]win-ca-store-(full|extra)(-[0-9a-f]{16})?\.pem$/.test(path ?? '');
}

export class BundleFolder {
  readonly #read = new Map<string, Buffer[] | undefined>();
  readonly #written = new Set<string>();

  constructor(
    readonly folder: string,
    readonly trust: TrustSource,
  ) {}

  canMerge(file: UserFile): boolean {
    return this.#certificatesIn(file) !== undefined;
  }

  /** Returns the bundle's path. It depends only on which files are merged, so users can store it. */
  write(kind: Kind, files: UserFile[]): string {
    const merged = files.filter((file) => this.canMerge(file));
    const replacement = process.env.WIN_CA_STORE_FILE;
    const sources = new Set(merged.map(({ path }) => resolve(path)));
    if (replacement) sources.add(`only ${resolve(replacement)}`);
    const bundle = join(this.folder, `win-ca-store-${kind}${suffixFor([...sources])}.pem`);
    if (this.#written.has(bundle)) return bundle;
    this.#written.add(bundle);

    const { trust } = this;
    const certificates = [
      // These are Node's built-in roots. This process's default CAs may include an older bundle.
      ...(kind === 'full' ? trust.withoutDisallowed(tls.rootCertificates) : []),
      ...trust.system,
      ...merged.flatMap((file) => this.#certificatesIn(file) ?? []),
    ];
    return writeIfChanged(bundle, trust.toBundle(certificates));
  }

  #certificatesIn(file: UserFile): Buffer[] | undefined {
    if (!this.#read.has(file.path)) this.#read.set(file.path, this.trust.certificatesIn(file));
    return this.#read.get(file.path);
  }
}
