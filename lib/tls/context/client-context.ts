// A secure context that we have made for clients. It gets Windows' CAs before its first ClientHello.
import type { SecureContext } from 'node:tls';
import { debug, warnOnce } from '../../host/diagnostics';
import { memoize, once } from '../../host/memoize';
import { nextTurn } from '../../host/runtime';
import { nodeTrust, unreadable, usesOpenSslRoots, type NodeTrust } from '../../store/node/trust';
import { currentTrust, prepareTrust } from '../../trust/current';
import type { ContextTrust } from '../../trust/decision';
import { systemVerifiers } from '../../trust/verifiers';
import type { LoadedCA } from '../../x509/ca-text';
import { derId, includes, toPem } from '../../x509/certificate';
import { closesCycle, hasCycle, withoutCycles } from '../../x509/issuer-cycles';
import { certificateOf, issuerOf, nativeOf } from '../internals/contexts';
import { chooseAdditions, type ContextOptions, type Extent } from './added-cas';

/** How many CAs are added in one turn of the event loop. OpenSSL takes some tenths of a millisecond for each. */
const casPerTurn = 32;

const nodeHasCycle = memoize((node: NodeTrust): boolean =>
  hasCycle([...node.certificates, ...node.casFromOurBundle]),
);

let lastId = 0;

export class ClientContext {
  readonly id = ++lastId;
  /** Whether it is shared for long enough that adding all of Windows' CAs pays. cache.ts sets it. */
  isLongLived = false;
  /** Node's CAs at the time that the context was made. */
  readonly #node = nodeTrust();
  /** The extents that CAs have been chosen for. */
  readonly #extents = new Set<Extent>();
  /** Those of Windows' CAs that have been chosen. The first `#addedCount` have been added. */
  readonly #chosen: Buffer[] = [];
  #addedCount = 0;
  /** The CAs that a program added to its own context after it had connected with this clone. */
  readonly #casAddedAfterConnect: Buffer[] = [];
  #hasOwnCycle?: boolean;
  #stepsUnderWay?: Promise<void>;

  /** `programsCAs` are those that the program had added to the context that this is a clone of. */
  constructor(
    readonly secureContext: SecureContext,
    readonly options: ContextOptions,
    private readonly programsCAs: Buffer[] = [],
  ) {}

  /** The CAs that the context would have without us, and those of our bundle, which Node loads. */
  ownCAs(): Buffer[] {
    const { certificates, casFromOurBundle } = this.#node;
    return [
      ...certificates,
      ...casFromOurBundle,
      ...this.programsCAs,
      ...this.#casAddedAfterConnect,
    ];
  }

  /** Whether the user or the program has given it CAs that form a cycle. See x509/issuer-cycles.ts. */
  get hasOwnCycle(): boolean {
    const { programsCAs } = this;
    this.#hasOwnCycle ??=
      programsCAs.length > 0 ? hasCycle(this.ownCAs()) : nodeHasCycle(this.#node);
    return this.#hasOwnCycle;
  }

  #extentFor(allowsFallback: boolean): Extent {
    const { mayAskWindows } = currentTrust().snapshot;
    // Only with OpenSSL does the fallback accept every chain that the CAs themselves would.
    if (!allowsFallback || !mayAskWindows || !systemVerifiers.mustVerifyWithOpenSsl()) return 'all';
    // With a root of ours, a chain into that cycle would verify, and Node would then follow it.
    if (this.hasOwnCycle) return 'own issuers';
    // This context has CAs that we cannot list. An intermediate could close a cycle with them, and
    // the fallback may not find a path through them, so it needs the roots however short it lives.
    if (this.options.hasPfx || usesOpenSslRoots) return 'roots';
    return this.isLongLived ? 'all' : 'own issuers';
  }

  /** The issuer of the context's own certificate, if its pfx has that. No other CA in it is known. */
  readonly #issuerInPfx = once((): Buffer | undefined => {
    const der = this.options.hasPfx ? issuerOf(this.secureContext) : undefined;
    // Node also looks for it among the CAs that the context has anyway, such as those of our bundle.
    return der && !includes(this.ownCAs(), der) ? der : undefined;
  });

  #hasChosen(allowsFallback: boolean): boolean {
    if (this.#extents.size === 0) return false;
    return this.#extents.has('all') || this.#extents.has(this.#extentFor(allowsFallback));
  }

  #choose(allowsFallback: boolean): void {
    if (this.#hasChosen(allowsFallback)) return;
    const trust = currentTrust();
    if (trust.snapshot.failure) warnOnce(trust.snapshot.failure);
    const extent = this.#extentFor(allowsFallback);
    // OpenSSL sends the chain in a pfx as it is, and does not complete it from the trusted CAs.
    const client = this.#issuerInPfx() ? undefined : certificateOf(this.secureContext);
    const wanted = chooseAdditions(trust, extent, this.options, client);
    const missing = wanted.filter((der) => !this.#chosen.includes(der));
    const additions = withoutCycles(missing, [...this.ownCAs(), ...this.#chosen]);
    for (const der of additions) this.#chosen.push(der);
    this.#extents.add(extent);
    debug('gave a context %d certificates', additions.length);
  }

  #add(count: number): void {
    // In two cases nothing is added, and the fallback to Windows has to find the root instead.
    // If tls.setDefaultCACertificates() was called since the context was made, addCACert() would
    // change the store that servers share. And Node 20 drops NODE_EXTRA_CA_CERTS on addCACert(), so
    // we must be able to read that file in order to add it again.
    const { extraToRestore } = this.#node;
    if (this.#node !== nodeTrust() || extraToRestore === unreadable) {
      this.#chosen.length = this.#addedCount;
      return;
    }
    const native = nativeOf(this.secureContext);
    // They are added one by one, because OpenSSL stops at the first that it cannot parse.
    for (const der of this.#chosen.slice(this.#addedCount, this.#addedCount + count)) {
      if (this.#addedCount++ === 0 && extraToRestore) native.addCACert(extraToRestore);
      native.addCACert(toPem(der));
    }
  }

  /** Whether it has the CAs that a connection needs, given whether that can fall back on Windows. */
  isReady(allowsFallback: boolean): boolean {
    return this.#hasChosen(allowsFallback) && this.#addedCount === this.#chosen.length;
  }

  /** Adds those of Windows' CAs that Node lacks. It blocks until the stores have been read. */
  addCAs(allowsFallback: boolean): void {
    if (this.isReady(allowsFallback)) return;
    this.#choose(allowsFallback);
    this.#add(Infinity);
  }

  /** Does the same in short steps, between which the event loop goes on. It never rejects. */
  async addCAsInSteps(allowsFallback: boolean): Promise<void> {
    try {
      while (!this.isReady(allowsFallback)) {
        // Connections that wait for one context share its steps.
        await (this.#stepsUnderWay ??= this.#takeSteps(allowsFallback));
      }
    } catch (error) {
      // The handshake goes on with the CAs that the context has, which can only make it stricter.
      debug('a context did not get all its CAs: %s', error);
    }
  }

  async #takeSteps(allowsFallback: boolean): Promise<void> {
    try {
      await nextTurn();
      // Node's own CAs are examined while another thread is still reading the stores.
      nodeHasCycle(this.#node);
      await prepareTrust();
      this.#choose(allowsFallback);
      while (this.#addedCount < this.#chosen.length) {
        await nextTurn();
        this.#add(casPerTurn);
      }
    } finally {
      this.#stepsUnderWay = undefined;
    }
  }

  get hasCAsAddedAfterConnect(): boolean {
    return this.#casAddedAfterConnect.length > 0;
  }

  /** One that would close a cycle with ours is left out. The fallback still tries it. */
  addCAsAfterConnect(cas: LoadedCA[]): void {
    for (const { der, pem } of cas) {
      if (closesCycle(der, this.ownCAs())) this.#hasOwnCycle = true;
      else if (closesCycle(der, [...this.ownCAs(), ...this.#chosen])) continue;
      this.#casAddedAfterConnect.push(der);
      nativeOf(this.secureContext).addCACert(pem);
    }
  }

  /** With a CRL there is no fallback, so the context needs all CAs. */
  addCrlAfterConnect(crl: unknown): void {
    nativeOf(this.secureContext).addCRL!(crl);
    this.addCAs(false);
  }

  /**
   * The CAs that this context has beyond Node's defaults, split into ours and the program's. One that
   * another connection has added to the shared context counts as ours. Unless the stores trust it
   * too, decide() then verifies the chain again.
   */
  trustFor(addedByProgram: LoadedCA[]): ContextTrust {
    const programDerIds = new Set(addedByProgram.map(({ der }) => derId(der)));
    const added = [
      ...this.#node.casFromOurBundle,
      ...this.#chosen.slice(0, this.#addedCount),
      ...this.#casAddedAfterConnect,
    ];
    return {
      addedByUs:
        programDerIds.size > 0 ? added.filter((der) => !programDerIds.has(derId(der))) : added,
      addedByProgram,
      issuerInPfx: this.#issuerInPfx(),
      securityLevel: this.options.securityLevel,
    };
  }
}
