// The decisions on one snapshot. A change makes a new view, so what is cached by view goes with it.
import { debug } from '../diagnostics';
import { once } from '../memoize';
import type { StoreQuestion } from '../policy/chain';
import { Disallowed } from '../policy/disallowed';
import { needsIssuer, nextChange } from '../policy/entry';
import { serverAuth } from '../policy/purposes';
import { decide, inStableOrder } from '../policy/select';
import { now } from '../runtime';
import { describe } from '../store/describe';
import type { CertificateFacts, StoreEntry } from '../store/facts';
import { nodeTrust, type NodeTrust } from '../store/node-trust';
import type { Snapshot } from '../store/snapshot';
import { fromPem, keyOf, parse, toPem, withoutDuplicates } from '../x509';

let lastId = 0;

export class TrustView {
  /** For those who must tell views apart without keeping them in memory. */
  readonly id = ++lastId;
  #validUntil?: number;
  readonly #used = new Map<string, StoreEntry[]>();
  readonly #arrays = new Map<string, string[]>();

  /** `read` may wait for the stores. It is not called until something is asked. */
  constructor(
    readonly read: () => Snapshot,
    readonly node: NodeTrust = nodeTrust(),
  ) {}

  get snapshot(): Snapshot {
    const snapshot = this.read();
    this.#validUntil ??= nextChange(snapshot.entries, now());
    return snapshot;
  }

  /** False once a date of an entry has passed, or the program has replaced Node's roots. */
  get isCurrent(): boolean {
    const isInTime = this.#validUntil === undefined || now() < this.#validUntil;
    return isInTime && this.node === nodeTrust();
  }

  readonly disallowed = once(() => {
    const { entries, disallowedList } = this.snapshot;
    return new Disallowed(entries, disallowedList);
  });

  question(purpose = serverAuth): StoreQuestion {
    const { rootsReplaced } = this.snapshot;
    const copiesOf = (facts: CertificateFacts): StoreEntry[] => this.copiesOf(facts);
    return { purpose, now: now(), disallowed: this.disallowed(), rootsReplaced, copiesOf };
  }

  copiesOf({ thumbprint }: CertificateFacts): StoreEntry[] {
    return this.snapshot.entries.filter((entry) => entry.thumbprint === thumbprint);
  }

  /** The entries that policy lets in, duplicates included. */
  used(purpose = serverAuth): StoreEntry[] {
    if (!this.#used.has(purpose)) this.#used.set(purpose, this.#admit(purpose));
    return this.#used.get(purpose) ?? [];
  }

  /** What OpenSSL's default trust lacks. */
  readonly additions = once(() => this.#lackedByNode(this.used()));

  /** The same, less each intermediate that has name constraints and all that only it leads to. */
  readonly unconstrainedAdditions = once((): Buffer[] => {
    const kept = this.used().filter((entry) => !entry.hasNameConstraints || !needsIssuer(entry));
    if (kept.length === this.used().length) return this.additions();
    const reasons = decide(kept, this.question());
    return this.#lackedByNode(kept.filter((entry) => !reasons.get(entry)));
  });

  #lackedByNode(entries: StoreEntry[]): Buffer[] {
    return inStableOrder(entries.filter(({ der }) => !this.node.has(der))).map(({ der }) => der);
  }

  readonly #addedKeys = once(() => new Set(this.additions().map(keyOf)));

  /** Whether a context that is filled from this view is meant to trust it. */
  trusts(der: Buffer): boolean {
    return this.node.has(der) || this.#addedKeys().has(keyOf(der));
  }

  pems(source: 'default' | 'system', purpose: string): string[] {
    const key = `${source} ${purpose}`;
    if (!this.#arrays.has(key))
      this.#arrays.set(key, this.#certificates(source, purpose).map(toPem));
    return this.#arrays.get(key) ?? [];
  }

  /** The same as `'default'`, with Node's own in the order and spelling that Node gives them. */
  readonly nodesList = once((): readonly string[] =>
    Object.freeze([
      ...this.node.pems.filter((pem) => fromPem(pem).every((der) => this.isAllowed(der))),
      ...this.additions()
        .filter((der) => parse(der))
        .map(toPem),
    ]),
  );

  #admit(purpose: string): StoreEntry[] {
    const admitted: StoreEntry[] = [];
    for (const [entry, reason] of decide(this.snapshot.entries, this.question(purpose))) {
      if (reason) debug('skipped %s in %s: %s', entry.thumbprint, entry.store, reason);
      else admitted.push(entry);
    }
    return admitted;
  }

  isAllowed(der: Buffer): boolean {
    const facts = this.disallowed().isEmpty ? undefined : describe(der);
    return !facts || !this.disallowed().has(facts);
  }

  #certificates(source: 'default' | 'system', purpose: string): Buffer[] {
    const entries = this.used(purpose).filter(
      ({ store }) => source === 'default' || store !== 'SSL_CERT_FILE',
    );
    const own = source === 'default' ? this.node.certificates : [];
    const allowed = own.filter((der) => this.isAllowed(der));
    const all = [...allowed, ...inStableOrder(entries).map(({ der }) => der)];
    return withoutDuplicates(all).filter((der) => parse(der));
  }
}
