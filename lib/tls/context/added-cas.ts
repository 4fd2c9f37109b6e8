// Chooses which of Windows' CAs to add to a context, given that context's own options.
import { isKeyTooWeak } from '../../store/node/security-level';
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
  /** It has a `pfx`, whose other certificates Node trusts too. We cannot list those. */
  hasPfx: boolean;
}

/**
 * OpenSSL completes the client's own chain from the trusted CAs, by name. The handshake fails if it
 * picks an issuer that did not sign, or whose key is too weak. This tells such issuers from the rest.
 */
function issuersOf(
  client: Buffer | undefined,
  trust: TrustState,
  securityLevel?: number,
): { sound: Set<Buffer>; harmful: Set<Buffer> } {
  const trusted = [...trust.node.certificates, ...trust.windowsOnlyCAs()];
  const sound = new Set(client && [client]);
  const harmful = new Set<Buffer>();
  // The loop also visits the issuers that it adds to the set.
  for (const child of sound) {
    if (isSelfSigned(child)) continue;
    for (const issuer of findIssuersByName(child, trusted)) {
      if (!matchesIssuer(child, issuer)) continue;
      const isSound = isSignedBy(child, issuer) && !isKeyTooWeak(issuer, securityLevel);
      (isSound ? sound : harmful).add(issuer);
    }
  }
  return { sound, harmful };
}

/**
 * How many of Windows' CAs a context gets. With less than `'all'`, it relies on the fallback for the
 * others. It always gets the issuers of its own certificate, which it has to send.
 */
export type Extent = 'all' | 'roots' | 'own issuers';

/** `client` is the context's own certificate, if it has one. */
export function chooseAdditions(
  trust: TrustState,
  extent: Extent,
  options: ContextOptions,
  client?: Buffer,
): Buffer[] {
  const { sound, harmful } = issuersOf(client, trust, options.securityLevel);
  const isWanted = (der: Buffer): boolean =>
    extent === 'all' || sound.has(der) || (extent === 'roots' && isSelfSigned(der));
  const additions = trust.windowsOnlyCAs().filter((der) => isWanted(der) && !harmful.has(der));
  // As a root, an intermediate would escape the constraints of the CAs above it.
  return additions.filter((der) => !options.allowsPartialChain || isSelfSigned(der));
}
