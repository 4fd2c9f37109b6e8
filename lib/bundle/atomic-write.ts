// Writes files so that a reader never sees half of one, and waits for files that are in use.
import { randomUUID } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, realpathSync, renameSync } from 'node:fs';
import { statSync, unlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf } from '../host/diagnostics';
import { isWindows } from '../host/platform';

/**
 * Retries the operation, because Windows neither replaces nor deletes a file while a reader or a
 * virus scanner has it open. The pause doubles until it would exceed `longestPause` milliseconds.
 */
export function retryWhileInUse(operation: () => void, longestPause: number): void {
  for (let pause = 10; ; pause *= 2) {
    try {
      return operation();
    } catch (error) {
      const isInUse = isWindows && /^(EPERM|EACCES|EBUSY)$/.test(codeOf(error) ?? '');
      if (!isInUse || pause > longestPause) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pause);
    }
  }
}

/**
 * Creates a folder and its parents. Node's `recursive` option never returns if a file system
 * answers "no such file" although the parent exists, as /proc does.
 */
export function makeFolder(path: string, mode?: number): void {
  const parent = dirname(path);
  if (parent !== path && !existsSync(parent)) makeFolder(parent, mode);
  if (existsSync(path) && statSync(path).isDirectory()) return;
  try {
    mkdirSync(path, { mode });
  } catch (error) {
    // Another process may have created it meanwhile.
    if (codeOf(error) !== 'EEXIST' || !statSync(path).isDirectory()) throw error;
  }
}

/**
 * Replaces a file so that a reader sees the old text or the new one, never a part. A symbolic link
 * is followed, and an existing file keeps its mode.
 */
export function writeAtomically(file: string, text: string, modeIfNew?: number): void {
  const old = existsSync(file) ? statSync(file) : undefined;
  // A device or a pipe, such as /dev/stdout, is written to and not replaced.
  if (old && !old.isFile()) return writeFileSync(file, text);

  const target = old ? realpathSync(file) : file;
  makeFolder(dirname(target));
  const temporary = join(dirname(target), `.win-ca-store-${randomUUID()}.tmp`);
  try {
    writeFileSync(temporary, text, { flag: 'wx', flush: true, mode: modeIfNew });
    if (old) chmodSync(temporary, old.mode);
    retryWhileInUse(() => renameSync(temporary, target), 2000);
  } finally {
    if (existsSync(temporary)) unlinkSync(temporary);
  }
}
