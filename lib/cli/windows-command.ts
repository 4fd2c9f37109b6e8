// Starts a command on Windows as a prompt would, and with its arguments unchanged.
import { statSync } from 'node:fs';
import { basename, delimiter, extname, resolve } from 'node:path';

export interface Invocation {
  file: string;
  args: string[];
  env?: Record<string, string>;
  windowsVerbatimArguments?: boolean;
}

/** Not in the current folder, unless the name says so: a download there must not stand in for npm. */
function find(command: string): string | undefined {
  const folders =
    basename(command) === command
      ? (process.env.PATH ?? '').split(delimiter).filter(Boolean)
      : ['.'];
  const startable = ['.com', '.exe', '.bat', '.cmd'];
  const endings = startable.includes(extname(command).toLowerCase()) ? [''] : startable;
  return folders
    .flatMap((folder) =>
      endings.map((ending) => resolve(folder.replaceAll('"', ''), command + ending)),
    )
    .find(isFile);
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch (error) {
    // The Microsoft Store's aliases, such as python.exe, can be started but not looked at.
    return (error as NodeJS.ErrnoException).code === 'EACCES';
  }
}

/** Doubling a quote keeps cmd.exe inside the quotes, however often a script passes the text on. */
function quote(argument: string): string {
  if (/^[\w@+:./\\-]+$/.test(argument)) return argument;
  return `"${argument.replace(/(\\*)("|$)/g, (_, slashes: string, mark: string) => slashes + slashes + mark + mark)}"`;
}

export function windowsInvocation(command: string, args: string[]): Invocation {
  const file = find(command) ?? command;
  if (!/\.(bat|cmd)$/i.test(file) || !isFile(file)) return { file, args };
  if (args.some((argument) => /[\r\n]/.test(argument))) {
    throw new Error(`${file} is a batch file, and cmd.exe cannot pass it a line break.`);
  }
  // By way of a variable, because cmd.exe expands once: a % in the value stays a %.
  return {
    file: process.env.ComSpec ?? 'cmd.exe',
    args: ['/d', '/v:off', '/s', '/c', '"%WIN_CA_STORE_RUN_COMMAND%"'],
    env: { WIN_CA_STORE_RUN_COMMAND: [`"${file}"`, ...args.map(quote)].join(' ') },
    windowsVerbatimArguments: true,
  };
}
