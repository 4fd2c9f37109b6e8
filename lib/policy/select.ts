// Selects the store entries for the CA list. It applies the rules of entry.ts, and then keeps an
// intermediate only if its signatures lead to a root that was selected, and if it closes no cycle.
import type { StoreEntry } from '../store/facts';
import type { Reason } from '../types';
import { isSignedBy, parse } from '../x509/certificate';
import { withoutCycles } from '../x509/issuer-cycles';
import { isSelfSigned, namesAndKeyIdsOf } from '../x509/names-and-key-ids';
import { canSignOthers, isFromFile, microsoftsLimit, needsIssuer } from './entry';
import { whyUnused, type Criteria } from './entry';
import { allows } from './purposes';

/** Bounds the signature checks. An intermediate with more possible issuers is left to the fallback. */
const issuerKeyLimit = 16;

/** Stands for all entries with one name and one key. */
interface Signer {
  /** The intermediates that it may have signed, and that have not been checked yet. */
  children: StoreEntry[];
  /** Those that it has signed. */
  signed: StoreEntry[];
}

function getOrAdd<Value>(map: Map<string, Value>, key: string, fresh: () => Value): Value {
  if (!map.has(key)) map.set(key, fresh());
  return map.get(key) as Value;
}

/**
 * Finds the possible issuers of each intermediate, by name and key identifier. An entry that is
 * disallowed counts towards the limit too. Otherwise disallowing one could make another trusted.
 */
function linkSigners(entries: StoreEntry[]): Map<StoreEntry, Signer> {
  const signers = new Map<string, Signer>();
  const index = new Map<string, Set<Signer>>();
  const signerOf = new Map<StoreEntry, Signer>();
  for (const entry of entries) {
    const { subjectId, keyId } = namesAndKeyIdsOf(entry.der);
    const signer = getOrAdd(signers, `${entry.publicKeyMd5} ${subjectId}`, () => ({
      children: [],
      signed: [],
    }));
    signerOf.set(entry, signer);
    for (const id of ['any', keyId])
      getOrAdd(index, `${id} ${subjectId}`, () => new Set()).add(signer);
  }
  for (const child of entries.filter(needsIssuer)) {
    const { issuerId, authorityKeyId } = namesAndKeyIdsOf(child.der);
    const ids = authorityKeyId ? [authorityKeyId, ''] : ['any'];
    const groups = ids.map((id) => index.get(`${id} ${issuerId}`) ?? new Set<Signer>());
    if (groups.some(({ size }) => size > issuerKeyLimit)) continue;
    for (const group of groups) for (const signer of group) signer.children.push(child);
  }
  return signerOf;
}

/** Leaves out what would close a cycle of issuers, and the intermediates that need that to reach a root. */
function keptDespiteCycles(
  selected: StoreEntry[],
  nodesCAs: Buffer[],
  signerOf: Map<StoreEntry, Signer>,
): Set<StoreEntry> {
  // The selection is also handed out alone, so it must have no cycle even of CAs that Node has too.
  const acyclic = new Set(withoutCycles(withoutCycles(selected.map(({ der }) => der)), nodesCAs));
  const kept = new Set(selected.filter((entry) => !needsIssuer(entry) && acyclic.has(entry.der)));
  // The loop also visits the intermediates that it adds.
  for (const issuer of kept) {
    const signed = signerOf.get(issuer)?.signed.splice(0) ?? [];
    for (const child of signed) if (acyclic.has(child.der)) kept.add(child);
  }
  return kept;
}

/**
 * Gives each entry the reason why it is not used, or undefined if it is. `nodesCAs` are those that
 * the selected entries will be trusted beside.
 */
export function reasonsToSkip(
  entries: StoreEntry[],
  criteria: Criteria,
  nodesCAs: Buffer[] = [],
): Map<StoreEntry, Reason | undefined> {
  // A copy without properties, such as group policy hands out, must not lift Microsoft's limit.
  const limits = new Map<string, Reason>();
  for (const entry of entries) {
    const limit = !isFromFile(entry) && microsoftsLimit(entry, criteria);
    if (limit) limits.set(entry.thumbprint, limit);
  }
  const reasons = new Map<StoreEntry, Reason | undefined>();
  for (const entry of entries) {
    const limit = isFromFile(entry) ? undefined : limits.get(entry.thumbprint);
    const reason = whyUnused(entry, criteria) ?? limit;
    reasons.set(entry, reason ?? (needsIssuer(entry) ? 'no-trusted-root' : undefined));
  }

  // Most entries of a large Root store have expired or serve other purposes. They can neither be
  // selected nor vouch for an intermediate, so their names need not be read.
  const isRelevant = (entry: StoreEntry): boolean =>
    entry.store !== 'Disallowed' &&
    criteria.now <= entry.notAfter &&
    allows(entry, criteria.purpose);
  const signerOf = linkSigners(entries.filter(isRelevant));
  // A root from SSL_CERT_FILE is not one of Windows', so it does not make Windows' intermediates count.
  const reached = entries.filter(
    (entry) => !reasons.get(entry) && isSelfSigned(entry.der) && entry.store !== 'SSL_CERT_FILE',
  );
  // The loop also visits the intermediates that it appends. splice() makes sure that each signature
  // is checked once, however many copies of the issuer there are.
  for (const issuer of reached) {
    const children = signerOf.get(issuer)?.children ?? [];
    if (children.length === 0 || !canSignOthers(issuer) || !parse(issuer.der)) continue;
    for (const child of children.splice(0)) {
      if (reasons.get(child) !== 'no-trusted-root' || !isSignedBy(child.der, issuer.der)) continue;
      reasons.set(child, undefined);
      signerOf.get(issuer)!.signed.push(child);
      reached.push(child);
    }
  }

  const selected = entries.filter((entry) => !reasons.get(entry));
  const kept = keptDespiteCycles(selected, nodesCAs, signerOf);
  for (const entry of selected) if (!kept.has(entry)) reasons.set(entry, 'issuer-cycle');
  return reasons;
}

/** Anchors before intermediates, each by thumbprint, and each certificate once. */
export function inStableOrder(entries: StoreEntry[]): StoreEntry[] {
  const rank = (entry: StoreEntry): string =>
    `${isSelfSigned(entry.der) ? 0 : 1}${entry.thumbprint}`;
  const byRank = new Map(entries.map((entry) => [rank(entry), entry]));
  return [...byRank].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, entry]) => entry);
}
