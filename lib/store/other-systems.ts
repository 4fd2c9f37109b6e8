// The roots of Linux and macOS.
import { existsSync, readFileSync } from 'node:fs';
import process = require('node:process');
import tls = require('node:tls');
import { codedError } from '../host/diagnostics';
import { platform } from '../host/platform';
import { fromPem, withoutDuplicates } from '../x509/certificate';
import { describe } from './describe';
import type { StoreEntry } from './facts';
import type { SystemStores } from './windows';

const bundleFiles = [
  '/etc/ssl/certs/ca-certificates.crt', // Debian, Ubuntu, Arch
  '/etc/pki/tls/certs/ca-bundle.crt', // Fedora, RHEL
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/ca-bundle.pem', // openSUSE
  '/etc/ssl/cert.pem', // macOS, Alpine
];

function systemPem(): string {
  // Node's list follows SSL_CERT_FILE, so our own copy would keep a removed root alive.
  const { SSL_CERT_FILE: named, WIN_CA_STORE_RUN_BUNDLE: ours } = process.env;
  const readsOurCopy = platform !== 'darwin' && Boolean(named) && named === ours;
  if (!readsOurCopy && 'getCACertificates' in (tls as object))
    return tls.getCACertificates('system').join('\n');
  const file = bundleFiles.find((candidate) => existsSync(candidate));
  return file ? readFileSync(file, 'latin1') : '';
}

export function readOtherSystem(): SystemStores {
  const entries = withoutDuplicates(fromPem(systemPem())).flatMap((der): StoreEntry[] => {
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
