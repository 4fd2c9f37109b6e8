// Every entry of some stores, read afresh, with what policy makes of it.
import tls = require('node:tls');
import { needsWindows, type CodedError, trouble } from '../diagnostics';
import { allowedPurposes } from '../policy/purposes';
import { decide } from '../policy/select';
import { isWindows } from '../store/addon';
import { namesOf } from '../store/describe';
import { trustStores, type StoreEntry } from '../store/facts';
import { readOtherSystem } from '../store/other-systems';
import { isKeyTooWeak, securityLevelIn } from '../store/security-level';
import { withFiles } from '../store/snapshot';
import { readWindowsByLocation, type SystemStores } from '../store/windows';
import type { Location, Reason, StoreCertificate } from '../types';
import { parse, toPem } from '../x509';
import { TrustView } from './view';

export interface Listing {
  certificates: StoreCertificate[];
  problems: CodedError[];
}

/** Windows' own stores that it makes only when they get an entry. */
const emptyUntilUsed = /^(My|AuthRoot|Trust|TrustedPublisher|AddressBook)$/i;

function readStores(named: string[]): SystemStores {
  if (!isWindows) {
    const other = named.find((name) => !trustStores.includes(name));
    if (other) throw needsWindows(`The store "${other}"`);
    return readOtherSystem();
  }
  const { absent, ...stores } = readWindowsByLocation(named);
  const hint = `Names are like ${trustStores.join(', ')} and My, not the titles in certmgr.`;
  for (const name of absent.filter((each) => !emptyUntilUsed.test(each))) {
    stores.problems.push(trouble('NO_SUCH_STORE', `There is no store "${name}". ${hint}`));
  }
  return stores;
}

/** Windows ignores the case of a store's name. */
function canonical(names: string[]): string[] {
  const known = [...trustStores, ...names];
  const first = (name: string): string =>
    known.find((other) => other.toLowerCase() === name.toLowerCase()) ?? name;
  return [...new Set(names.map(first))];
}

/** It stays in the arrays, for other tools and for callers who lower the security level. */
function isTooWeakForThisNode(der: Buffer): boolean {
  try {
    const { modulusLength = 0 } = parse(der)!.publicKey.asymmetricKeyDetails ?? {};
    return modulusLength < 2048 && isKeyTooWeak(der, securityLevelIn(tls.DEFAULT_CIPHERS));
  } catch {
    return false; // A kind of key that OpenSSL lacks.
  }
}

function whyOfNoUse({ der }: StoreEntry, decided: Reason | undefined): Reason | undefined {
  if (decided !== 'disallowed' && !parse(der)) return 'unreadable';
  return decided ?? (isTooWeakForThisNode(der) ? 'weak-key' : undefined);
}

function toStoreCertificate(entry: StoreEntry, decided: Reason | undefined): StoreCertificate {
  const reason = whyOfNoUse(entry, decided);
  return {
    pem: toPem(entry.der),
    thumbprint: entry.thumbprint,
    ...namesOf(entry.der),
    friendlyName: entry.friendlyName,
    notBefore: new Date(entry.notBefore),
    notAfter: new Date(entry.notAfter),
    purposes: allowedPurposes(entry),
    store: entry.store,
    location: entry.location,
    trusted: !reason,
    ...(reason && { reason }),
  };
}

export function list(
  stores: string[] | undefined,
  locations: readonly Location[],
  purpose: string,
): Listing {
  const named = canonical(stores ?? []);
  const shown = stores ? named : ['WIN_CA_STORE_FILE', ...trustStores];
  const snapshot = withFiles(readStores(named));
  if (snapshot.failure) throw snapshot.failure;
  const decisions = [...decide(snapshot.entries, new TrustView(() => snapshot).question(purpose))];
  const certificates = shown.flatMap((store) =>
    decisions
      .filter(([entry]) => entry.store === store && locations.includes(entry.location))
      .map(([entry, reason]) => toStoreCertificate(entry, reason))
      .sort((a, b) => Number(a.subject > b.subject) - Number(a.subject < b.subject)),
  );
  return { certificates, problems: snapshot.problems };
}
