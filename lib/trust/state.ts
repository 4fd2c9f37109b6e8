// What is trusted, according to one snapshot of the stores. A TrustState never changes its answers.
// When the stores change, current.ts makes a new one, and whatever was cached for the old one goes.
import { debug } from '../host/diagnostics';
import { once } from '../host/memoize';
import { now } from '../host/runtime';
import type { StoreCriteria } from '../policy/chain';
import { Disallowed } from '../policy/disallowed';
import { isLimitedByProperties, nextChange } from '../policy/entry';
import { inStableOrder, reasonsToSkip } from '../policy/select';
import { describe } from '../store/describe';
import type { CertificateFacts, StoreEntry } from '../store/facts';
import { nodeTrust, type NodeTrust } from '../store/node/trust';
import type { Snapshot, SnapshotSource } from '../store/snapshot';
import type { Reason } from '../types';
import { fromPem, derId, parse, toPem, withoutDuplicates } from '../x509/certificate';
import { withoutCycles } from '../x509/issuer-cycles';
import { serverAuth } from '../x509/oids';

let lastId = 0;

export class TrustState {
  /** Lets a decision say which state it belongs to, without keeping that state in memory. */
  readonly id = ++lastId;
  #validUntil?: number;
  readonly #entriesByPurpose = new Map<string, StoreEntry[]>();
  readonly #caLists = new Map<string, string[]>();

  constructor(
    readonly source: SnapshotSource,
    readonly node: NodeTrust = nodeTrust(),
  ) {}

  /** This, and all that is derived from it, blocks while `source.pending` is set. */
  get snapshot(): Snapshot {
    const snapshot = this.source.get();
    this.#validUntil ??= nextChange(snapshot.entries, now());
    return snapshot;
  }

  /** False once an entry has expired or become valid, or the program has replaced Node's roots. */
  get isCurrent(): boolean {
    const isInTime = this.#validUntil === undefined || now() < this.#validUntil;
    return isInTime && this.node === nodeTrust();
  }

  readonly disallowed = once(() => {
    const { entries, disallowedList } = this.snapshot;
    return new Disallowed(entries, disallowedList);
  });

  /** What the rules in lib/policy need to know about this state. */
  criteria(purpose = serverAuth): StoreCriteria {
    const { rootsReplaced } = this.snapshot;
    const copiesOf = (facts: CertificateFacts): StoreEntry[] => this.copiesOf(facts);
    return { purpose, now: now(), disallowed: this.disallowed(), rootsReplaced, copiesOf };
  }

  /** The entries for this certificate. There is one for each store and location that holds it. */
  copiesOf({ thumbprint }: CertificateFacts): StoreEntry[] {
    return this.snapshot.entries.filter((entry) => entry.thumbprint === thumbprint);
  }

  /** The entries that lib/policy accepts for this purpose, duplicates included. */
  trustedEntries(purpose = serverAuth): StoreEntry[] {
    if (!this.#entriesByPurpose.has(purpose)) {
      this.#entriesByPurpose.set(purpose, this.#select(purpose));
    }
    return this.#entriesByPurpose.get(purpose) ?? [];
  }

  /** The trusted certificates that Node does not have, and that a secure context is given. */
  readonly windowsOnlyCAs = once(() => {
    const lacked = this.trustedEntries().filter(({ der }) => !this.node.has(der));
    return inStableOrder(lacked).map(({ der }) => der);
  });

  readonly #addedDerIds = once(() => new Set(this.windowsOnlyCAs().map(derId)));

  /** Whether this certificate is one of Node's own CAs or one that Windows adds. */
  trusts(der: Buffer): boolean {
    return this.node.has(der) || this.#addedDerIds().has(derId(der));
  }

  /** False if Windows disallows this certificate. */
  isAllowed(der: Buffer): boolean {
    const facts = this.disallowed().isEmpty ? undefined : describe(der);
    return !facts || !this.disallowed().has(facts);
  }

  /** Whether an entry limits this certificate in a way that only Windows' verifier enforces. */
  isRestricted(der: Buffer): boolean {
    const copies = this.snapshot.entries.filter((entry) => entry.der.equals(der));
    return copies.some((entry) => isLimitedByProperties(entry, this.criteria()));
  }

  /** The CA list that getCACertificates() returns. */
  pems(source: 'default' | 'system', purpose = serverAuth): string[] {
    const key = `${source} ${purpose}`;
    if (!this.#caLists.has(key)) this.#caLists.set(key, this.#caList(source, purpose).map(toPem));
    return this.#caLists.get(key) ?? [];
  }

  /**
   * The CA list that `tls.getCACertificates()` returns while we are installed. It is like
   * `pems('default')`, but keeps Node's own strings, because programs compare them.
   */
  readonly extendedNodeList = once((): readonly string[] =>
    Object.freeze([
      ...this.node.pems.filter((pem) => fromPem(pem).every((der) => this.isAllowed(der))),
      ...this.windowsOnlyCAs()
        .filter((der) => parse(der))
        .map(toPem),
    ]),
  );

  /** For each entry, the reason why it is not trusted for this purpose, or undefined if it is. */
  reasons(purpose: string): Map<StoreEntry, Reason | undefined> {
    return reasonsToSkip(this.snapshot.entries, this.criteria(purpose), this.node.certificates);
  }

  #select(purpose: string): StoreEntry[] {
    const selected: StoreEntry[] = [];
    for (const [entry, reason] of this.reasons(purpose)) {
      if (reason) debug('skipped %s in %s: %s', entry.thumbprint, entry.store, reason);
      else selected.push(entry);
    }
    return selected;
  }

  #caList(source: 'default' | 'system', purpose: string): Buffer[] {
    const entries = this.trustedEntries(purpose).filter(
      ({ store }) => source === 'default' || store !== 'SSL_CERT_FILE',
    );
    const nodesOwn = source === 'default' ? this.node.certificates : [];
    const allowed = nodesOwn.filter((der) => this.isAllowed(der));
    const all = [...allowed, ...inStableOrder(entries).map(({ der }) => der)];
    // One certificate that OpenSSL cannot parse would make it ignore the rest of a bundle.
    const parsable = withoutDuplicates(all).filter((der) => parse(der));
    // The user's own NODE_EXTRA_CA_CERTS may have a cycle.
    return withoutCycles(parsable);
  }
}
