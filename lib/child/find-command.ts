import { statSync } from 'node:fs';
import { basename, delimiter, extname, resolve } from 'node:path';
import { codeOf } from '../host/diagnostics';
import { isWindows } from '../host/platform';

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch (error) {
    // The Microsoft Store's aliases, such as python.exe, can be started but not looked at.
    return isWindows && codeOf(error) === 'EACCES';
  }
}

/** Not in the current folder, unless the name says so: a download there must not stand in for npm. */
export function findCommand(command: string, path = ''): string | undefined {
  const folders = basename(command) === command ? path.split(delimiter).filter(Boolean) : ['.'];
  const startable = ['.com', '.exe', '.bat', '.cmd'];
  const isComplete = !isWindows || startable.includes(extname(command).toLowerCase());
  const endings = isComplete ? [''] : startable;
  return folders
    .flatMap((folder) =>
      endings.map((ending) => resolve(folder.replaceAll('"', ''), command + ending)),
    )
    .find(isFile);
}
