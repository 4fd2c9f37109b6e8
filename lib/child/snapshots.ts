// Bundles that hold the trust of this moment, each merged with some of the user's own files.
import { join, resolve } from 'node:path';
import process = require('node:process');
import tls = require('node:tls');
import { renew, suffixFor } from './private-files';
import type { OwnFile, TrustSource } from './trust-source';

/** `full` replaces a program's roots, so it has Node's too. `extra` is added to a program's own. */
type Kind = 'full' | 'extra';

export function isSnapshot(path: string | undefined): boolean {
  return /[\\/]win-ca-store-(full|extra)(-[0-9a-f]{16})?\.pem$/.test(path ?? '');
}

export class Snapshots {
  readonly #read = new Map<string, Buffer[] | undefined>();
  readonly #written = new Set<string>();

  constructor(
    readonly folder: string,
    readonly trust: TrustSource,
  ) {}

  canMerge(file: OwnFile): boolean {
    return this.#certificatesIn(file) !== undefined;
  }

  /** Returns the bundle's path, which depends on what it is made from and not on what it holds. */
  write(kind: Kind, files: OwnFile[]): string {
    const merged = files.filter((file) => this.canMerge(file));
    const replacement = process.env.WIN_CA_STORE_FILE;
    const sources = new Set(merged.map(({ path }) => resolve(path)));
    if (replacement) sources.add(`only ${resolve(replacement)}`);
    const bundle = join(this.folder, `win-ca-store-${kind}${suffixFor([...sources])}.pem`);
    if (this.#written.has(bundle)) return bundle;
    this.#written.add(bundle);

    const { trust } = this;
    const certificates = [
      // Not this process's default trust, which may hold an older snapshot or roots of its own.
      ...(kind === 'full' ? trust.withoutDisallowed(tls.rootCertificates) : []),
      ...trust.system,
      ...merged.flatMap((file) => this.#certificatesIn(file) ?? []),
    ];
    return renew(bundle, trust.toBundle(certificates));
  }

  #certificatesIn(file: OwnFile): Buffer[] | undefined {
    if (!this.#read.has(file.path)) this.#read.set(file.path, this.trust.certificatesIn(file));
    return this.#read.get(file.path);
  }
}
