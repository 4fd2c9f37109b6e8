// The work behind listCertificates(): reads stores afresh, and says why an entry is not trusted.
import process = require('node:process');
import tls = require('node:tls');
import { needsWindows, type CodedError, codedError } from '../host/diagnostics';
import { whyNotOwnCertificate, type ClientCriteria } from '../policy/client-certificate';
import { allowedPurposes } from '../policy/purposes';
import { isWindows } from '../host/platform';
import { fileStores, ourVariables } from '../host/variables';
import { namesOf } from '../store/describe';
import { trustStores, type StoreEntry } from '../store/facts';
import { readOtherSystem } from '../store/files/other-systems';
import { isKeyTooWeak, securityLevelIn } from '../store/node/security-level';
import { withFiles } from '../store/snapshot';
import { readWindowsByLocation, type SystemStores } from '../store/windows/stores';
import type { Location, Reason, StoreCertificate } from '../types';
import { parse, toPem } from '../x509/certificate';
import { templatesOf } from '../x509/holder';
import { clientAuth, serverAuth } from '../x509/oids';
import { TrustState } from './state';

export interface Listing {
  certificates: StoreCertificate[];
  problems: CodedError[];
}

/** Standard stores that Windows creates with their first entry, so a missing one is just empty. */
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
    stores.problems.push(codedError('NO_SUCH_STORE', `There is no store "${name}". ${hint}`));
  }
  return stores;
}

/** Gives each store one spelling and lists it once, because Windows ignores the case of its name. */
function canonical(names: string[]): string[] {
  const known = [...trustStores, ...fileStores, ...names];
  const first = (name: string): string =>
    known.find((other) => other.toLowerCase() === name.toLowerCase()) ?? name;
  return [...new Set(names.map(first))];
}

/**
 * Such a certificate is reported as unusable, but it stays in the CA list. Other tools may accept it,
 * and so does Node if the program lowers the security level.
 */
function isTooWeakForThisNode(der: Buffer): boolean {
  try {
    const { modulusLength = 0 } = parse(der)!.publicKey.asymmetricKeyDetails ?? {};
    return modulusLength < 2048 && isKeyTooWeak(der, securityLevelIn(tls.DEFAULT_CIPHERS));
  } catch {
    return false; // OpenSSL does not know this kind of key.
  }
}

function whyUnusable({ der }: StoreEntry, skipReason: Reason | undefined): Reason | undefined {
  if (skipReason !== 'disallowed' && !parse(der)) return 'unreadable';
  return skipReason ?? (isTooWeakForThisNode(der) ? 'weak-key' : undefined);
}

function personalFields(entry: StoreEntry, criteria: ClientCriteria): Partial<StoreCertificate> {
  if (entry.store.toLowerCase() !== 'my') return {};
  const clientReason = whyNotOwnCertificate(entry, clientAuth, criteria);
  const serverReason = whyNotOwnCertificate(entry, serverAuth, criteria);
  const [template] = templatesOf(entry.der);
  return {
    usableAsClient: !clientReason,
    ...(clientReason && { clientReason }),
    usableAsServer: !serverReason,
    ...(serverReason && { serverReason }),
    ...(template && { template }),
  };
}

function toStoreCertificate(
  entry: StoreEntry,
  skipReason: Reason | undefined,
  criteria: ClientCriteria,
): StoreCertificate {
  const reason = whyUnusable(entry, skipReason);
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
    hasPrivateKey: entry.hasPrivateKey,
    ...personalFields(entry, criteria),
  };
}

/** Lists the named stores or, if `stores` is undefined, all that bear on trust. */
export function list(
  stores: string[] | undefined,
  locations: readonly Location[],
  purpose: string,
): Listing {
  const named = canonical(stores ?? []);
  const shown = stores ? named : [ourVariables.rootsFile, ...trustStores];
  const snapshot = withFiles(readStores(named.filter((name) => !fileStores.includes(name))));
  if (snapshot.failure) throw snapshot.failure;
  const trust = new TrustState({ get: () => snapshot });
  const criteria = trust.criteria(purpose);
  const reasons = [...trust.reasons(purpose)];
  const certificates = shown.flatMap((store) =>
    reasons
      .filter(([entry]) => entry.store === store && locations.includes(entry.location))
      .map(([entry, reason]) => toStoreCertificate(entry, reason, criteria))
      .sort((a, b) => Number(a.subject > b.subject) - Number(a.subject < b.subject)),
  );
  const unset = named
    .filter((name) => fileStores.includes(name) && !process.env[name])
    .filter((name) => !snapshot.entries.some(({ store }) => store === name))
    .map((name) => codedError('NO_SUCH_STORE', `${name} is not set, so it has no file to list.`));
  return { certificates, problems: [...snapshot.problems, ...unset] };
}
