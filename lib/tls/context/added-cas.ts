// Chooses which of Windows' CAs to add to a context, given that context's own options.
import { isKeyTooWeak } from '../../store/security-level';
import type { TrustState } from '../../trust/state';
import { isSignedBy, matchesIssuer } from '../../x509/certificate';
import { isSelfSigned, findIssuersByName } from '../../x509/names-and-key-ids';

/** The options of a secure context that bear on trust. */
export interface ContextOptions {
  /**
   * It has a CRL, Suite B or a security level above 2. OpenSSL enforces those and Windows would not, so its
   * connections never fall back on Windows' verifier.
   */
  hasOpenSslOnlyChecks: boolean;
  /** It has `allowPartialTrustChain`, which makes OpenSSL treat every trusted CA as a root. */
  allowsPartialChain: boolean;
  /** OpenSSL's security level, if the cipher list sets one. */
  securityLevel?: number;
}

/**
 * OpenSSL completes the client's own chain from the trusted CAs, by name. The handshake fails if it
 * picks an issuer that did not sign, or whose key is too weak. This finds such issuers.
 */
function harmfulIssuersOf(client: Buffer, trust: TrustState, securityLevel?: number): Set<Buffer> {
  const trusted = [...trust.node.certificates, ...trust.windowsOnlyCAs()];
  const chain = new Set([client]);
  const harmful = new Set<Buffer>();
  // The loop also visits the issuers that it adds to the chain.
  for (const child of chain) {
    if (isSelfSigned(child)) continue;
    for (const issuer of findIssuersByName(child, trusted)) {
      if (!matchesIssuer(child, issuer)) continue;
      const isSound = isSignedBy(child, issuer) && !isKeyTooWeak(issuer, securityLevel);
      (isSound ? chain : harmful).add(issuer);
    }
  }
  return harmful;
}

/** `client` is the context's own certificate, if it has one. */
export function chooseAdditions(
  trust: TrustState,
  options: ContextOptions,
  client?: Buffer,
): Buffer[] {
  const harmful = client && harmfulIssuersOf(client, trust, options.securityLevel);
  const additions = trust.windowsOnlyCAs().filter((der) => !harmful?.has(der));
  // As a root, an intermediate would escape the constraints of the CAs above it.
  return additions.filter((der) => !options.allowsPartialChain || isSelfSigned(der));
}
