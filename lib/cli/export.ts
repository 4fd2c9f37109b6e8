// `win-ca-store export`: writes the trusted certificates as a PEM bundle or a hashed folder.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import { parseArgs } from 'node:util';
import { writeAtomically } from '../bundle/atomic-write';
import { formatBundle, type MarkOf } from '../bundle/format';
import { safeAsAnchors } from '../bundle/intermediates';
import { causeOf } from '../host/system-error';
import { expectOneOf } from '../host/arguments';
import { codedError } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { pathOf, readCertificateFile } from '../store/files/certificate-file';
import { usersExtraFile } from '../store/node/trust';
import { exportedInto } from '../store/files/other-systems';
import { copiesIn, copyMark, unmarkedCopiesIn } from '../store/files/own-output';
import { usersSslCertFile } from '../store/snapshot';
import { usableTrust } from '../trust/current';
import type { TrustState } from '../trust/state';
import { fromPem, derId } from '../x509/certificate';
import { UsageError, type Command } from './command';
import { writeHashedDir } from '../bundle/hashed-dir';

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

function readNamedFile(variable: string, value: string | undefined, out?: string): NamedFile {
  const all = value
    ? readCertificateFile(variable, value).certificates.map(({ der }) => derId(der))
    : [];
  if (!value || all.length === 0)
    return { isOutput: false, copies: [], usersOwn: [], appended: [] };
  const path = pathOf(value);
  const isOutput = !!out && existsSync(out) && realpathSync(out) === realpathSync(path);
  const marked = copiesIn(path);
  const copies = new Set(unmarkedCopiesIn(path, isOutput));
  for (const { id, isLocal } of marked) if (isLocal || isOutput) copies.add(id);
  const written = new Set([...copies, ...marked.map(({ id }) => id)]);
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

function select(trust: TrustState, source: 'default' | 'system', out?: string): Selection {
  const isDefault = source === 'default';
  const { rootsReplaced } = trust.snapshot;
  const forOpenSsl = readNamedFile(
    'SSL_CERT_FILE',
    isDefault ? usersSslCertFile(process.env) : '',
    out,
  );
  const forNode = readNamedFile('NODE_EXTRA_CA_CERTS', isDefault ? usersExtraFile : '', out);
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

function isFolder(path: string): boolean {
  const endsInSeparator = path.endsWith('/') || (isWindows && path.endsWith('\\'));
  return endsInSeparator || (existsSync(path) && statSync(path).isDirectory());
}

export const exportCommand: Command = {
  usage: 'export [--out FILE] [--source default|system] [--format pem|hashed-dir]',
  summary: 'Writes the trusted certificates for anything that is built on OpenSSL.',
  details: `  --out     The file or, for hashed-dir, the folder. Default, or -: standard output.
  --source  default: Node's roots and the system's. system: the system's alone.
  --format  pem (default), for SSL_CERT_FILE. hashed-dir, for SSL_CERT_DIR.`,

  execute(args) {
    const { values } = parseArgs({
      args,
      options: {
        out: { type: 'string' },
        source: { type: 'string', default: 'default' },
        format: { type: 'string', default: 'pem' },
      },
    });
    const out = values.out === '-' ? undefined : values.out;
    const source = expectOneOf('--source', values.source, ['default', 'system']);
    const format = expectOneOf('--format', values.format, ['pem', 'hashed-dir']);
    if (out === '') throw new UsageError('--out needs a path.');
    if (format === 'hashed-dir' && !out) throw new UsageError('hashed-dir needs --out FOLDER.');
    if (format === 'pem' && out && isFolder(out)) {
      throw codedError('BAD_FILE', `${out} is a folder. Name a file, or add --format hashed-dir.`);
    }

    const { certificates, markOf, stale, unsafe } = select(usableTrust(), source, out);
    const text = formatBundle(certificates, markOf);
    if (!out) process.stdout.write(text);
    else {
      try {
        if (format === 'pem') writeAtomically(out, text);
        else writeHashedDir(out, certificates, markOf);
      } catch (error) {
        throw codedError('BAD_FILE', `${out} cannot be written: ${causeOf(error)}.`);
      }
      console.error(`Wrote ${certificates.length} certificates to ${out}`);
    }
    if (stale > 0) {
      console.error(
        `Left out ${stale} ${stale === 1 ? 'certificate' : 'certificates'} that only an earlier export still had.`,
      );
    }
    if (unsafe > 0) {
      console.error(
        `Left out ${unsafe} intermediate ${unsafe === 1 ? 'CA' : 'CAs'}, which other tools would trust without the limits of the root above.`,
      );
    }
    return 0;
  },
};
