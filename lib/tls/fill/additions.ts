// Chooses the CAs to add to a context. OpenSSL prefers a trusted CA to one that the server sends,
// and never backtracks, so an addition can break a connection that Node alone would have made.
import { isKeyTooWeak } from '../../store/security-level';
import type { TrustView } from '../../trust/view';
import { isSignedBy, namesAsIssuer } from '../../x509';
import { identityOf, isSelfSigned, withIssuersName } from '../../x509/identity';
import type { Choices } from './filling';

/**
 * OpenSSL completes the client's own chain from the trusted CAs, by name. An issuer that it picks
 * is harmful if it did not sign, or if its key is too weak: the handshake then fails.
 */
function issuersOfClient(
  client: Buffer,
  view: TrustView,
  securityLevel: number | undefined,
): { useful: Set<Buffer>; harmful: Set<Buffer> } {
  const trusted = [...view.node.certificates, ...view.additions()];
  const useful = new Set([client]);
  const harmful = new Set<Buffer>();
  // The set grows as it is walked.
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

export function chooseAdditions(view: TrustView, choices: Choices, client?: Buffer): Buffer[] {
  const canFallBack = choices.mayWait && !choices.hasOwnConditions && view.snapshot.mayAskWindows;
  // A name-constrained intermediate would hide an unconstrained copy that the server sends. Where
  // Windows can be asked, it supplies that intermediate to the connections that need it.
  let additions = canFallBack ? view.unconstrainedAdditions() : view.additions();
  if (client) {
    const { useful, harmful } = issuersOfClient(client, view, choices.securityLevel);
    const wanted = new Set([...additions, ...useful]);
    additions = view.additions().filter((der) => wanted.has(der) && !harmful.has(der));
  }
  return additions.filter((der) => !choices.anchorsAnywhere || isSelfSigned(identityOf(der)));
}
