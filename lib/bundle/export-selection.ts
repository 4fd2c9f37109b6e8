// Chooses the certificates that `export` writes, and the mark that each one gets.
import { existsSync, realpathSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import { usersValueOf } from '../host/variables';
import { pathOf, readCertificateFile } from '../store/files/certificate-file';
import { exportedInto } from '../store/files/other-systems';
import { copiesIn, copyMark, everyOrigin } from '../store/files/own-output';
import type { TrustState } from '../trust/state';
import { derId, fromPem } from '../x509/certificate';
import type { MarkOf } from './format';
import { safeAsAnchors } from './intermediates';

/** A file that a variable names, with the derId() of each certificate in it. */
interface NamedFile {
  /** Whether this is also the file that `--out` names, and is about to be replaced. */
  isOutput: boolean;
  /**
   * The certificates that an earlier `export`, `run` or `env` copied here. Being in this file is no
   * reason to export them again.
   */
  copies: string[];
  /** All its other certificates, including the copies in a bundle from another machine. */
  usersOwn: string[];
  /** The certificates that the user added to a bundle of ours, or to the file being replaced. */
  appended: string[];
}

function readNamedFile(variable: string, isUsed: boolean, out?: string): NamedFile {
  const value = isUsed ? usersValueOf(variable, process.env) : undefined;
  const all = value
    ? readCertificateFile(variable, value).certificates.map(({ der }) => derId(der))
    : [];
  if (!value || all.length === 0)
    return { isOutput: false, copies: [], usersOwn: [], appended: [] };
  const path = pathOf(value);
  const isOutput = !!out && existsSync(out) && realpathSync(out) === realpathSync(path);
  const written = copiesIn(path, everyOrigin, isOutput);
  const copies = isOutput ? written : copiesIn(path, ['system', 'file', 'unmarked']);
  return {
    isOutput,
    copies: [...copies],
    usersOwn: all.filter((id) => !copies.has(id)),
    appended: isOutput || written.size > 0 ? all.filter((id) => !written.has(id)) : [],
  };
}

interface Selection {
  certificates: Buffer[];
  markOf: MarkOf;
  /** How many copies from our earlier output were left out. */
  stale: number;
  /** How many intermediates were left out. */
  unsafe: number;
}

export function selectForExport(
  trust: TrustState,
  source: 'default' | 'system',
  out?: string,
): Selection {
  const isDefault = source === 'default';
  const { rootsReplaced } = trust.snapshot;
  const forOpenSsl = readNamedFile('SSL_CERT_FILE', isDefault, out);
  const forNode = readNamedFile('NODE_EXTRA_CA_CERTS', isDefault, out);
  const files = [forOpenSsl, forNode];
  const usersOwn = new Set(files.flatMap((file) => file.usersOwn));
  const publicRoots = rootCertificates.flatMap(fromPem).filter((der) => trust.isAllowed(der));

  // A certificate that is trusted only because an earlier export still holds it is stale: it has
  // been removed from the store or the file that it was copied from.
  const inFolder = new Set(out && !rootsReplaced ? exportedInto(out) : []);
  const system = trust.pems('system').flatMap(fromPem).map(derId);
  const current = new Set([...publicRoots.map(derId), ...system.filter((id) => !inFolder.has(id))]);
  const copies = new Set([...inFolder, ...files.flatMap((file) => file.copies)]);
  const isStale = (id: string): boolean => copies.has(id) && !current.has(id) && !usersOwn.has(id);
  const trusted = trust
    .pems(source)
    .flatMap(fromPem)
    .filter((der) => !isStale(derId(der)));

  // Other tools take every certificate in a bundle for an anchor, so only safe intermediates go in.
  // There are two exceptions. The user's certificates in SSL_CERT_FILE are anchors for those tools
  // already, and the user's certificates in the file that is being replaced must not get lost.
  const safe = new Set([
    ...safeAsAnchors(trusted, publicRoots).map(derId),
    ...forOpenSsl.usersOwn,
    ...(forNode.isOutput ? forNode.usersOwn : []),
  ]);
  const certificates = trusted.filter((der) => safe.has(derId(der)));

  const appended = new Set(files.flatMap((file) => file.appended));
  return {
    certificates,
    markOf(der) {
      const id = derId(der);
      // If this were marked as our copy, the next export would drop it as stale.
      if (appended.has(id)) return 'Your own: ';
      return copyMark(rootsReplaced || (usersOwn.has(id) && !current.has(id)));
    },
    stale: [...copies].filter(isStale).length,
    unsafe: trusted.length - certificates.length,
  };
}
