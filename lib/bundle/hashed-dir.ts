// Writes a folder for SSL_CERT_DIR. OpenSSL looks a certificate up there as HASH.N, where HASH is
// the hash of its subject and N counts from 0. The folder may also hold other people's files.
import { createHash } from 'node:crypto';
import { existsSync, lstatSync, readdirSync, readFileSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { codedError, warnOnce } from '../host/diagnostics';
import { namesOf } from '../store/describe';
import { hashedFileMark } from '../store/files/own-output';
import { makeFolder, writeAtomically } from './atomic-write';
import { formatBundle, type MarkOf } from './format';
import { subjectHash } from '../x509/names';

/** Marks a file as ours. The mark has a digest of the body, so an edited file is no longer ours. */
function withMark(body: string): string {
  const digest = createHash('sha256').update(body).digest('hex');
  return `${hashedFileMark}${digest}\n${body}`;
}

function isOurs(file: string): boolean {
  const stats = lstatSync(file);
  if (!stats.isFile() || stats.size > 1024 * 1024) return false;
  const text = readFileSync(file, 'latin1');
  return text === withMark(text.slice(text.indexOf('\n') + 1));
}

export function writeHashedDir(folder: string, certificates: Buffer[], markOf: MarkOf): void {
  makeFolder(folder);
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
    writeAtomically(join(folder, name), withMark(formatBundle([der], markOf)));
    taken.add(name);
    stale.delete(name);
  }
  for (const name of stale) {
    // OpenSSL stops at the first N that is missing. If removing this file would hide someone
    // else's file with a higher N, a copy of that file takes its place.
    const isLater = (other: string): boolean =>
      other.slice(0, 9) === name.slice(0, 9) && Number(other.slice(9)) > Number(name.slice(9));
    const later = [...taken].find((other) => isLater(other) && existsSync(join(folder, other)));
    if (later)
      writeAtomically(join(folder, name), withMark(readFileSync(join(folder, later), 'latin1')));
    // In Node 23 to 24.13 on Windows, rmSync() silently does nothing if the path is not all ASCII.
    else unlinkSync(join(folder, name));
  }
}
