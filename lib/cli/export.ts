// `win-ca-store export`: writes the trusted certificates as a PEM bundle or a hashed folder.
import { existsSync, statSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { writeAtomically } from '../bundle/atomic-write';
import { selectForExport } from '../bundle/export-selection';
import { formatBundle } from '../bundle/format';
import { writeHashedDir } from '../bundle/hashed-dir';
import { expectOneOf } from '../host/arguments';
import { codedError } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { causeOf } from '../host/system-error';
import { usableTrust } from '../trust/current';
import { UsageError, type Command } from './command';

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

    const { certificates, markOf, stale, unsafe } = selectForExport(usableTrust(), source, out);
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
