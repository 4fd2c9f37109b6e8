// Works out which certificates OpenSSL may have used for a chain that it accepted. Node does not say.
// The chain from getPeerCertificate(true) is linked by names alone, so a server can hide its real
// issuer from that chain by also sending another certificate with the same name.
import { isInDate, isIssuedBy, derId, matchesIssuer } from '../x509/certificate';
import { isSelfSigned } from '../x509/names-and-key-ids';

/**
 * Whether each certificate is in date and signed by the next, up to a trusted root. If so, OpenSSL
 * has used none of the other certificates that the server may have sent.
 */
export function isCompletePath(
  chain: Buffer[],
  isTrusted: (der: Buffer) => boolean,
  now: number,
): boolean {
  return (
    chain.length > 0 &&
    chain.every((der, index) => {
      const issuer = chain[index + 1];
      const holds = issuer ? isIssuedBy(der, issuer) : isTrusted(der) && isSelfSigned(der);
      return holds && isInDate(der, now);
    })
  );
}

/** The leaf and every issuer that it may lead to. Like OpenSSL, it prefers trusted issuers to sent ones. */
export function possibleChainMembers(
  leaf: Buffer,
  sent: Buffer[],
  trustedFor: (child: Buffer) => Buffer[],
  now: number,
): Buffer[] {
  const reached = new Map([[derId(leaf), leaf]]);
  // The loop also visits the issuers that it adds to the map.
  for (const der of reached.values()) {
    let issuers = trustedFor(der).filter(
      (issuer) => isIssuedBy(der, issuer) && isInDate(issuer, now),
    );
    // Sent certificates are matched by name and key identifier, with no signature check. A server
    // could send enough of them to keep us checking signatures for seconds.
    if (issuers.length === 0) issuers = sent.filter((issuer) => matchesIssuer(der, issuer));
    for (const issuer of issuers)
      if (!reached.has(derId(issuer))) reached.set(derId(issuer), issuer);
  }
  return [...reached.values()];
}
