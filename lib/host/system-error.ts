import { getSystemErrorMap } from 'node:util';

/** Why a file operation failed, in words, without Node's code and the name of the system call. */
export function causeOf(error: unknown): string {
  const { code, errno = 0, message } = error as NodeJS.ErrnoException;
  // mkdir reports a file in the folder's place as "already exists".
  if (code === 'EEXIST' || code === 'ENOTDIR') return 'there is a file where a folder is needed';
  if (code === 'ENOENT' || code === 'EINVAL') return 'the path does not exist or is not valid';
  return getSystemErrorMap().get(errno)?.[1] ?? message;
}
