// The variables that give another program, and all that it starts, the system's trust.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { getCACertificates } from '../api';
import { warnOnce } from '../diagnostics';
import { isLimitedByProperties } from '../policy/entry';
import { isWindows } from '../store/addon';
import { readCertificateFile } from '../store/files';
import { usersSslCertFile } from '../store/snapshot';
import { usableView } from '../trust/current';
import { fromPem, withoutDuplicates } from '../x509';
import { bundleOf } from './bundle';

export const bundleVariables = [
  'SSL_CERT_FILE',
  'REQUESTS_CA_BUNDLE',
  'CURL_CA_BUNDLE',
  'GIT_SSL_CAINFO',
  'PIP_CERT',
  'AWS_CA_BUNDLE',
  'CARGO_HTTP_CAINFO',
  'GRPC_DEFAULT_SSL_ROOTS_FILE_PATH',
];

/** Writes the bundles into `folder`, and returns the variables to set. */
export function trustVariables(folder: string): Record<string, string> {
  const trusted = getCACertificates().flatMap(fromPem);
  const question = usableView().question();
  const bundles = new Map<string, string>();
  const write = (name: string, own: Buffer[]): string => {
    const text = bundleOf(withoutDuplicates([...trusted, ...own]));
    if (!bundles.has(text)) {
      bundles.set(text, join(folder, `${name}.pem`));
      writeFileSync(join(folder, `${name}.pem`), text, { mode: 0o600 });
    }
    return bundles.get(text)!;
  };
  const plain = write('bundle', []);

  /** What the user trusts for one tool is merged for that tool alone. */
  const merged = (name: string): string => {
    const value = process.env[name];
    if (!value) return plain;
    const { certificates, problem } = readCertificateFile(name, value);
    if (problem) warnOnce(problem);
    // It may mean something to the tool, such as a folder, so it stays as it is.
    if (certificates.length === 0) return value;
    const allowed = certificates.filter(
      (facts) => !question.disallowed.has(facts) && !isLimitedByProperties(facts, question),
    );
    return write(
      name,
      allowed.map(({ der }) => der),
    );
  };

  const variables = Object.fromEntries(bundleVariables.map((name) => [name, merged(name)]));
  // Loading the package changes nothing on other systems, so there Node gets a bundle too.
  if (!isWindows) return { ...variables, NODE_EXTRA_CA_CERTS: merged('NODE_EXTRA_CA_CERTS') };
  const preload = `--require ${JSON.stringify(join(__dirname, 'index.js'))}`;
  return {
    ...variables,
    // First, so that the user's own preloads have the trust too.
    NODE_OPTIONS: `${preload} ${process.env.NODE_OPTIONS ?? ''}`.trim(),
    WIN_CA_STORE_RUN_BUNDLE: variables.SSL_CERT_FILE!,
    WIN_CA_STORE_RUN_SSL_CERT_FILE: usersSslCertFile(process.env) ?? '',
  };
}
