import type { CertificateFacts, StoreEntry } from '../store/facts';

/** What Windows has banned: the Disallowed store and Microsoft's disallowed list. */
export class Disallowed {
  readonly #identifiers: Set<string>;

  constructor(entries: StoreEntry[], list: string[]) {
    // An entry bans its certificate and not its key: people disallow a cross-certificate in order
    // to have chains go to the root that shares its key.
    const banned = entries
      .filter(({ store }) => store === 'Disallowed')
      .flatMap(({ thumbprint, signedHashes }) => [thumbprint, ...signedHashes.slice(0, 1)]);
    this.#identifiers = new Set([...banned, ...list].filter(Boolean));
  }

  get isEmpty(): boolean {
    return this.#identifiers.size === 0;
  }

  has({ thumbprint, publicKeyId, signedHashes }: CertificateFacts): boolean {
    return [thumbprint, publicKeyId, ...signedHashes].some((id) => this.#identifiers.has(id));
  }
}
