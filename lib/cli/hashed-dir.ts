// A folder for SSL_CERT_DIR: each certificate is a file, named by its subject's hash and a count.
import { createHash } from 'node:crypto';
import { existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { codedError, warnOnce } from '../host/diagnostics';
import { namesOf } from '../store/describe';
import { writeAtomically } from '../child/atomic-write';
import { bundleOf } from '../child/bundle';
import { subjectHash } from '../x509/names';

/** The first line holds a digest of the rest, so a file that someone has edited is theirs. */
function signed(body: string): string {
  const digest = createHash('sha256').update(body).digest('hex');
  return `# Written by win-ca-store export ${digest}\n${body}`;
}

function isOurs(file: string): boolean {
  const stats = lstatSync(file);
  if (!stats.isFile() || stats.size > 1024 * 1024) return false;
  const text = readFileSync(file, 'latin1');
  return text === signed(text.slice(text.indexOf('\n') + 1));
}

export function writeHashedDir(folder: string, certificates: Buffer[]): void {
  mkdirSync(folder, { recursive: true });
  const existing = readdirSync(folder).filter((name) => /^[0-9a-f]{8}\.\d+$/.test(name));
  const stale = new Set(existing.filter((name) => isOurs(join(folder, name))));
  const taken = new Set(existing.filter((name) => !stale.has(name)));
  for (const der of certificates) {
    const hash = subjectHash(der);
    if (!hash) {
      warnOnce(
        codedError(
          'BAD_FILE',
          `"${namesOf(der).subject}" is not in DER, and is left out. Use --format pem.`,
        ),
      );
      continue;
    }
    let count = 0;
    while (taken.has(`${hash}.${count}`)) count += 1;
    const name = `${hash}.${count}`;
    writeAtomically(join(folder, name), signed(bundleOf([der])));
    taken.add(name);
    stale.delete(name);
  }
  for (const name of stale) {
    // OpenSSL stops counting at a gap, so a later file of someone else's is copied into it.
    const isLater = (other: string): boolean =>
      other.slice(0, 9) === name.slice(0, 9) && Number(other.slice(9)) > Number(name.slice(9));
    const later = [...taken].find((other) => isLater(other) && existsSync(join(folder, other)));
    if (later)
      writeAtomically(join(folder, name), signed(readFileSync(join(folder, later), 'latin1')));
    else rmSync(join(folder, name));
  }
}
