// `win-ca-store env`: writes persistent CA bundles, and prints the variables that point at them.
import { parseArgs } from 'node:util';
import { expectOneOf } from '../host/arguments';
import { persistentChanges } from '../child';
import { restoringChanges } from '../child/undo';
import { toVariables, type Variables } from '../child/variables';
import { trustSource } from '../bundle/trust-source';
import { isWindows } from '../host/platform';
import { UsageError, type Command } from './command';
import { jsonFor, scriptFor, shells } from './env-shells';
import { optionsFile } from './options-file';

/** JSON leaves out what is undefined, and the output of --unset has to name what is to be removed. */
function withNulls(changes: Variables): Record<string, string | null> {
  return Object.fromEntries(Object.entries(changes).map(([name, value]) => [name, value ?? null]));
}

export const env: Command = {
  usage: 'env [--config FILE | --unset] [--shell powershell|cmd|sh | --json]',
  summary: "Prints the variables that give a shell or an IDE the system's trust.",
  details: String.raw`  PowerShell  win-ca-store env --shell powershell | Out-String | Invoke-Expression
  cmd         call win-ca-store env --shell cmd > "%TEMP%\trust.cmd" && call "%TEMP%\trust.cmd"
  sh          eval "$(win-ca-store env --shell sh)"
  --json      One flat map from name to value. With --unset, null means: remove the variable.
  --config    Gives Node programs the options in this JSON file.
  --unset     Prints instead what gives each variable its earlier value.

The default is PowerShell on Windows, and sh in Git Bash and on other systems. Each call renews the
bundles in your local application data. No profile and no registry key is written.`,

  execute(args) {
    const { values } = parseArgs({
      args,
      options: {
        shell: { type: 'string' },
        json: { type: 'boolean' },
        config: { type: 'string' },
        unset: { type: 'boolean' },
      },
    });
    if (values.json && values.shell !== undefined) {
      throw new UsageError('Choose --shell or --json, not both.');
    }
    if (values.unset && values.config !== undefined) {
      throw new UsageError('--unset takes no --config. It takes that variable back too.');
    }
    const config = values.unset ? undefined : optionsFile(values.config)?.path;
    const usual = isWindows && !process.env.MSYSTEM ? 'powershell' : 'sh';
    const shell = expectOneOf('--shell', values.shell ?? usual, shells);
    const changes = values.unset
      ? restoringChanges(toVariables(process.env))
      : persistentChanges(process.env, trustSource(), config);
    if (!values.json) process.stdout.write(scriptFor(shell, changes));
    else process.stdout.write(jsonFor(values.unset ? withNulls(changes) : changes));
    return 0;
  },
};
