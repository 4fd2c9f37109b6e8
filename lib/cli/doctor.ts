import { parseArgs } from 'node:util';
import { printable } from '../diagnostics';
import { UsageError, type Command } from './command';
import { diagnose, diagnoseFailure, type Diagnosis } from './doctor-diagnose';
import {
  ConnectionFailure,
  examine,
  type Attempt,
  type ChainLink,
  type Findings,
} from './doctor-examine';
import { addressOf, parseTarget, proxyFor, type Target } from './doctor-route';
import { day, paint, printJson, shortName } from './terminal';

type Report = Diagnosis &
  Partial<Pick<Findings, 'sent' | 'built' | 'nodeAlone' | 'withPackage'>> & {
    target: string;
    proxy?: string;
    trusted: boolean;
    notes: string[];
  };

function notesOnEnvironment(): string[] {
  const notes: string[] = [];
  if (process.env.NODE_TLS_REJECT_UNAUTHORIZED === '0') {
    notes.push(
      'NODE_TLS_REJECT_UNAUTHORIZED=0 is set, so Node programs accept any server at all. Unset it.',
    );
  }
  if (process.env.WIN_CA_STORE?.trim().toLowerCase() === 'off') {
    notes.push('WIN_CA_STORE=off is set, so loading the package installs nothing.');
  }
  return notes;
}

async function reportOn(target: Target): Promise<Report> {
  const proxy = proxyFor(target, process.env);
  const base = { target: addressOf(target), proxy: proxy?.origin, notes: notesOnEnvironment() };
  try {
    const findings = await examine(target, proxy);
    const { sent, built, nodeAlone, withPackage } = findings;
    const diagnosis = diagnose(findings, target.host);
    return {
      ...base,
      trusted: withPackage.accepted,
      ...diagnosis,
      nodeAlone,
      withPackage,
      sent,
      built,
    };
  } catch (error) {
    if (!(error instanceof ConnectionFailure)) throw error;
    return { ...base, trusted: false, ...diagnoseFailure(error, proxy !== undefined) };
  }
}

function drawChain(title: string, chain: ChainLink[] = []): string[] {
  const lines = chain.map(({ subject, notAfter, sources }, index) => {
    // A server can send anything, so only an issuer is drawn under the one before it.
    const isIssuer = chain[index - 1]?.issuer === subject;
    const branch = isIssuer ? `${'   '.repeat(index - 1)}└─ ` : '';
    return `  ${branch}${shortName(subject)}  (until ${day(notAfter)}, from ${sources.join(' and ')})`;
  });
  const top = chain.at(-1);
  if (top && top.issuer !== top.subject) {
    lines.push(
      `  ${'   '.repeat(chain.length - 1)}└─ ${shortName(top.issuer)}  (not in this chain)`,
    );
  }
  return top ? ['', paint('bold', title), ...lines] : [];
}

function drawAttempt(label: string, attempt: Attempt | undefined): string[] {
  if (!attempt) return [];
  return [
    label +
      (attempt.accepted
        ? paint('green', 'accepts')
        : paint('red', `refuses (${printable(attempt.code ?? '')})`)),
  ];
}

function draw(report: Report): string {
  return [
    paint('bold', report.target) + (report.proxy ? `, through ${report.proxy}` : ''),
    ...drawChain('The server sent', report.sent),
    ...drawChain('Windows built', report.built),
    ...(report.nodeAlone ? [''] : []),
    ...drawAttempt('Node alone:              ', report.nodeAlone),
    ...drawAttempt('Node with win-ca-store:  ', report.withPackage),
    '',
    `Cause:   ${printable(report.cause)}`,
    `Remedy:  ${printable(report.remedy)}`,
    ...report.notes.map((note) => paint('yellow', `Note:    ${note}`)),
  ].join('\n');
}

export const doctor: Command = {
  usage: 'doctor URL|HOST[:PORT] [--json]',
  summary: 'Explains why a server is trusted or not, and what to do.',
  details: 'It makes two TLS handshakes and sends no data. It honours HTTPS_PROXY and NO_PROXY.',

  async execute(args) {
    const options = { json: { type: 'boolean' } } as const;
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    if (positionals.length !== 1) throw new UsageError('Name one server.');
    const report = await reportOn(parseTarget(positionals[0]!));
    if (values.json) printJson(report);
    else console.log(draw(report));
    return report.trusted ? 0 : 1;
  },
};
