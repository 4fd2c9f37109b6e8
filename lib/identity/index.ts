// Chooses a client's or a server's certificate in the My store, opens its key, and returns TLS
// options. native/keys/provider.h tells how Node then signs with a key that it does not have.
import process = require('node:process');
import { codedError, type CodedError } from '../host/diagnostics';
import { isWindows, platform } from '../host/platform';
import { now } from '../host/runtime';
import { Disallowed } from '../policy/disallowed';
import type { SystemStores } from '../store/windows/stores';
import type { ClientCertificate, ServerCertificate } from '../types';
import { toPem } from '../x509/certificate';
import { choose, type Role } from './choose';
import { issuersOf } from './issuers';
import { beginOpening, keyOptions } from './key';
import { toQuery, type NamedEntry, type Query } from './query';
import type { CertificateSource } from './source';

const useFiles = 'Pass `cert` and `key`, or `pfx`, from files instead.';

const functionNames = { client: 'getClientCertificate()', server: 'getServerCertificate()' };

function unsupportedHost(role: Role): CodedError {
  const { electron, bun, deno } = process.versions;
  const runtime = electron ? 'Electron' : bun ? 'Bun' : deno ? 'Deno' : 'this build of Node';
  const remedy =
    electron && role === 'client'
      ? "Use Electron's `net` module and its 'select-client-certificate' event instead."
      : useFiles;
  const cause = `${functionNames[role]} extends Node's OpenSSL 3, which ${runtime} does not offer.`;
  return codedError('UNSUPPORTED', `${cause} ${remedy}`);
}

function loadProvider(role: Role, source: CertificateSource): void {
  if (!isWindows) {
    const cause = `${functionNames[role]} needs Windows, and this is ${platform}.`;
    throw codedError('UNSUPPORTED', `${cause} ${useFiles}`);
  }
  if (!source.loadKeyProvider()) throw unsupportedHost(role);
}

/** The entry that the query asks for, and its chain as PEM. */
function chooseIn(
  { entries, disallowedList, problems }: SystemStores,
  query: Query,
  role: Role,
  source: CertificateSource,
): { entry: NamedEntry; cert: string } {
  problems.forEach(source.warnOnce);
  const criteria = { role, now: now(), disallowed: new Disallowed(entries, disallowedList) };
  const personal = entries
    .filter(({ store }) => store === 'My')
    .map((entry) => ({ ...entry, ...source.namesOf(entry.der) }));
  const { entry, warning } = choose(personal, query, criteria);
  if (warning) source.warnOnce(warning);
  const chain = [entry, ...issuersOf(entry, entries, criteria)];
  return { entry, cert: chain.map(({ der }) => toPem(der)).join('') };
}

const queuedReads = new Map<string, Promise<SystemStores>>();
let lastRead: Promise<unknown> | undefined;

/**
 * Reads take turns, and calls share the one that has not started yet. So many calls at once cost
 * one read, and still no call sees the stores as they were before it was made.
 */
function readStores({ location }: Query, source: CertificateSource): Promise<SystemStores> {
  const queued = queuedReads.get(location);
  if (queued) return queued;
  const read = (async () => {
    await lastRead;
    queuedReads.delete(location);
    return source.resultOf(source.beginReadingPersonal(location));
  })();
  queuedReads.set(location, read);
  // The next read waits for this one, and must not keep its result or its error.
  const ignore = (): void => undefined;
  lastRead = read.then(ignore, ignore);
  return read;
}

async function getCertificate(
  given: unknown,
  role: Role,
  source: CertificateSource,
): Promise<ClientCertificate> {
  const query = toQuery(given);
  loadProvider(role, source);
  const release = source.keepAlive();
  try {
    const { entry, cert } = chooseIn(await readStores(query, source), query, role, source);
    return { cert, ...(await keyOptions(entry, source)) };
  } finally {
    release();
  }
}

export function getClientCertificate(
  given: unknown,
  source: CertificateSource,
): Promise<ClientCertificate> {
  return getCertificate(given, 'client', source);
}

export function getServerCertificate(
  given: unknown,
  source: CertificateSource,
): Promise<ServerCertificate> {
  return getCertificate(given, 'server', source);
}

/** As getClientCertificate(), for a caller that cannot wait. It blocks, also during a prompt. */
export function clientCertificateNow(
  query: Query,
  source: CertificateSource,
): { options: ClientCertificate; notAfter: number } {
  loadProvider('client', source);
  const stores = source.beginReadingPersonal(query.location).take();
  const { entry, cert } = chooseIn(stores, query, 'client', source);
  return { options: { cert, ...beginOpening(entry, source).take() }, notAfter: entry.notAfter };
}
