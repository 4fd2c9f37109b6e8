// Reads the certificates that a server presented in one handshake.
import type { DetailedPeerCertificate, PeerCertificate, TLSSocket } from 'node:tls';
import { once } from '../host/memoize';
import type { VerifyError } from '../trust/decision';
import type { Handshake } from '../trust/handshake';
import { matchesIssuer, parse } from '../x509/certificate';
import { findIssuersByName } from '../x509/names-and-key-ids';
import { connectOptionsOf } from './internals/sockets';
import { withFixedResults, wrapMethod, type Undo } from './patch';
import { readSentCertificates, type SentCertificates } from './sent-certificates';

/** Follows `issuerCertificate` from the leaf. A root links to itself, which the set absorbs. */
function chainFrom(leaf: DetailedPeerCertificate): DetailedPeerCertificate[] {
  const chain = new Set(leaf.raw ? [leaf] : []);
  for (const { issuerCertificate } of chain)
    if (issuerCertificate?.raw) chain.add(issuerCertificate);
  return [...chain];
}

/**
 * Links a chain as getPeerCertificate(true) does, first through the certificates that were sent and
 * then through the trusted ones. Unlike Node, it takes none twice, so it ends in a cycle too.
 */
function link(leaf: PeerCertificate, sent: Buffer[], trusted: Buffer[]): DetailedPeerCertificate {
  const first = { ...leaf } as DetailedPeerCertificate;
  let last = first;
  const isAtRoot = (): boolean => matchesIssuer(last.raw, last.raw);
  const extendFrom = (unused: Buffer[]): boolean => {
    const issuer = findIssuersByName(last.raw, unused).find((der) => matchesIssuer(last.raw, der));
    if (!issuer) return false;
    unused.splice(unused.indexOf(issuer), 1);
    last = last.issuerCertificate = parse(issuer)!.toLegacyObject() as DetailedPeerCertificate;
    return true;
  };
  const [unusedSent, unusedTrusted] = [sent.slice(1), [...trusted]];
  while (extendFrom(unusedSent));
  while (!isAtRoot() && extendFrom(unusedTrusted));
  if (isAtRoot()) last.issuerCertificate = last;
  return first;
}

export class PeerCertificates implements Handshake {
  readonly leaf?: Buffer;
  /** What the socket gave: the whole chain, or only the leaf if we link the chain ourselves. */
  readonly #fromSocket: DetailedPeerCertificate;
  readonly #isSessionReused: boolean;
  #sent?: SentCertificates;
  #undos: Array<Undo | undefined> = [];

  /**
   * `trustedCAs` is given where Node might follow a cycle of issuers for ever. The chain is then
   * linked here, through those CAs.
   */
  constructor(
    private readonly socket: TLSSocket,
    readonly verifyError: VerifyError | undefined,
    private readonly trustedCAs?: () => Buffer[],
  ) {
    this.#isSessionReused = socket.isSessionReused();
    this.#fromSocket = socket.getPeerCertificate(!trustedCAs) as DetailedPeerCertificate;
    this.leaf = this.#fromSocket.raw;
  }

  readonly #detailed = once((): DetailedPeerCertificate => {
    if (!this.trustedCAs || !this.leaf) return this.#fromSocket;
    return link(this.#fromSocket, this.sent(), this.trustedCAs());
  });

  linkedChain(): Buffer[] {
    return chainFrom(this.#detailed()).map(({ raw }) => raw);
  }

  /** A string that is equal for accepted handshakes with an equal chain. */
  get cacheKey(): string {
    const fingerprints = chainFrom(this.#detailed()).map(({ fingerprint256 }) => fingerprint256);
    return fingerprints.join();
  }

  sent(): Buffer[] {
    if (this.#sent) return this.#sent.certificates;
    const { host, port, servername } = connectOptionsOf(this.socket);
    const server = [
      this.#fromSocket.fingerprint256,
      host,
      port,
      servername,
      this.socket.remoteAddress,
    ];
    const key = this.verifyError && `${server.join()} ${this.verifyError.code}`;
    const { certificates, takenOut } = (this.#sent = readSentCertificates(this.socket, key));
    // The program must still be able to read the certificates, so the socket returns our copies.
    if (takenOut) {
      this.#undos.push(this.#returnOurCopy(this.socket));
      this.#undos.push(wrapMethod(this.socket, 'getPeerX509Certificate', () => takenOut));
    }
    return certificates;
  }

  /** Node and the program follow the issuers of an accepted chain, so they get the one that ends. */
  noteAcceptance(): void {
    if (this.trustedCAs && this.#undos.length === 0)
      this.#undos.push(this.#returnOurCopy(this.socket));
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
    for (const undo of this.#undos.splice(0)) undo?.();
  }

  /** Gives our copies to a socket that a mocking library has moved this socket's handle to. */
  shareWith(socket: TLSSocket): void {
    if (this.#undos.length > 0) this.#returnOurCopy(socket);
  }

  #returnOurCopy(socket: TLSSocket): Undo | undefined {
    return wrapMethod(socket, 'getPeerCertificate', (_, [detailed]) => {
      const original = detailed ? this.#detailed() : this.#fromSocket;
      const copy: Partial<DetailedPeerCertificate> = { ...original };
      if (!detailed) delete copy.issuerCertificate;
      else if (copy.issuerCertificate === original)
        Object.assign(copy, { issuerCertificate: copy });
      return copy;
    });
  }
}
