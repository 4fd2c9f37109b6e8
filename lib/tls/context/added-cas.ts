// Chooses the CAs to add to a context. OpenSSL prefers a trusted CA to one that the server sends,
// and never backtracks, so an addition can break a connection that Node alone would have made.
import { isKeyTooWeak } from '../../store/security-level';
import type { TrustState } from '../../trust/state';
import { isSignedBy, namesAsIssuer } from '../../x509/certificate';
import { identityOf, isSelfSigned, withIssuersName } from '../../x509/identity';

/** The options of a secure context that bear on trust. */
export interface ContextOptions {
  /**
   * It has a CRL or a raised security level. OpenSSL enforces those and Windows would not, so its
   * connections never fall back on Windows' verifier.
   */
  hasOwnConditions: boolean;
  /** It has `allowPartialTrustChain`, which makes OpenSSL treat every trusted CA as a root. */
  allowsPartialChain: boolean;
  /** OpenSSL's security level, if the cipher list sets one. */
  securityLevel?: number;
  /** Whether its sockets can wait for Windows' verifier. */
  canWait: boolean;
}

/**
 * OpenSSL completes the client's own chain from the trusted CAs, by name. An issuer that it picks
 * is harmful if it did not sign, or if its key is too weak: the handshake then fails.
 */
function issuersOfClient(
  client: Buffer,
  trust: TrustState,
  securityLevel: number | undefined,
): { useful: Set<Buffer>; harmful: Set<Buffer> } {
  const trusted = [...trust.node.certificates, ...trust.additions()];
  const useful = new Set([client]);
  const harmful = new Set<Buffer>();
  // The loop also visits the issuers that it adds to the set.
  for (const child of useful) {
    if (isSelfSigned(identityOf(child))) continue;
    for (const issuer of withIssuersName(child, trusted)) {
      if (!namesAsIssuer(child, issuer)) continue;
      const isSound = isSignedBy(child, issuer) && !isKeyTooWeak(issuer, securityLevel);
      (isSound ? useful : harmful).add(issuer);
    }
  }
  return { useful, harmful };
}

/** `client` is the context's own certificate, if it has one. */
export function chooseAdditions(
  trust: TrustState,
  options: ContextOptions,
  client?: Buffer,
): Buffer[] {
  const canFallBack = options.canWait && !options.hasOwnConditions && trust.snapshot.mayAskWindows;
  // A name-constrained intermediate would hide an unconstrained copy that the server sends. Where
  // Windows can be asked, it supplies that intermediate to the connections that need it.
  let additions = canFallBack ? trust.unconstrainedAdditions() : trust.additions();
  if (client) {
    const { useful, harmful } = issuersOfClient(client, trust, options.securityLevel);
    const wanted = new Set([...additions, ...useful]);
    additions = trust.additions().filter((der) => wanted.has(der) && !harmful.has(der));
  }
  // As a root, an intermediate would escape the constraints of the CAs above it.
  return additions.filter((der) => !options.allowsPartialChain || isSelfSigned(identityOf(der)));
}
