// The `doctor` command. report.ts does the work, and format.ts prints the result.
import { parseArgs } from 'node:util';
import { UsageError, type Command } from '../command';
import { printJson } from '../terminal';
import { formatReport } from './format';
import { reportOn } from './report';
import { parseTarget } from './target';

export const doctor: Command = {
  usage: 'doctor URL|HOST[:PORT] [--json]',
  summary: 'Explains why a server is trusted or not, and what to do.',
  details: `It makes TLS handshakes, with STARTTLS for smtp://, imap://, ldap:// and postgres://, and
sends the server no login and no data. It honours HTTPS_PROXY and NO_PROXY, and looks at npm's
settings.`,

  async execute(args) {
    const options = { json: { type: 'boolean' } } as const;
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    if (positionals.length !== 1) throw new UsageError('Name one server.');
    const report = await reportOn(parseTarget(positionals[0]!), process.env);
    if (values.json) printJson(report);
    else console.log(formatReport(report));
    return report.trusted ? 0 : 1;
  },
};
