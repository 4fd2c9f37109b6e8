// Reads the certificates that a server presented in one handshake.
import type { X509Certificate } from 'node:crypto';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { certificatesSentWith } from '../x509/certificate';
import { allOrNone, withFixedResults, wrapMethod, type Undo } from './patch';

/** Follows `issuerCertificate` from the leaf. A root links to itself, which the set absorbs. */
function chainFrom(leaf: DetailedPeerCertificate): DetailedPeerCertificate[] {
  const chain = new Set(leaf.raw ? [leaf] : []);
  for (const { issuerCertificate } of chain)
    if (issuerCertificate?.raw) chain.add(issuerCertificate);
  return [...chain];
}

export class PeerCertificates {
  /**
   * The chain as getPeerCertificate(true) shows it. Node looks for each issuer by name, first among
   * the certificates that were sent and then among the trusted ones. It checks no signature.
   */
  readonly linkedChain: Buffer[];
  /** A string that is equal for handshakes with an equal `linkedChain`. */
  readonly cacheKey: string;
  readonly #detailed: DetailedPeerCertificate;
  readonly #isSessionReused: boolean;
  #sent?: Buffer[];
  #undoRestore?: Undo;

  constructor(private readonly socket: TLSSocket) {
    this.#isSessionReused = socket.isSessionReused();
    this.#detailed = socket.getPeerCertificate(true);
    const chain = chainFrom(this.#detailed);
    this.linkedChain = chain.map(({ raw }) => raw);
    this.cacheKey = chain.map(({ fingerprint256 }) => fingerprint256).join();
  }

  /** Every certificate that the server sent, in its order. */
  sent(): Buffer[] {
    if (this.#sent) return this.#sent;
    const leaf = this.socket.getPeerX509Certificate();
    this.#sent = certificatesSentWith(leaf);
    // In some versions of Node, getPeerX509Certificate() takes the certificates out of the socket.
    // The program must still be able to read them, so the socket then returns our copies.
    const { fingerprint256 } = this.socket.getPeerCertificate(true);
    if (fingerprint256 !== this.#detailed.fingerprint256) this.#undoRestore = this.#restore(leaf);
    return this.#sent;
  }

  /**
   * Runs `work` while the socket reports this handshake's certificate. Node's host name check must
   * see the certificate that was verified, and a server may have started to renegotiate with
   * another one while we waited for Windows.
   */
  withVerifiedCertificate(work: () => void): void {
    const undo = this.#returnOurCopy(this.socket);
    try {
      withFixedResults(this.socket, { isSessionReused: this.#isSessionReused }, work);
    } finally {
      undo?.();
    }
  }

  /** Stops the socket returning our copies. Call it before reading the socket's next handshake. */
  release(): void {
    this.#undoRestore?.();
  }

  /** Gives our copies to a socket that a mocking library has moved this socket's handle to. */
  shareWith(socket: TLSSocket): void {
    if (this.#undoRestore) this.#returnOurCopy(socket);
  }

  #returnOurCopy(socket: TLSSocket): Undo | undefined {
    return wrapMethod(socket, 'getPeerCertificate', (_, [detailed]) => {
      const copy: Partial<DetailedPeerCertificate> = { ...this.#detailed };
      if (!detailed) delete copy.issuerCertificate;
      else if (copy.issuerCertificate === this.#detailed)
        Object.assign(copy, { issuerCertificate: copy });
      return copy;
    });
  }

  #restore(leaf: X509Certificate | undefined): Undo | undefined {
    return allOrNone([
      this.#returnOurCopy(this.socket),
      wrapMethod(this.socket, 'getPeerX509Certificate', () => leaf),
    ]);
  }
}
