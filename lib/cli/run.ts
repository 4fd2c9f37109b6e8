// `win-ca-store run`: starts a command with temporary CA bundles, and removes them afterwards.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { basename, extname, sep } from 'node:path';
import { parseArgs } from 'node:util';
import { trustChanges } from '../child';
import { bundleVariables } from '../child/bundle-variables';
import { findCommand } from '../child/find-command';
import { installedPreload } from '../child/node-options';
import { removeTemporaryFolder, temporaryFolder } from '../bundle/private-files';
import { causeOf } from '../host/system-error';
import { trustSource } from '../bundle/trust-source';
import { withChanges, type Variables } from '../child/variables';
import { codeOf } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { UsageError, type Command } from './command';
import { optionsFile } from './options-file';
import { windowsInvocation, type Invocation } from './windows-command';

type Exit = [code: number | null, signal: NodeJS.Signals | null];

function cannotStart(command: string, cause: string): Error {
  return new Error(`"${command}" cannot be started: ${cause}.`);
}

const interpreters: Record<string, string | undefined> = {
  '.js': 'node',
  '.cjs': 'node',
  '.mjs': 'node',
  '.py': 'python',
  '.ps1': 'powershell -File',
};

function notAProgram(file: string): string {
  const interpreter = interpreters[extname(file).toLowerCase()];
  const example = interpreter ? `, as in: run -- ${interpreter} ${basename(file)}` : '';
  return `it is not a program. Put the program that opens it first${example}`;
}

function whyNotFound(command: string): string {
  if (basename(command) !== command) {
    return existsSync(command) ? notAProgram(command) : 'there is no such file';
  }
  const here = `.${sep}${command}`;
  if (existsSync(here) && interpreters[extname(command).toLowerCase()]) return notAProgram(here);
  const hint = findCommand(here) ? `. For the one in the current folder, write ${here}` : '';
  return `it was not found on the PATH${hint}`;
}

function whyNotStarted(file: string, error: unknown): string {
  const code = codeOf(error) ?? '';
  if (code === 'ENOENT') {
    // Unix also reports this for a script whose first line names a missing interpreter.
    const isScript = !isWindows && findCommand(file, process.env.PATH);
    return isScript ? 'the interpreter that it names was not found' : whyNotFound(file);
  }
  if (/^(UNKNOWN|EFTYPE|ENOEXEC)$/.test(code) && !/\.(exe|com)$/i.test(file))
    return notAProgram(file);
  return code === 'EACCES' && !isWindows ? 'it is not an executable file' : causeOf(error);
}

async function runToEnd(invocation: Invocation, changes: Variables): Promise<Exit> {
  const { file, args, windowsVerbatimArguments } = invocation;
  const env = withChanges(process.env, { ...changes, ...invocation.env });
  // This process has to outlive the child in order to remove the bundles, so it catches signals and
  // forwards them. A terminal sends Ctrl-C to the child itself, which must not get it twice.
  const fromTerminal = isWindows || process.stdin.isTTY;
  const signals: NodeJS.Signals[] = [
    'SIGINT',
    'SIGTERM',
    'SIGHUP',
    isWindows ? 'SIGBREAK' : 'SIGQUIT',
  ];
  let child: ChildProcess | undefined;
  const forward = (signal: NodeJS.Signals): void => {
    if (!fromTerminal || signal === 'SIGTERM' || signal === 'SIGHUP')
      child?.kill(isWindows ? undefined : signal);
  };
  for (const signal of signals) process.on(signal, forward);
  try {
    child = spawn(file, args, { env, stdio: 'inherit', windowsVerbatimArguments });
    return (await once(child, 'exit')) as Exit;
  } catch (error) {
    throw cannotStart(file, whyNotStarted(file, error));
  } finally {
    for (const signal of signals) process.off(signal, forward);
  }
}

/** Our options end at "--" or, since npx and PowerShell may swallow that, at the first other word. */
function parseWords(words: string[]): { flag?: string; commandLine: string[] } {
  const options = { config: { type: 'string' } } as const;
  const { tokens } = parseArgs({ args: words, options, strict: false, tokens: true });
  const end = tokens.find(({ kind }) => kind !== 'option')?.index ?? words.length;
  const unknown = tokens.find(
    (each) => each.kind === 'option' && each.index < end && each.name !== 'config',
  );
  if (unknown) throw new UsageError(`Unknown option ${words[unknown.index]}`);
  const { values } = parseArgs({ args: words.slice(0, end), options });
  return { flag: values.config, commandLine: words.slice(words[end] === '--' ? end + 1 : end) };
}

export const run: Command = {
  usage: 'run [--config FILE] -- COMMAND...',
  summary: "Runs a command, and all that it starts, with the system's trust.",
  details: `Node programs load this package through NODE_OPTIONS, on Windows. Other programs get a temporary CA
bundle, through git's http.sslCAInfo and these variables:

${bundleVariables.map(({ name, readBy }) => `  ${name.padEnd(34)}${readBy}`).join('\n')}

Your own values and each tool's own settings are kept. The exit code is the command's.

  --config  Gives Node programs the options in this JSON file.`,

  async execute(words) {
    const { flag, commandLine } = parseWords(words);
    const [command, ...args] = commandLine;
    if (!command) throw new UsageError('Name the command to run.');
    const config = optionsFile(flag)?.path;
    const invocation = isWindows ? windowsInvocation(command, args) : { file: command, args };
    if (!invocation) throw cannotStart(command, whyNotFound(command));

    const folder = temporaryFolder();
    let exit: Exit;
    try {
      const plan = {
        trust: trustSource(),
        folder,
        preload: installedPreload(),
        command: [command, ...args],
        config,
      };
      exit = await runToEnd(invocation, trustChanges(process.env, plan));
    } finally {
      removeTemporaryFolder(folder);
    }
    const [code, signal] = exit;
    // A shell aborts its script only if this process dies of the same signal as the child.
    if (signal === 'SIGINT' || signal === 'SIGTERM') process.kill(process.pid, signal);
    return code ?? 128 + constants.signals[signal!];
  },
};
