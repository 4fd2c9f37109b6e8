// Finds the intermediates to send with a certificate, for a peer that knows only the root.
// The peer judges the chain, so it need not end in a root that this machine trusts.
import tls = require('node:tls');
import { codeOf } from '../host/diagnostics';
import { memoize } from '../host/memoize';
import type { ClientCriteria } from '../policy/client-certificate';
import type { StoreEntry } from '../store/facts';
import { isIssuedBy, toPem } from '../x509/certificate';
import { isSelfSigned, namesAndKeyIdsOf, subjectIdOf } from '../x509/names-and-key-ids';
import { mayBeSameName } from '../x509/names';

/**
 * Node refuses the whole `cert` option for one issuer that is too weak: Node 20 for a SHA-1
 * signature, and Node 24 for a key of 1024 bits. The peer may have that issuer itself.
 */
const isTooWeakToSend = memoize((der: Buffer): boolean => {
  try {
    tls.createSecureContext({ cert: toPem(der), ca: [] });
    return false;
  } catch (error) {
    return /_TOO_(WEAK|SMALL)$/.test(codeOf(error) ?? '');
  }
});

/**
 * The issuers below the root, nearest first. It prefers the shortest path to a certificate in Root.
 * If there is none, it takes the longest path that the stores hold.
 */
export function issuersOf(
  leaf: StoreEntry,
  entries: StoreEntry[],
  { now, disallowed }: ClientCriteria,
): StoreEntry[] {
  const candidates = entries
    .filter(({ store }) => store === 'Root' || store === 'CA' || store === 'My')
    .filter(({ isArchived }) => !isArchived)
    .filter((entry) => entry.notBefore <= now && now <= entry.notAfter && !disallowed.has(entry))
    .sort((a, b) => b.notAfter - a.notAfter);

  // A breadth-first search that visits each certificate once, so cross-signed loops end.
  const visited = new Set([leaf.thumbprint]);
  const paths: StoreEntry[][] = [[]];
  let longest: StoreEntry[] = [];
  for (const path of paths) {
    const last = path.at(-1) ?? leaf;
    if (isSelfSigned(last.der)) continue;
    if (path.length > longest.length) longest = path;
    for (const issuer of candidates) {
      if (!mayBeSameName(subjectIdOf(issuer.der), namesAndKeyIdsOf(last.der).issuerId)) continue;
      if (!isIssuedBy(last.der, issuer.der)) continue;
      if (isSelfSigned(issuer.der) && issuer.store === 'Root') return path;
      if (isTooWeakToSend(issuer.der)) continue;
      if (!visited.has(issuer.thumbprint)) paths.push([...path, issuer]);
      visited.add(issuer.thumbprint);
    }
  }
  return longest;
}
