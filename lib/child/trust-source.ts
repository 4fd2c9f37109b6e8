// All that the rest of this folder needs of the stores. That rest is built into a file of its own,
// so that loading the package does not pay for it, and must not bring a second copy of their state.
import { warnOnce } from '../host/diagnostics';
import { isLimitedByProperties } from '../policy/entry';
import { serverAuth } from '../x509/oids';
import { readCertificateFile } from '../store/files';
import { usableTrust } from '../trust/current';
import { fromPem, withoutDuplicates } from '../x509/certificate';
import { bundleOf } from './bundle';

/** A certificate file that the user has named. */
export interface OwnFile {
  /** The variable or setting that names it. */
  setting: string;
  path: string;
}

export interface TrustSource {
  system: Buffer[];
  withoutDisallowed(pems: readonly string[]): Buffer[];
  /** Those that may be trusted. Undefined where it bans one or, with a warning, is no certificate file. */
  certificatesIn(file: OwnFile): Buffer[] | undefined;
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
      // A plain bundle cannot carry a ban.
      if (certificates.length === 0 || banned?.length) return undefined;
      return certificates
        .filter((facts) => !disallowed.has(facts) && !isLimitedByProperties(facts, criteria))
        .map(({ der }) => der);
    },
    toBundle: (certificates) => bundleOf(withoutDuplicates(certificates)),
  };
}
