#!/usr/bin/env node
// The entry point of the command line. It picks the command, and turns errors into exit codes.
import { version } from '../../package.json';
import { codeOf, messageOf, printable } from '../host/diagnostics';
import { causeOf } from '../host/system-error';
import { uninstall } from '../tls/install';
import { UsageError, type Command } from './command';
import { doctor } from './doctor';
import { env } from './env';
import { exportCommand } from './export';
import { list } from './list';
import { run } from './run';

const commands = new Map<string, Command>([
  ['list', list],
  ['export', exportCommand],
  ['run', run],
  ['env', env],
  ['doctor', doctor],
]);

const help = `Makes programs trust what Windows trusts, and explains why they do not.

${[...commands.values()].map(({ usage, summary }) => `  win-ca-store ${usage}\n      ${summary}`).join('\n')}

  --help, --version

Exit codes: 0 fine, 1 not trusted or failed, 2 wrong usage.`;

const isHelp = (word: string | undefined): boolean => word === '--help' || word === '-h';

function unknownCommand(word: string | undefined): UsageError {
  // Someone who forgets `doctor` passes a URL here. It may hold a password, so it is not printed.
  const isPlainWord = /^(--)?\w[\w-]*$/.test(word ?? '');
  return new UsageError(isPlainWord ? `There is no command "${word}".` : 'Name a command.');
}

async function dispatch([name, ...args]: string[]): Promise<number> {
  const command = commands.get(name ?? '');
  // `run` starts another program, so a --help further on is meant for that program.
  const ownArgs = command === run ? args.slice(0, 1) : args;
  if (name === '--version' || name === '-v') console.log(version);
  else if (isHelp(name) || name === 'help') console.log(help);
  else if (!command) throw unknownCommand(name);
  else if (!ownArgs.some(isHelp)) return command.execute(args);
  else console.log(`win-ca-store ${command.usage}\n\n${command.summary}\n\n${command.details}`);
  return 0;
}

/** Commands explain the failures that they expect. This rewords those of Node and of the system. */
function explain(error: unknown): string {
  // Node's message quotes the argument, which may be a URL for doctor with a password in it.
  if (codeOf(error) === 'ERR_PARSE_ARGS_UNEXPECTED_POSITIONAL')
    return `${process.argv[2]} takes only options. To examine a server, use doctor.`;
  const { syscall, path } = (error ?? {}) as NodeJS.ErrnoException;
  if (!syscall) return messageOf(error);
  if (syscall === 'uv_cwd') return 'The current folder no longer exists. Change to another one.';
  if (syscall === 'write' && !path) return `The output cannot be written: ${causeOf(error)}.`;
  return `Cannot use ${path ?? `the system call ${syscall}`}: ${causeOf(error)}.`;
}

function report(error: unknown): number {
  console.error(`win-ca-store: ${printable(explain(error))}`);
  const isUsage =
    error instanceof UsageError || /^ERR_(PARSE_ARGS|INVALID_ARG)_/.test(codeOf(error) ?? '');
  if (!isUsage) return 1;
  const command = commands.get(process.argv[2] ?? '');
  console.error(command ? `Usage: win-ca-store ${command.usage}` : `\n${help}`);
  return 2;
}

// Under `win-ca-store run` the package is preloaded into this process too. `doctor` has to try the
// server without the package, so that is undone.
uninstall();
process.removeAllListeners('warning').on('warning', ({ name, message }) => {
  if (name === 'WinCaStoreWarning') console.error(`win-ca-store: warning: ${printable(message)}`);
});
process.stdout.on('error', (error) => {
  // A reader such as `head` may close the pipe early, which is not an error.
  process.exit(codeOf(error) === 'EPIPE' ? 0 : report(error));
});
void dispatch(process.argv.slice(2))
  .catch(report)
  .then((code) => (process.exitCode = code));
