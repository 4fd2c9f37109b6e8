// `win-ca-store export`: writes the trusted certificates as a PEM bundle or a hashed folder.
import { parseArgs } from 'node:util';
import { usableTrust } from '../trust/current';
import { expectOneOf } from '../host/arguments';
import { fromPem } from '../x509/certificate';
import { writeAtomically } from '../child/atomic-write';
import { formatBundle } from '../child/bundle-format';
import { UsageError, type Command } from './command';
import { writeHashedDir } from './hashed-dir';

export const exportCommand: Command = {
  usage: 'export [--out FILE] [--source default|system] [--format pem|hashed-dir]',
  summary: 'Writes the trusted certificates for anything that is built on OpenSSL.',
  details: `  --out     The file or, for hashed-dir, the folder. Default: standard output.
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
    const { out } = values;
    const source = expectOneOf('--source', values.source, ['default', 'system']);
    const format = expectOneOf('--format', values.format, ['pem', 'hashed-dir']);
    if (out === '') throw new UsageError('--out needs a path.');
    if (format === 'hashed-dir' && !out) throw new UsageError('hashed-dir needs --out FOLDER.');

    const certificates = usableTrust().pems(source).flatMap(fromPem);
    if (!out) process.stdout.write(formatBundle(certificates));
    else if (format === 'pem') writeAtomically(out, formatBundle(certificates));
    else writeHashedDir(out, certificates);
    if (out) console.error(`Wrote ${certificates.length} certificates to ${out}`);
    return 0;
  },
};
