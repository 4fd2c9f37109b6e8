// The only file in this folder that touches the stores. The others are built into dist/child.js, which
// is loaded on demand. They get a TrustSource as an argument, because importing lib/trust would put
// a second copy of its state into that file.
import { warnOnce } from '../host/diagnostics';
import { isLimitedByProperties } from '../policy/entry';
import { serverAuth } from '../x509/oids';
import { readCertificateFile } from '../store/files';
import { usableTrust } from '../trust/current';
import { fromPem, withoutDuplicates } from '../x509/certificate';
import { formatBundle } from './bundle-format';

/** A certificate file that the user has named. */
export interface UserFile {
  /** The variable or setting that names it. */
  setting: string;
  path: string;
}

export interface TrustSource {
  /** The system's CAs for TLS servers. */
  system: Buffer[];
  withoutDisallowed(pems: readonly string[]): Buffer[];
  /** The file's certificates that may be trusted, or undefined if the file cannot be merged. */
  certificatesIn(file: UserFile): Buffer[] | undefined;
  toBundle(certificates: Buffer[]): string;
}

export function trustSource(): TrustSource {
  const trust = usableTrust();
  const criteria = trust.criteria();
  const { disallowed } = criteria;
  return {
    system: trust.pems('system', serverAuth).flatMap(fromPem),
    withoutDisallowed: (pems) => pems.flatMap(fromPem).filter((der) => trust.isAllowed(der)),
    certificatesIn({ setting, path }) {
      const { certificates, banned, problem } = readCertificateFile(setting, path);
      if (problem) warnOnce(problem);
      // OpenSSL's trust settings can reject a certificate, and a plain PEM bundle would lose that.
      if (certificates.length === 0 || banned?.length) return undefined;
      return certificates
        .filter((facts) => !disallowed.has(facts) && !isLimitedByProperties(facts, criteria))
        .map(({ der }) => der);
    },
    toBundle: (certificates) => formatBundle(withoutDuplicates(certificates)),
  };
}
