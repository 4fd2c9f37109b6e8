// Reads the system's roots on Linux and macOS, and presents them as a Root store.
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import process = require('node:process');
import tls = require('node:tls');
import { codedError } from '../../host/diagnostics';
import { platform } from '../../host/platform';
import { namesOurBundle } from '../../host/variables';
import { fromPem, derId, withoutDuplicates } from '../../x509/certificate';
import { describe } from '../describe';
import type { StoreEntry } from '../facts';
import { copiesIn, everyOrigin, hashedFilesIn, type Origin } from './own-output';
import type { SystemStores } from '../windows/stores';

const bundleFiles = [
  '/etc/ssl/certs/ca-certificates.crt', // Debian, Ubuntu, Arch
  '/etc/pki/tls/certs/ca-bundle.crt', // Fedora, RHEL
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/ca-bundle.pem', // openSUSE
  '/etc/ssl/cert.pem', // macOS, Alpine
];

function distributionRoots(): Buffer[] {
  const file = bundleFiles.find((candidate) => existsSync(candidate));
  return file ? fromPem(readFileSync(file, 'latin1')) : [];
}

const namedFolders = (): string[] => process.env.SSL_CERT_DIR?.split(delimiter) ?? [];

function copiesInFolder(folder: string, origins: Origin[]): string[] {
  return hashedFilesIn(folder).flatMap((file) => [...copiesIn(file, origins)]);
}

/**
 * Returns the derId() of each certificate that an earlier export put into this folder, and that
 * Node may list as a system root only because SSL_CERT_DIR names the folder.
 */
export function exportedInto(folder: string): string[] {
  const isNamed = namedFolders().some((named) => resolve(named) === resolve(folder));
  if (platform !== 'linux' || !isNamed) return [];
  // systemRoots() already ignores the copies that were written on this machine. If it still lists
  // one of those, the certificate has another source, so only copies from elsewhere are in doubt.
  const real = new Set(distributionRoots().map(derId));
  return copiesInFolder(folder, ['elsewhere', 'unmarked']).filter((id) => !real.has(id));
}

function systemRoots(): Buffer[] {
  if (!('getCACertificates' in (tls as object))) return distributionRoots();
  const listed = (): Buffer[] => tls.getCACertificates('system').flatMap(fromPem);
  if (platform === 'darwin') return listed();

  // On Linux, Node's list follows SSL_CERT_FILE and SSL_CERT_DIR. If they name our own output, the
  // list would keep a removed root trusted, so the distribution's bundle is read instead of our
  // copies.
  if (namesOurBundle('SSL_CERT_FILE', process.env)) return distributionRoots();
  // Every copy in SSL_CERT_FILE is dropped here, because snapshot.ts reads that file and keeps
  // those that count. Nothing else reads SSL_CERT_DIR, so its copies from another machine, such as
  // Windows' roots in a container, have to stay in this list.
  const file = process.env.SSL_CERT_FILE;
  const copies = new Set([
    ...(file ? copiesIn(file, everyOrigin) : []),
    ...namedFolders().flatMap((folder) => copiesInFolder(folder, ['system', 'file'])),
  ]);
  if (copies.size === 0) return listed();
  return [...distributionRoots(), ...listed().filter((der) => !copies.has(derId(der)))];
}

export function readOtherSystem(): SystemStores {
  const entries = withoutDuplicates(systemRoots()).flatMap((der): StoreEntry[] => {
    const facts = describe(der);
    return facts ? [{ ...facts, store: 'Root', location: 'localMachine' }] : [];
  });
  const none = 'This system has no root certificates. Install its ca-certificates package.';
  return {
    entries,
    disallowedList: [],
    problems: entries.length > 0 ? [] : [codedError('NO_SYSTEM_ROOTS', none)],
  };
}
