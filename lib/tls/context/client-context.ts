// A secure context that we have made for clients. It gets Windows' CAs once, on first use.
import type { SecureContext } from 'node:tls';
import { debug, warnOnce } from '../../host/diagnostics';
import { unreadable, nodeTrust } from '../../store/node-trust';
import type { ContextTrust } from '../../trust/handshake';
import type { TrustState } from '../../trust/state';
import type { LoadedCA } from '../../x509/ca-text';
import { derId, toPem } from '../../x509/certificate';
import { subjectIdOf } from '../../x509/names-and-key-ids';
import { certificateOf, nativeOf } from '../internals/contexts';
import { chooseAdditions, type ContextOptions } from './added-cas';

let lastId = 0;

export class ClientContext {
  readonly id = ++lastId;
  /** The CAs that the context trusts only because of us. It is undefined until addCAs() has run. */
  #addedCAs?: Buffer[];
  /** The CAs that a program added to its own context after it had connected with this clone. */
  readonly #casAddedAfterConnect: Buffer[] = [];

  constructor(
    readonly secureContext: SecureContext,
    private readonly trust: TrustState,
    readonly options: ContextOptions,
  ) {}

  /** Adds those of Windows' CAs that Node lacks. It blocks until the stores have been read. */
  addCAs(): void {
    if (this.#addedCAs) return;
    const { node } = this.trust;
    // The decision will look for issuers among Node's CAs. Their subjects are read now, while another
    // thread is still reading the stores.
    node.certificates.forEach(subjectIdOf);
    const { snapshot } = this.trust;
    if (snapshot.failure) warnOnce(snapshot.failure);
    this.#addedCAs = node.casFromOurBundle;

    // In two cases nothing is added, and the fallback to Windows has to find the root instead.
    // If tls.setDefaultCACertificates() was called since the context was made, addCACert() would
    // change the store that servers share. And Node 20 drops NODE_EXTRA_CA_CERTS on addCACert(), so
    // we must be able to read that file in order to add it again.
    if (node !== nodeTrust() || node.extraToRestore === unreadable) return;

    const additions = chooseAdditions(this.trust, this.options, certificateOf(this.secureContext));
    this.#addedCAs = [...node.casFromOurBundle, ...additions];
    const native = nativeOf(this.secureContext);
    if (node.extraToRestore) native.addCACert(node.extraToRestore);
    // They are added one by one, because OpenSSL stops at the first that it cannot parse.
    for (const der of additions) native.addCACert(toPem(der));
    debug('gave a context %d certificates', additions.length);
  }

  get hasCAsAddedAfterConnect(): boolean {
    return this.#casAddedAfterConnect.length > 0;
  }

  addCAAfterConnect({ der, pem }: LoadedCA): void {
    this.#casAddedAfterConnect.push(der);
    nativeOf(this.secureContext).addCACert(pem);
  }

  addCrlAfterConnect(crl: unknown): void {
    nativeOf(this.secureContext).addCRL!(crl);
  }

  /**
   * The CAs that this context has beyond Node's defaults, split into ours and the program's. One that
   * another connection has added to the shared context counts as ours. Unless the stores trust it
   * too, decide() then verifies the chain again.
   */
  trustFor(addedByProgram: LoadedCA[]): ContextTrust {
    const programDerIds = new Set(addedByProgram.map(({ der }) => derId(der)));
    const added = [...(this.#addedCAs ?? []), ...this.#casAddedAfterConnect];
    return {
      addedByUs:
        programDerIds.size > 0 ? added.filter((der) => !programDerIds.has(derId(der))) : added,
      addedByProgram,
      securityLevel: this.options.securityLevel,
    };
  }
}
