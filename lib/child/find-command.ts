// Looks a command up on the PATH. The `which` package does not fit: on Windows it searches the
// current folder first, and accepts all of PATHEXT, such as .js, which spawn() cannot start.
import { statSync } from 'node:fs';
import { basename, delimiter, extname, resolve } from 'node:path';
import { codeOf } from '../host/diagnostics';
import { isWindows } from '../host/platform';

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch (error) {
    // The Microsoft Store's aliases, such as python.exe, can be started, but stat() fails on them.
    return isWindows && codeOf(error) === 'EACCES';
  }
}

/**
 * Returns the command's absolute path. A bare name is not looked for in the current folder, where a
 * download could pose as npm. On Windows, .com, .exe, .bat and .cmd are tried unless `exactly` is
 * set.
 */
export function findCommand(command: string, path = '', exactly = false): string | undefined {
  const folders = basename(command) === command ? path.split(delimiter).filter(Boolean) : ['.'];
  const startable = ['.com', '.exe', '.bat', '.cmd'];
  const isComplete = exactly || !isWindows || startable.includes(extname(command).toLowerCase());
  const endings = isComplete ? [''] : startable;
  return folders
    .flatMap((folder) =>
      endings.map((ending) => resolve(folder.replaceAll('"', ''), command + ending)),
    )
    .find(isFile);
}
