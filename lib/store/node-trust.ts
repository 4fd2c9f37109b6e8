// What Node trusts without this package.
import { readFileSync } from 'node:fs';
import tls = require('node:tls');
import { codeOf } from '../diagnostics';
import { memoize } from '../memoize';
import { fromPem, keyOf } from '../x509';

export interface NodeTrust {
  certificates: Buffer[];
  has(der: Buffer): boolean;
  /** NODE_EXTRA_CA_CERTS, on a Node that drops it from a context that gets another certificate. */
  extraToRestore?: Buffer | 'unreadable';
}

// Node looks at these once, as it starts.
const extraFile = process.env.NODE_EXTRA_CA_CERTS;
const flags = [...process.execArgv, process.env.NODE_OPTIONS];

function trustOf(certificates: Buffer[]): NodeTrust {
  const keys = new Set(certificates.map(keyOf));
  return { certificates, has: (der) => keys.has(keyOf(der)) };
}

function readExtraFile(): NodeTrust['extraToRestore'] {
  try {
    return extraFile ? readFileSync(extraFile) : undefined;
  } catch (error) {
    // Node's own read is exempt from the permission model. Any other failure it had too.
    return codeOf(error) === 'ERR_ACCESS_DENIED' ? 'unreadable' : undefined;
  }
}

const listed = memoize((pems: readonly string[]) => trustOf(pems.flatMap(fromPem)));

const reconstructed = memoize((bundled: readonly string[]): NodeTrust => {
  const extra = readExtraFile();
  const pems = /--use[-_]openssl[-_]ca/.test(flags.join(' ')) ? [] : [...bundled];
  if (extra instanceof Buffer) pems.push(extra.toString('latin1'));
  return { ...trustOf(pems.flatMap(fromPem)), extraToRestore: extra };
});

/** The same object until the program calls tls.setDefaultCACertificates. */
export function nodeTrust(): NodeTrust {
  return 'getCACertificates' in (tls as object)
    ? listed(tls.getCACertificates('default'))
    : reconstructed(tls.rootCertificates);
}
