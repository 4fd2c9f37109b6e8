// Gives a client context all of Windows' certificates that Node lacks, once.
import type { SecureContext, TLSSocket } from 'node:tls';
import { debug, warnOnce } from '../../diagnostics';
import { nextTick } from '../../runtime';
import { forbidden, nodeTrust } from '../../store/node-trust';
import type { TrustView } from '../../trust/view';
import { toPem } from '../../x509';
import { identityOf } from '../../x509/identity';
import { certificateOf, nativeOf } from '../node-internals';
import { chooseAdditions } from './additions';

/** What the caller has set on a context. */
export interface Choices {
  /** OpenSSL checks them, and Windows would not. */
  hasOwnConditions: boolean;
  /** `allowPartialTrustChain`, under which an intermediate would escape its root's constraints. */
  anchorsAnywhere: boolean;
  /** The level that its cipher list sets. */
  securityLevel?: number;
  /** Whether its sockets can wait for Windows' verdict. */
  mayWait: boolean;
}

let lastId = 0;

export class Filling {
  readonly id = ++lastId;
  /** What the context trusts only because of us. Undefined until it is filled. */
  lent?: Buffer[];
  /**
   * CAs that a program added after it had connected. Other connections may have been sharing this
   * context by then, and for them these are no more trusted than a root that has left the store.
   */
  readonly lateCAs: Buffer[] = [];

  constructor(
    readonly context: SecureContext,
    private readonly view: TrustView,
    readonly choices: Choices,
  ) {}

  fill(): void {
    if (this.lent) return;
    const { node } = this.view;
    // The judge will need these, and the stores are most likely still being read.
    node.certificates.forEach(identityOf);
    const { snapshot } = this.view;
    if (snapshot.failure) warnOnce(snapshot.failure);
    this.lent = node.borrowed;
    // After tls.setDefaultCACertificates, Node would add to the store that servers share. And rather
    // add nothing, and leave it to Windows' verdict, than lose what Node trusts.
    if (node !== nodeTrust() || node.extraToRestore === forbidden) return;
    const additions = chooseAdditions(this.view, this.choices, certificateOf(this.context));
    this.lent = [...node.borrowed, ...additions];
    if (node.extraToRestore) nativeOf(this.context).addCACert(node.extraToRestore);
    // One by one: in a joined text, a certificate that OpenSSL cannot parse ends the reading.
    for (const der of additions) nativeOf(this.context).addCACert(toPem(der));
    debug('gave a context %d certificates', additions.length);
  }

  addLateCA(der: Buffer): void {
    this.lateCAs.push(der);
    nativeOf(this.context).addCACert(toPem(der));
  }

  addLateCrl(crl: unknown): void {
    this.choices.hasOwnConditions = true;
    nativeOf(this.context).addCRL!(crl);
  }

  /** While the ClientHello is on its way. The server's answer is not read before the tick ends. */
  fillBehindHello(socket: TLSSocket): void {
    if (this.lent) return;
    const soon = (): void => nextTick(() => this.fill());
    if (socket.connecting) socket.once('connect', soon);
    else soon();
  }
}
