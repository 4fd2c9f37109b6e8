// Which certificates may have carried a connection that OpenSSL accepted. Node does not tell: the
// chain that it shows is linked by names alone, so a server can steer it with decoys.
import { isInDate, isIssuedBy, keyOf, namesAsIssuer } from '../x509/certificate';
import { identityOf, isSelfSigned } from '../x509/identity';

/** Whether the chain is a true path to a trusted root. OpenSSL then used nothing else that was sent. */
export function isCompletePath(
  chain: Buffer[],
  isTrusted: (der: Buffer) => boolean,
  now: number,
): boolean {
  return (
    chain.length > 0 &&
    chain.every((der, index) => {
      const issuer = chain[index + 1];
      const holds = issuer
        ? isIssuedBy(der, issuer)
        : isTrusted(der) && isSelfSigned(identityOf(der));
      return holds && isInDate(der, now);
    })
  );
}

/** The leaf and every issuer that it may lead to. Like OpenSSL, it takes trusted issuers first. */
export function possiblePaths(
  leaf: Buffer,
  sent: Buffer[],
  trustedFor: (child: Buffer) => Buffer[],
  now: number,
): Buffer[] {
  const reached = new Map([[keyOf(leaf), leaf]]);
  // The map grows as it is walked.
  for (const der of reached.values()) {
    let issuers = trustedFor(der).filter(
      (issuer) => isIssuedBy(der, issuer) && isInDate(issuer, now),
    );
    // By name alone: a server could send enough to keep us checking signatures for seconds.
    if (issuers.length === 0) issuers = sent.filter((issuer) => namesAsIssuer(der, issuer));
    for (const issuer of issuers)
      if (!reached.has(keyOf(issuer))) reached.set(keyOf(issuer), issuer);
  }
  return [...reached.values()];
}
