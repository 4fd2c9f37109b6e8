// Finds cycles of issuers among trusted CAs, such as those of two CAs that have certified each other.
//
// After each handshake that verifies, Node calls getPeerCertificate(true). That follows issuers among
// the trusted CAs until it reaches a root, and never returns if they form a cycle. Node 20 to 26 all
// do so. It goes by names and key identifiers, and checks no signature. Where several CAs match,
// the size of the store decides which one it takes, so all of them count here.
import { memoize } from '../host/memoize';
import { derId, isSignedBy, matchesIssuer, withoutDuplicates } from './certificate';
import { isInexact } from './names';
import { findAncestorsByName, isSelfIssued, isSelfSigned } from './names-and-key-ids';
import { namesAndKeyIdsOf, subjectIdOf } from './names-and-key-ids';

type IssuersOf = (der: Buffer) => Buffer[];

function keyIdsMatch(child: Buffer, issuer: Buffer): boolean {
  const { wrongAuthorityKeyId, authorityKeyId } = namesAndKeyIdsOf(child);
  const [wanted, { keyId }] = [wrongAuthorityKeyId ?? authorityKeyId, namesAndKeyIdsOf(issuer)];
  return !wanted || !keyId || wanted === keyId;
}

const findsItself = memoize(
  (der: Buffer): boolean => isSelfIssued(der) && keyIdsMatch(der, der) && isSignedBy(der, der),
);

/** Returns the function that gives the CAs to which Node may go from one of `cas`. */
function linkIssuers(cas: Buffer[]): IssuersOf {
  const bySubject = new Map<string, Buffer[]>();
  for (const der of cas) {
    const id = subjectIdOf(der);
    if (!bySubject.get(id)?.push(der)) bySubject.set(id, [der]);
  }
  const withInexactName = cas.filter((der) => isInexact(subjectIdOf(der)));
  return memoize((child: Buffer) => {
    const { issuerId } = namesAndKeyIdsOf(child);
    // Only OpenSSL can compare a name that has a value which is not a string.
    const byOpenSsl = (isInexact(issuerId) ? cas : withInexactName).filter(
      (der) => keyIdsMatch(child, der) && matchesIssuer(child, der),
    );
    const named = [...(bySubject.get(issuerId) ?? []), ...byOpenSsl].filter((der) => der !== child);
    // This is Node's own test for a root. It has to parse the certificate, so it comes second.
    if (named.length === 0 || (isSelfIssued(child) && matchesIssuer(child, child))) return [];
    // A self-signed server certificate fails that test, because it may not sign others. From such a
    // one, Node goes to the first of that name, which may lead on to another, but never back.
    if (findsItself(child)) return named.filter((der) => !findsItself(der));
    return named.filter((der) => keyIdsMatch(child, der));
  });
}

/** The fewest steps from `start` to an issuer that `isGoal` accepts, or Infinity if there is none. */
function stepsTo(isGoal: (der: Buffer) => boolean, start: Buffer, issuersOf: IssuersOf): number {
  const reached = new Map([[start, 0]]);
  // The loop also visits the issuers that it adds to the map.
  for (const [der, steps] of reached) {
    for (const issuer of issuersOf(der)) {
      if (isGoal(issuer)) return steps + 1;
      if (!reached.has(issuer)) reached.set(issuer, steps + 1);
    }
  }
  return Infinity;
}

const isOnCycle = (der: Buffer, issuersOf: IssuersOf): boolean =>
  stepsTo((issuer) => issuer === der, der, issuersOf) < Infinity;

export function hasCycle(cas: Buffer[]): boolean {
  const distinct = withoutDuplicates(cas);
  const issuersOf = linkIssuers(distinct);
  return distinct.some((der) => isOnCycle(der, issuersOf));
}

/** Whether the issuers of this CA would lead back to it, if it were trusted beside `present`. */
export function closesCycle(der: Buffer, present: Buffer[]): boolean {
  const others = findAncestorsByName([der], present).filter((ca) => !ca.equals(der));
  return isOnCycle(der, linkIssuers([der, ...withoutDuplicates(others)]));
}

/**
 * The candidates that can be trusted beside `present` without closing a cycle, in their order. Of a
 * cycle, the CA that is furthest from a root is left out, because the fewest paths need it.
 */
export function withoutCycles(candidates: Buffer[], present: Buffer[] = []): Buffer[] {
  if (candidates.length === 0) return candidates;
  const all = withoutDuplicates([...present, ...candidates]);
  const issuersOf = linkIssuers(all);
  const presentIds = new Set(present.map(derId));
  const suspects = all
    .filter((der) => !presentIds.has(derId(der)) && isOnCycle(der, issuersOf))
    .map((der) => ({ der, steps: isSelfSigned(der) ? 0 : stepsTo(isSelfSigned, der, issuersOf) }))
    .sort((a, b) => a.steps - b.steps || a.der.compare(b.der));
  if (suspects.length === 0) return candidates;

  const leftOut = new Set(suspects.map(({ der }) => der));
  const remainingIssuersOf: IssuersOf = (der) => issuersOf(der).filter((ca) => !leftOut.has(ca));
  for (const { der } of suspects) {
    leftOut.delete(der);
    if (isOnCycle(der, remainingIssuersOf)) leftOut.add(der);
  }
  const leftOutIds = new Set([...leftOut].map(derId));
  return candidates.filter((der) => !leftOutIds.has(derId(der)));
}
