// The `doctor` command. report.ts has the flow, and findings.ts every conclusion that it can reach.
//   target/   reads the argument, the proxy variables and npm's settings, and connects to nothing
//   probe/    connects to the server, and collects the facts
//   explain/  picks the finding and the notes for those facts, and prints them
import { parseArgs } from 'node:util';
import { codeOf } from '../../host/diagnostics';
import { isWindows } from '../../host/platform';
import { ruleFor, toRules } from '../../identity/rules';
import { defaultSettings, toSettings } from '../../trust/options';
import { UsageError, type Command } from '../command';
import { optionsFile } from '../options-file';
import { printJson } from '../terminal';
import { loadByRule, loadByThumbprint } from './probe/personal-store';
import { formatReport } from './explain/format';
import { reportOn } from './report';
import { parseTarget } from './target';

const options = {
  json: { type: 'boolean' },
  config: { type: 'string' },
  'client-certificate': { type: 'string' },
} as const;
type Config = { args: string[]; options: typeof options; allowPositionals: true };

function parseOptions(args: string[]): ReturnType<typeof parseArgs<Config>> {
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    // Node's message quotes the unknown option, which may be part of a password that the shell
    // split.
    if (codeOf(error) !== 'ERR_PARSE_ARGS_UNKNOWN_OPTION') throw error;
    throw new UsageError('Unknown option. Put a connection string in double quotes.');
  }
}

export const doctor: Command = {
  usage: 'doctor URL|HOST[:PORT] [--client-certificate THUMBPRINT] [--config FILE] [--json]',
  summary: 'Explains why a server is trusted or not, and what to do.',
  details: `It makes TLS handshakes, with STARTTLS for smtp://, imap://, ldap:// and postgres://, and
sends the server no login and no data. It honours HTTPS_PROXY and NO_PROXY, and looks at npm's
settings.

  --client-certificate  Tries this certificate from the My store.
  --config              Uses the options in this file, and tries the certificate of its rule for
                        the server. The default is the file in WIN_CA_STORE_CONFIG.

No other client certificate is ever sent.`,

  async execute(args) {
    const { values, positionals } = parseOptions(args);
    if (positionals.length !== 1)
      throw new UsageError('Name one server. Put a connection string in double quotes.');
    const target = parseTarget(positionals[0]!);
    const thumbprint = values['client-certificate'];
    const file = optionsFile(values.config);
    const fromFile = (isWindows && file?.options) || {};
    const rule = ruleFor(toRules(fromFile.clientCertificates ?? []), target.host);
    const certificate = await (thumbprint === undefined
      ? rule && loadByRule(rule)
      : loadByThumbprint(thumbprint));
    const settings = toSettings(fromFile, defaultSettings);
    const report = await reportOn(target, process.env, settings, certificate);
    if (file && !isWindows) {
      report.notes.push(`The options in ${file.path} have no effect, because they need Windows.`);
    } else if (file) {
      const lacksRule = report.clientCertificate && !rule;
      const remark = lacksRule ? ` It has no rule for ${target.host}.` : '';
      report.notes.push(`doctor used the options in ${file.path}.${remark}`);
    }
    if (values.json) printJson(report);
    else console.log(formatReport(report));
    return report.trusted && report.kind !== 'client-certificate' ? 0 : 1;
  },
};
