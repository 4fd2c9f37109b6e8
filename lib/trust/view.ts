// The decisions on one snapshot. A change makes a new view, so what is cached by view goes with it.
import { debug } from '../diagnostics';
import { memoize } from '../memoize';
import { Disallowed } from '../policy/disallowed';
import { isSelfIssued, nextChange, type Question } from '../policy/entry';
import { serverAuth } from '../policy/purposes';
import { decide, inStableOrder } from '../policy/select';
import { describe } from '../store/describe';
import type { CertificateFacts, StoreEntry } from '../store/facts';
import { nodeTrust, type NodeTrust } from '../store/node-trust';
import type { PendingSnapshot, Snapshot } from '../store/snapshot';
import { parse, toPem, withoutDuplicates } from '../x509';

export class TrustView {
  /** Comes nearer with each entry that is decided on. */
  #validUntil = Infinity;
  readonly #used = new Map<string, StoreEntry[]>();
  readonly #arrays = new Map<string, string[]>();

  constructor(
    readonly source: PendingSnapshot,
    readonly node: NodeTrust = nodeTrust(),
  ) {}

  /** Waits for all the stores. */
  get snapshot(): Snapshot {
    return this.source.whole();
  }

  get disallowed(): Disallowed {
    return rulesOf(this.source).disallowed;
  }

  /** False once a date that it decided by has passed, or the program has replaced Node's roots. */
  get isCurrent(): boolean {
    return Date.now() < this.#validUntil && this.node === nodeTrust();
  }

  question(purpose = serverAuth): Question {
    return { purpose, now: Date.now(), ...rulesOf(this.source) };
  }

  copiesOf({ thumbprint }: CertificateFacts): StoreEntry[] {
    const copies = this.snapshot.entries.filter((entry) => entry.thumbprint === thumbprint);
    this.#endWithDatesOf(copies, Date.now());
    return copies;
  }

  /** The entries that policy lets in, duplicates included. */
  used(purpose = serverAuth): StoreEntry[] {
    if (!this.#used.has(purpose))
      this.#used.set(purpose, this.#admit(this.snapshot.entries, purpose));
    return this.#used.get(purpose) ?? [];
  }

  /** What OpenSSL's default trust lacks. */
  get additions(): StoreEntry[] {
    return additionsOf(this);
  }

  /** The self-issued among the additions that have one of these subjects. */
  anchorsNamed(subjectIds: string[]): StoreEntry[] {
    const named = this.source
      .part(subjectIds)
      .entries.filter((entry) => isSelfIssued(entry) && subjectIds.includes(entry.subjectId));
    return lackedByNode(this.#admit(named, serverAuth), this.node);
  }

  pems(source: 'default' | 'system', purpose: string): string[] {
    const key = `${source} ${purpose}`;
    if (!this.#arrays.has(key))
      this.#arrays.set(key, this.#certificates(source, purpose).map(toPem));
    return this.#arrays.get(key) ?? [];
  }

  #endWithDatesOf(entries: StoreEntry[], now: number): void {
    this.#validUntil = Math.min(this.#validUntil, nextChange(entries, now));
  }

  #admit(entries: StoreEntry[], purpose: string): StoreEntry[] {
    const question = this.question(purpose);
    this.#endWithDatesOf(entries, question.now);
    const admitted: StoreEntry[] = [];
    for (const [entry, reason] of decide(entries, question)) {
      if (reason) debug('skipped %s in %s: %s', entry.thumbprint, entry.store, reason);
      else admitted.push(entry);
    }
    return admitted;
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

const rulesOf = memoize((source: PendingSnapshot) => {
  const { entries, disallowedList, rootsReplaced } = source.part([]);
  return { disallowed: new Disallowed(entries, disallowedList), rootsReplaced };
});

function lackedByNode(entries: StoreEntry[], node: NodeTrust): StoreEntry[] {
  return inStableOrder(entries.filter(({ der }) => !node.has(der)));
}

const additionsOf = memoize((view: TrustView) => lackedByNode(view.used(), view.node));
