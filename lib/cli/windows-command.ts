// Starts a command on Windows as a prompt would, and with its arguments unchanged.
import { extname, join } from 'node:path';
import { ourVariables } from '../host/variables';
import { findCommand } from '../child/find-command';

export interface Invocation {
  file: string;
  args: string[];
  env?: Record<string, string>;
  windowsVerbatimArguments?: boolean;
}

/**
 * Quotes an argument for a batch file. A quote is doubled, not escaped with a backslash, so that
 * cmd.exe still sees the rest as quoted, however often a script passes the text on.
 */
function quote(argument: string): string {
  if (/^[\w@+:./\\-]+$/.test(argument)) return argument;
  return `"${argument.replace(/(\\*)("|$)/g, (_, slashes: string, mark: string) => slashes + slashes + mark + mark)}"`;
}

/**
 * Returns how to spawn the command, or undefined if there is no such file. The search is not left
 * to spawn(), which tries the current folder first, where a download could pose as the command.
 */
export function windowsInvocation(command: string, args: string[]): Invocation | undefined {
  const { PATH, ComSpec, SystemRoot = 'C:\\Windows' } = process.env;
  // A program may have any extension, if the command spells it out.
  const file = findCommand(command, PATH) ?? (extname(command) && findCommand(command, PATH, true));
  if (!file) return undefined;
  if (!/\.(bat|cmd)$/i.test(file)) return { file, args };
  if (args.some((argument) => /[\r\n]/.test(argument))) {
    throw new Error(`${file} is a batch file, and cmd.exe cannot pass it a line break.`);
  }
  // The command line goes through a variable. cmd.exe expands variables only once, so a % in an
  // argument arrives unchanged.
  return {
    file: ComSpec ?? join(SystemRoot, 'System32', 'cmd.exe'),
    args: ['/d', '/v:off', '/s', '/c', `"%${ourVariables.command}%"`],
    env: { [ourVariables.command]: [`"${file}"`, ...args.map(quote)].join(' ') },
    windowsVerbatimArguments: true,
  };
}
