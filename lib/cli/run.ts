// `win-ca-store run`: starts a command with temporary CA bundles, and removes them afterwards.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { bundleVariables, trustChanges } from '../child';
import { installedPreload } from '../child/node-options';
import { trustSource } from '../child/trust-source';
import { withChanges, type Variables } from '../child/variables';
import { codeOf, messageOf } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { UsageError, type Command } from './command';
import { windowsInvocation, type Invocation } from './windows-command';

type Exit = [code: number | null, signal: NodeJS.Signals | null];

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
  const forward = (signal: NodeJS.Signals): void => {
    if (!fromTerminal || signal === 'SIGTERM' || signal === 'SIGHUP')
      child.kill(isWindows ? undefined : signal);
  };
  for (const signal of signals) process.on(signal, forward);
  const child = spawn(file, args, { env, stdio: 'inherit', windowsVerbatimArguments });
  try {
    return (await once(child, 'exit')) as Exit;
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'it was not found on the PATH' : messageOf(error);
    throw new Error(`"${file}" cannot be started: ${cause}.`, { cause: error });
  } finally {
    for (const signal of signals) process.off(signal, forward);
  }
}

export const run: Command = {
  usage: 'run -- COMMAND...',
  summary: "Runs a command, and all that it starts, with the system's trust.",
  details: `Node programs get this package through NODE_OPTIONS. Temporary bundles go into git's http.sslCAInfo and\n${bundleVariables
    .filter((name) => name !== 'GIT_SSL_CAINFO')
    .map((name) => `  ${name}`)
    .join(
      '\n',
    )}\nYour own values and each tool's own settings are kept. The exit code is the command's.`,

  async execute(words) {
    // npx and PowerShell may swallow the "--".
    if (words[0]?.startsWith('-') && words[0] !== '--')
      throw new UsageError(`Unknown option ${words[0]}`);
    const [command, ...args] = words[0] === '--' ? words.slice(1) : words;
    if (!command) throw new UsageError('Name the command to run.');
    const invocation = isWindows ? windowsInvocation(command, args) : { file: command, args };

    const folder = mkdtempSync(join(tmpdir(), 'win-ca-store-'));
    let exit: Exit;
    try {
      const plan = {
        trust: trustSource(),
        folder,
        preload: installedPreload(),
        command: [command, ...args],
      };
      exit = await runToEnd(invocation, trustChanges(process.env, plan));
    } finally {
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    }
    const [code, signal] = exit;
    // A shell aborts its script only if this process dies of the same signal as the child.
    if (signal === 'SIGINT' || signal === 'SIGTERM') process.kill(process.pid, signal);
    return code ?? 128 + constants.signals[signal!];
  },
};
