// getClientCertificate(): chooses a certificate in the My store, opens its key, and returns TLS
// options. native/keys/provider.h tells how Node then signs with a key that it does not have.
import process = require('node:process');
import { codedError, type CodedError } from '../host/diagnostics';
import { isWindows, platform } from '../host/platform';
import { now } from '../host/runtime';
import { Disallowed } from '../policy/disallowed';
import type { ClientCertificate } from '../types';
import { toPem } from '../x509/certificate';
import { choose } from './choose';
import { issuersOf } from './issuers';
import { keyOptions } from './key';
import { toQuery } from './query';
import type { CertificateSource } from './source';

const useFiles = 'Pass `cert` and `key`, or `pfx`, from files instead.';

function unsupportedHost(): CodedError {
  const { electron, bun, deno } = process.versions;
  const runtime = electron ? 'Electron' : bun ? 'Bun' : deno ? 'Deno' : 'this build of Node';
  const remedy = electron
    ? "Use Electron's `net` module and its 'select-client-certificate' event instead."
    : useFiles;
  const cause = `getClientCertificate() extends Node's OpenSSL 3, which ${runtime} does not offer.`;
  return codedError('UNSUPPORTED', `${cause} ${remedy}`);
}

export async function getClientCertificate(
  given: unknown,
  source: CertificateSource,
): Promise<ClientCertificate> {
  const query = toQuery(given);
  if (!isWindows) {
    const cause = `getClientCertificate() needs Windows, and this is ${platform}.`;
    throw codedError('UNSUPPORTED', `${cause} ${useFiles}`);
  }
  if (!source.loadKeyProvider()) throw unsupportedHost();

  const release = source.keepAlive();
  try {
    const { entries, disallowedList, problems } = await source.readPersonalStore(query.location);
    problems.forEach(source.warnOnce);
    const criteria = { now: now(), disallowed: new Disallowed(entries, disallowedList) };
    const personal = entries
      .filter(({ store }) => store === 'My')
      .map((entry) => ({ ...entry, ...source.namesOf(entry.der) }));
    const chosen = choose(personal, query, criteria);
    const chain = [chosen, ...issuersOf(chosen, entries, criteria)];
    const cert = chain.map(({ der }) => toPem(der)).join('');
    return { cert, ...(await keyOptions(chosen, source)) };
  } finally {
    release();
  }
}
