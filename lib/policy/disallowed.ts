import type { CertificateFacts, StoreEntry } from '../store/facts';

/** The certificates that Windows distrusts, by its Disallowed store or Microsoft's disallowed list. */
export class Disallowed {
  readonly #identifiers: Set<string>;

  constructor(entries: StoreEntry[], list: string[]) {
    // A store entry disallows its certificate and not its key, because people disallow a
    // cross-certificate so that chains go to the root with the same key. It is also matched by the
    // hash of its TBSCertificate, so that a copy with a re-encoded signature does not escape.
    const inStore = entries
      .filter(({ store }) => store === 'Disallowed')
      .flatMap(({ thumbprint, tbsHashes }) => [thumbprint, ...tbsHashes.slice(0, 1)]);
    this.#identifiers = new Set([...inStore, ...list].filter(Boolean));
  }

  get isEmpty(): boolean {
    return this.#identifiers.size === 0;
  }

  /** Microsoft's list names a certificate by the hash of its key, or by that of its TBSCertificate. */
  has({ thumbprint, publicKeyMd5, tbsHashes }: CertificateFacts): boolean {
    return [thumbprint, publicKeyMd5, ...tbsHashes].some((id) => this.#identifiers.has(id));
  }
}
