// Reads the system's roots on Linux and macOS, and presents them as a Root store.
import { existsSync, readFileSync } from 'node:fs';
import { delimiter } from 'node:path';
import process = require('node:process');
import tls = require('node:tls');
import { codedError } from '../host/diagnostics';
import { platform } from '../host/platform';
import { fromPem, keyOf, withoutDuplicates } from '../x509/certificate';
import { describe } from './describe';
import type { StoreEntry } from './facts';
import { copiesIn, hashedFilesIn } from './own-output';
import type { SystemStores } from './windows';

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

function systemRoots(): Buffer[] {
  if (!('getCACertificates' in (tls as object))) return distributionRoots();
  const listed = (): Buffer[] => tls.getCACertificates('system').flatMap(fromPem);
  if (platform === 'darwin') return listed();

  // On Linux, Node's list follows SSL_CERT_FILE and SSL_CERT_DIR. Where they name our own output,
  // that would keep a removed root trusted, so the distribution's bundle takes its place.
  const { SSL_CERT_FILE: file, SSL_CERT_DIR: folders, WIN_CA_STORE_RUN_BUNDLE: ours } = process.env;
  if (file && file === ours) return distributionRoots();
  const named = [
    ...(file ? [file] : []),
    ...(folders?.split(delimiter).flatMap(hashedFilesIn) ?? []),
  ];
  const copies = new Set(named.flatMap(copiesIn).map(({ der }) => keyOf(der)));
  if (copies.size === 0) return listed();
  return [...distributionRoots(), ...listed().filter((der) => !copies.has(keyOf(der)))];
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
