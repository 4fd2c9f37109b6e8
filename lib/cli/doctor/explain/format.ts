// Formats doctor's report as text for a terminal.
import { printable } from '../../../host/diagnostics';
import { fromPem } from '../../../x509/certificate';
import { isSelfSigned } from '../../../x509/names-and-key-ids';
import { formatDate, holderName, paint, shortName } from '../../terminal';
import type { ClientAuthentication } from '../probe/client-certificate';
import type { Attempt } from '../probe/connection';
import type { ChainLink } from '../probe/examine';
import type { UsableCertificate } from '../probe/personal-store';
import type { Report } from '../report';

function formatChain(title: string, chain: ChainLink[] = []): string[] {
  const lines = chain.map(({ subject, pem, notAfter, sources }, index) => {
    // A server can send unrelated certificates, so a branch is drawn only from one to its issuer.
    const isIssuer = chain[index - 1]?.issuer === subject;
    const branch = isIssuer ? `${'   '.repeat(index - 1)}└─ ` : '';
    return `  ${branch}${holderName({ subject, pem })}  (until ${formatDate(notAfter)}, from ${sources.join(' and ')})`;
  });
  const top = chain.at(-1);
  if (top && !isSelfSigned(fromPem(top.pem)[0]!)) {
    lines.push(
      `  ${'   '.repeat(chain.length - 1)}└─ ${shortName(top.issuer)}  (not in this chain)`,
    );
  }
  return top ? ['', paint('bold', title), ...lines] : [];
}

function formatAttempt(label: string, attempt: Attempt | undefined): string[] {
  if (!attempt) return [];
  return [
    label +
      (attempt.accepted
        ? paint('green', 'accepts')
        : paint('red', `refuses (${printable(attempt.code ?? '')})`)),
  ];
}

function formatLogin(outcome: ClientAuthentication | undefined): string[] {
  if (!outcome) return [];
  const text = {
    accepted: paint('green', 'accepted by the server'),
    rejected: paint('red', 'rejected by the server'),
    failed: paint('red', 'could not be presented'),
    'not-requested': 'not sent, because the server did not ask for one',
    'not-tried': 'not sent, because of the cause below',
  }[outcome];
  return [`Client certificate:      ${text}`];
}

function formatUsable(certificates: UsableCertificate[] | undefined): string[] {
  if (!certificates) return [];
  if (certificates.length === 0)
    return ['', 'No certificate in My can log in. To see why, run: win-ca-store list --store My'];
  const lines = certificates.flatMap((each) => [
    `  ${holderName(each)}  (until ${formatDate(each.notAfter)}, issued by ${shortName(each.issuer)})`,
    `    ${each.command}`,
  ]);
  return ['', paint('bold', 'Certificates in My, and the command that tries each'), ...lines];
}

export function formatReport(report: Report): string {
  return [
    paint('bold', report.target) + (report.proxy ? `, through ${report.proxy}` : ''),
    ...formatChain('The server sent', report.sent),
    ...formatChain('Windows built', report.built),
    ...(report.nodeAlone || report.clientAuthentication ? [''] : []),
    ...formatAttempt('Node alone:              ', report.nodeAlone),
    ...formatAttempt('Node with win-ca-store:  ', report.withPackage),
    ...formatLogin(report.clientAuthentication),
    '',
    `Cause:   ${printable(report.cause)}`,
    `Remedy:  ${printable(report.remedy)}`,
    ...report.notes.map((note) => paint('yellow', `Note:    ${printable(note)}`)),
    ...formatUsable(report.usableCertificates),
  ].join('\n');
}
