// Finds out why a TLS handshake failed. OpenSSL's errors are too vague to tell, so this connects
// again with other settings and other protocols, and sees which attempt succeeds.
import { constants } from 'node:crypto';
import { addAbortSignal } from 'node:stream';
import tls from 'node:tls';
import { codeOf } from '../../../host/diagnostics';
import { addressOf } from '../target/address';
import { tryHandshake, withSocket, type Handshake, type Route } from '../probe/connection';
import { isAnswerWithoutTls, type HandshakeFailure } from '../probe/failure';
import { found, handshakeNeedsCertificate, type Diagnosis } from '../findings';
import { exchange, ldapResponse, requests } from '../probe/starttls';
import type { StartTlsProtocol } from '../target';

const probeTimeout = 5_000;

/**
 * What Node refuses by default, and the option that allows it. If a server needs several of these,
 * the first one gives the finding.
 */
const legacySettings = [
  { finding: 'old-protocol', options: { minVersion: 'TLSv1' }, text: "minVersion: 'TLSv1'" },
  {
    finding: 'legacy-renegotiation',
    options: { secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT },
    text: 'secureOptions: crypto.constants.SSL_OP_LEGACY_SERVER_CONNECT',
  },
  {
    finding: 'weak-ciphers',
    options: { ciphers: 'ALL:!aNULL:@SECLEVEL=0' },
    text: "ciphers: 'ALL:!aNULL:@SECLEVEL=0'",
  },
] as const;
type LegacySetting = (typeof legacySettings)[number];

function tryWith(route: Route, allowed: readonly LegacySetting[]): Promise<Handshake | undefined> {
  const client = (base: tls.ConnectionOptions): tls.TLSSocket =>
    tls.connect(allowed.reduce((all, { options }) => ({ ...all, ...options }), base));
  return tryHandshake(route, client, probeTimeout).catch(() => undefined);
}

/** Allows every legacy setting, and then takes them away one by one to see which are needed. */
async function diagnoseOutdated(route: Route, error: string): Promise<Diagnosis | undefined> {
  const handshake = await tryWith(route, legacySettings);
  if (!handshake) return undefined;
  let needed = [...legacySettings];
  for (const setting of legacySettings) {
    const others = needed.filter((other) => other !== setting);
    if (await tryWith(route, others)) needed = others;
  }
  const { version } = handshake;
  const isOld = /^TLSv1(\.1)?$/.test(version);
  // A server that fails at random can seem to need any setting. So the result counts only if some
  // setting is needed, and an old protocol is needed exactly when one was negotiated.
  if (!needed[0] || (needed[0].finding === 'old-protocol') !== isOld)
    return found('intermittent', { error });
  const options = needed.map(({ text }) => text).join(', ');
  return found(needed[0].finding, {
    error,
    options,
    version: version.replace(/v1$/, 'v1.0').replace('v', ' '),
  });
}

/** SQL Server's PRELOGIN packet, with a version and a request for encryption. */
const prelogin = Buffer.from(
  '1201001a00000100' + '00000b0006' + '0100110001ff' + '00000000000001',
  'hex',
);

/** Recognises a protocol by the start of the server's first reply. */
const plainProtocols: Array<[reply: RegExp, name: string, scheme?: StartTlsProtocol]> = [
  [/^220[ -].*\bE?SMTP/i, 'SMTP', 'smtp'],
  [/^220[ -].*FTP/i, 'FTP'],
  [/^220[ -]/, 'SMTP or FTP', 'smtp'],
  [/^\* (OK|PREAUTH)/, 'IMAP', 'imap'],
  [ldapResponse, 'LDAP', 'ldap'],
  [/^[SN]$/, 'PostgreSQL', 'postgres'],
  [/^\+OK/, 'POP3'],
  [/^SSH-\d/, 'SSH'],
  [/^HTTP\/\d/, 'HTTP'],
  /* eslint-disable no-control-regex */
  [/^\x04\x01.{6}\x00\x00/s, "SQL Server's protocol, TDS"],
  [/^.\x00\x00\x00\x0a\d+\./s, "MySQL's protocol"],
  /* eslint-enable no-control-regex */
];

async function diagnosePlainProtocol(route: Route): Promise<Diagnosis | undefined> {
  const done = new AbortController();
  const timer = setTimeout(() => done.abort(), probeTimeout);
  // In these three protocols the client speaks first, so each gets a probe. A server that speaks
  // first, as in SMTP, sends its greeting whichever probe it gets.
  const probes = [requests.postgres, requests.ldap, prelogin].map((request) =>
    withSocket(route, done.signal, async (socket) => {
      const reply = await exchange(addAbortSignal(done.signal, socket), request, () => true);
      const [, name, scheme] = plainProtocols.find(([start]) => start.test(reply)) ?? [];
      if (!name) throw new Error('This protocol is not known.');
      return scheme
        ? found('starttls-port', { name, url: `${scheme}://${addressOf(route.target)}` })
        : found('plain-port', { name });
    }),
  );
  const diagnosis = await Promise.any(probes).catch(() => undefined);
  clearTimeout(timer);
  done.abort();
  return diagnosis;
}

/** Falls back on the error code, for a server that fails even with every legacy setting allowed. */
function diagnoseCode(code: string, error: string): Diagnosis {
  if (code === 'ERR_SSL_UNSAFE_LEGACY_RENEGOTIATION_DISABLED')
    return found('legacy-renegotiation', {});
  if (/UNSUPPORTED_PROTOCOL|ALERT_PROTOCOL_VERSION/.test(code)) return found('old-protocol', {});
  return found(isAnswerWithoutTls(code) ? 'not-tls' : 'handshake', { error });
}

export async function diagnoseHandshake(
  route: Route,
  { message: error, cause, wasCertificateRequested }: HandshakeFailure,
): Promise<Diagnosis> {
  const code = codeOf(cause) ?? '';
  // The server agreed on a version and a cipher, and gave up only when it got no certificate.
  if (wasCertificateRequested && code !== 'ABORT_ERR') return handshakeNeedsCertificate(error);
  const mayBePlain =
    !route.target.startTls && (isAnswerWithoutTls(code) || !code.startsWith('ERR_SSL_'));
  return (
    (await diagnoseOutdated(route, error)) ??
    (mayBePlain ? await diagnosePlainProtocol(route) : undefined) ??
    diagnoseCode(code, error)
  );
}
