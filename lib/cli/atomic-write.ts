import { randomUUID } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** A reader sees the old file or the new one, never a part. A link and the file's mode are kept. */
export function writeAtomically(file: string, text: string): void {
  const old = existsSync(file) ? statSync(file) : undefined;
  if (old?.isDirectory()) throw new Error(`${file} is a folder. Name a file.`);
  // Such as /dev/stdout, which must not be replaced.
  if (old && !old.isFile()) return writeFileSync(file, text);

  const target = old ? realpathSync(file) : file;
  mkdirSync(dirname(target), { recursive: true });
  const temporary = join(dirname(target), `.win-ca-store-${randomUUID()}.tmp`);
  try {
    writeFileSync(temporary, text, { flag: 'wx', flush: true });
    if (old) chmodSync(temporary, old.mode);
    renameSync(temporary, target);
  } finally {
    rmSync(temporary, { force: true });
  }
}
