// `win-ca-store export`: writes the trusted certificates as a PEM bundle or a hashed folder.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import { parseArgs } from 'node:util';
import { writeAtomically } from '../child/atomic-write';
import { formatBundle } from '../child/bundle-format';
import { safeAsAnchors } from '../child/intermediates';
import { causeOf } from '../host/system-error';
import { expectOneOf } from '../host/arguments';
import { codedError } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { pathOf, readCertificateFile } from '../store/files';
import { usersExtraFile } from '../store/node-trust';
import { copiesIn, copyMark } from '../store/own-output';
import { usersSslCertFile } from '../store/snapshot';
import { usableTrust } from '../trust/current';
import type { TrustState } from '../trust/state';
import { fromPem, keyOf } from '../x509/certificate';
import { UsageError, type Command } from './command';
import { writeHashedDir } from './hashed-dir';

/** A file that a variable names, with the keyOf() of each certificate in it. */
interface NamedFile {
  path?: string;
  /** What an earlier `export`, `run` or `env` wrote. */
  copies: string[];
  usersOwn: string[];
}

function readNamedFile(variable: string, value: string | undefined): NamedFile {
  if (!value) return { copies: [], usersOwn: [] };
  const path = pathOf(value);
  const all = readCertificateFile(variable, value).certificates.map(({ der }) => keyOf(der));
  const copies = new Set(all.length > 0 ? copiesIn(path).map(({ der }) => keyOf(der)) : []);
  return { path, copies: [...copies], usersOwn: all.filter((key) => !copies.has(key)) };
}

interface Selection {
  /** Certificates from the stores, from Node, and from the user's other files. */
  copies: Buffer[];
  /** The user's own certificates in the file that is about to be replaced. */
  kept: Buffer[];
  /** How many intermediates were left out. */
  unsafe: number;
}

function select(trust: TrustState, source: 'default' | 'system', out?: string): Selection {
  const env = source === 'default' ? process.env : {};
  const forOpenSsl = readNamedFile('SSL_CERT_FILE', usersSslCertFile(env));
  const forNode = readNamedFile('NODE_EXTRA_CA_CERTS', source === 'default' ? usersExtraFile : '');
  const files = [forOpenSsl, forNode];
  const publicRoots = rootCertificates.flatMap(fromPem).filter((der) => trust.isAllowed(der));

  // A certificate that is trusted only by way of our own earlier output has lost its real source.
  const stale = new Set(files.flatMap(({ copies }) => copies));
  const current = [...publicRoots, ...trust.pems('system').flatMap(fromPem)].map(keyOf);
  for (const key of [...current, ...files.flatMap(({ usersOwn }) => usersOwn)]) stale.delete(key);
  const trusted = trust
    .pems(source)
    .flatMap(fromPem)
    .filter((der) => !stale.has(keyOf(der)));

  const isOutput = ({ path = '' }: NamedFile): boolean =>
    !!out && existsSync(out) && existsSync(path) && realpathSync(out) === realpathSync(path);
  const kept = new Set(files.filter(isOutput).flatMap(({ usersOwn }) => usersOwn));
  // What the user has put into SSL_CERT_FILE is an anchor for other tools already.
  const safe = new Set([...safeAsAnchors(trusted, publicRoots).map(keyOf), ...forOpenSsl.usersOwn]);
  const others = trusted.filter((der) => !kept.has(keyOf(der)));
  const copies = others.filter((der) => safe.has(keyOf(der)));
  return {
    copies,
    kept: trusted.filter((der) => kept.has(keyOf(der))),
    unsafe: others.length - copies.length,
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

    const trust = usableTrust();
    const { copies, kept, unsafe } = select(trust, source, out);
    const mark = copyMark(trust.snapshot.rootsReplaced);
    // The kept certificates do not get our mark, or the next export would drop them.
    const text = formatBundle(copies, mark) + formatBundle(kept, 'Your own: ');
    if (!out) process.stdout.write(text);
    else {
      try {
        if (format === 'pem') writeAtomically(out, text);
        else writeHashedDir(out, copies, mark);
      } catch (error) {
        throw codedError('BAD_FILE', `${out} cannot be written: ${causeOf(error)}.`);
      }
      console.error(`Wrote ${copies.length + kept.length} certificates to ${out}`);
    }
    if (unsafe > 0) {
      console.error(
        `Left out ${unsafe} intermediate ${unsafe === 1 ? 'CA' : 'CAs'}, which other tools would trust without the limits of the root above.`,
      );
    }
    return 0;
  },
};
