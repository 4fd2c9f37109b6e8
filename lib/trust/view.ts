// The decisions on one snapshot. A change makes a new view, so what is cached by view goes with it.
import { debug } from '../diagnostics';
import { memoize } from '../memoize';
import { Disallowed } from '../policy/disallowed';
import { nextChange, type Question } from '../policy/entry';
import { serverAuth } from '../policy/purposes';
import { decide, inStableOrder } from '../policy/select';
import { describe } from '../store/describe';
import type { CertificateFacts, StoreEntry } from '../store/facts';
import { nodeTrust, type NodeTrust } from '../store/node-trust';
import type { Snapshot } from '../store/snapshot';
import { parse, toPem, withoutDuplicates } from '../x509';

export class TrustView {
  readonly disallowed: Disallowed;
  readonly #madeAt = Date.now();
  readonly #validUntil: number;
  readonly #used = new Map<string, StoreEntry[]>();
  readonly #arrays = new Map<string, string[]>();

  constructor(
    readonly snapshot: Snapshot,
    readonly node: NodeTrust = nodeTrust(),
  ) {
    this.disallowed = new Disallowed(snapshot.entries, snapshot.disallowedList);
    this.#validUntil = nextChange(snapshot.entries, this.#madeAt);
  }

  /** False once a date in the stores has passed, or the program has replaced Node's own roots. */
  get isCurrent(): boolean {
    return Date.now() < this.#validUntil && this.node === nodeTrust();
  }

  question(purpose = serverAuth, now = Date.now()): Question {
    return {
      purpose,
      now,
      disallowed: this.disallowed,
      rootsReplaced: this.snapshot.rootsReplaced,
    };
  }

  copiesOf({ thumbprint }: CertificateFacts): StoreEntry[] {
    return this.snapshot.entries.filter((entry) => entry.thumbprint === thumbprint);
  }

  /** The entries that policy lets in, duplicates included. */
  used(purpose = serverAuth): StoreEntry[] {
    let used = this.#used.get(purpose);
    if (used) return used;
    used = [];
    const question = this.question(purpose, this.#madeAt);
    for (const [entry, reason] of decide(this.snapshot.entries, question)) {
      if (reason) debug('skipped %s in %s: %s', entry.thumbprint, entry.store, reason);
      else used.push(entry);
    }
    this.#used.set(purpose, used);
    return used;
  }

  /** What OpenSSL's default trust lacks. */
  get additions(): StoreEntry[] {
    return additionsOf(this);
  }

  /** Whether a context with the additions holds it. */
  trusts(der: Buffer): boolean {
    return this.node.has(der) || this.additions.some((entry) => entry.der.equals(der));
  }

  pems(source: 'default' | 'system', purpose: string): string[] {
    const key = `${source} ${purpose}`;
    if (!this.#arrays.has(key))
      this.#arrays.set(key, this.#certificates(source, purpose).map(toPem));
    return this.#arrays.get(key) ?? [];
  }

  #certificates(source: 'default' | 'system', purpose: string): Buffer[] {
    const entries = this.used(purpose).filter(
      ({ store }) => source === 'default' || store !== 'SSL_CERT_FILE',
    );
    const own = source === 'default' ? this.node.certificates : [];
    const allowed = own.filter((der) => {
      const facts = this.disallowed.isEmpty ? undefined : describe(der);
      return !facts || !this.disallowed.has(facts);
    });
    const all = [...allowed, ...inStableOrder(entries).map(({ der }) => der)];
    return withoutDuplicates(all).filter((der) => parse(der));
  }
}

const additionsOf = memoize((view: TrustView) =>
  inStableOrder(view.used().filter(({ der }) => !view.node.has(der))),
);
