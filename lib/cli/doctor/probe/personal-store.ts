// The user's and the machine's own certificates: which ones could log in, and loading one of them.
import { messageOf } from '../../../host/diagnostics';
import { isWindows } from '../../../host/platform';
import { getClientCertificate } from '../../../identity';
import { normalThumbprint } from '../../../identity/query';
import type { Rule } from '../../../identity/rules';
import { certificateSource, type CertificateSource } from '../../../identity/source';
import { list } from '../../../trust/listing';
import type { CertificateQuery, ClientCertificate, StoreCertificate } from '../../../types';
import { fromPem, parse } from '../../../x509/certificate';
import { clientAuth } from '../../../x509/oids';
import { UsageError } from '../../command';
import { isTooWeakHere } from '../../weak-key';
import type { Target } from '../target';
import { addressOf } from '../target/address';

export type UsableCertificate = Pick<
  StoreCertificate,
  'thumbprint' | 'subject' | 'issuer' | 'notAfter' | 'location' | 'pem'
> & {
  /** The command that tries it with this server. */
  command: string;
};

const locations = ['currentUser', 'localMachine'] as const;

/** The entries of both My stores, the user's first. No key is opened. */
function personalEntries(): StoreCertificate[] {
  const entries = isWindows ? list(['My'], locations, clientAuth).certificates : [];
  return locations.flatMap((location) => entries.filter((each) => each.location === location));
}

/** Undefined on other systems, where doctor cannot present a certificate. */
export function usableCertificates(target: Target): UsableCertificate[] | undefined {
  if (!isWindows) return undefined;
  const server = (target.startTls ? `${target.startTls}://` : '') + addressOf(target);
  const argument = /^[\w.:/-]+$/.test(server) ? server : `"${server}"`;
  return personalEntries()
    .filter(({ usableAsClient, pem }) => usableAsClient && !isTooWeakHere(pem))
    .filter(({ pem }, index, all) => all.findIndex((other) => other.pem === pem) === index)
    .map(({ thumbprint, subject, issuer, notAfter, location, pem }) => {
      const command = `win-ca-store doctor ${argument} --client-certificate ${thumbprint}`;
      return { thumbprint, subject, issuer, notAfter, location, pem, command };
    });
}

/** A prompt can open behind other windows, and doctor would then seem to hang. */
const announcingSource: CertificateSource = {
  ...certificateSource,
  beginOpenKey(request) {
    console.error('Opening the private key. If nothing happens, a PIN prompt may be waiting.');
    return certificateSource.beginOpenKey(request);
  },
};

/** Tries the queries in turn. If none gives a certificate, it throws the error of the first. */
async function loadFirst(queries: CertificateQuery[]): Promise<ClientCertificate> {
  let cause: unknown;
  for (const query of queries) {
    try {
      return await getClientCertificate(query, announcingSource);
    } catch (error) {
      cause ??= error;
    }
  }
  // The message lists certificates on separate lines, and the command prints an error on one.
  throw new Error(messageOf(cause).replace(/\n +/g, ' - '), { cause });
}

/** Tries the user's My store, and then the machine's. */
export function loadByThumbprint(given: string): Promise<ClientCertificate> {
  const thumbprint = normalThumbprint(given);
  // The value is not repeated, because it may be a misplaced connection string with a password.
  if (!thumbprint)
    throw new UsageError('--client-certificate takes a SHA-1 or SHA-256 thumbprint.');
  const isNamed = (entry: StoreCertificate): boolean =>
    thumbprint === entry.thumbprint ||
    thumbprint === parse(fromPem(entry.pem)[0]!)?.fingerprint256.replaceAll(':', '');
  const holding = personalEntries().filter(isNamed);
  const queries = locations
    .filter((location) => holding.some((entry) => entry.location === location))
    .map((location) => ({ thumbprint, location }));
  return loadFirst(queries.length > 0 ? queries : [{ thumbprint }]);
}

export async function loadByRule({ query, maxVersion }: Rule): Promise<ClientCertificate> {
  const certificate = await loadFirst([query]);
  return maxVersion === 'TLSv1.2' ? { ...certificate, maxVersion } : certificate;
}
