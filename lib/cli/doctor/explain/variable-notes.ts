// Notes on environment variables that are dangerous, or that do not have the intended effect.
import { isSwitchedOff, namesOurBundle } from '../../../host/variables';
import { readCertificateFile } from '../../../store/files/certificate-file';
import { extraCAsIn } from '../../../store/node/trust';
import { derId, fromPem } from '../../../x509/certificate';
import { unquoted } from '../target/address';
import { exemptionsIn, isExempt, proxyValueFor } from '../target/proxy-variables';
import type { Target } from '../target';

type Env = NodeJS.ProcessEnv;

function noteOnExtraCertificates(env: Env): string | undefined {
  const value = env.NODE_EXTRA_CA_CERTS;
  if (!value) return undefined;
  if (namesOurBundle('NODE_EXTRA_CA_CERTS', env))
    return 'NODE_EXTRA_CA_CERTS is the copy of the roots that `run` or `env` made, so "Node alone" has them here. Elsewhere it may not.';
  if (value !== unquoted(value) && !value.includes('-----BEGIN'))
    return 'NODE_EXTRA_CA_CERTS has quotes or spaces around the path, so Node does not find the file. Set it without them.';
  const { certificates, problem } = readCertificateFile('NODE_EXTRA_CA_CERTS', value);
  if (certificates.length === 0) return problem?.message;
  const read = new Set(extraCAsIn(value).flatMap(fromPem).map(derId));
  const lost = certificates.filter(({ der }) => !read.has(derId(der))).length;
  if (lost === 0) return undefined;
  const share =
    lost < certificates.length ? `${lost} of the ${certificates.length} certificates in ` : '';
  return `Node cannot read ${share}NODE_EXTRA_CA_CERTS (${value}): it takes plain PEM only, not DER, UTF-16 or the like, and stops at the first damaged block, even one that holds a key. To convert it, set WIN_CA_STORE_FILE to it for the one command \`win-ca-store export --source system --out extra.pem\`, and use extra.pem instead.`;
}

function noteOnProxy(target: Target, env: Env): string | undefined {
  const value = proxyValueFor(target, env).trim();
  if (!value) {
    const other = ['HTTP_PROXY', 'http_proxy', 'ALL_PROXY', 'all_proxy'].find((name) => env[name]);
    return other && !isExempt(target, exemptionsIn(env))
      ? `${other} is set and HTTPS_PROXY is not, so doctor went straight to the server. Some tools will use that proxy.`
      : undefined;
  }
  if (value !== unquoted(value))
    return 'HTTPS_PROXY has quotes around it, which many tools do not remove. Set it without them.';
  return /(%(?![\da-f]{2})|[#?/\\]).*@/i.test(value.replace(/^\w+:\/\//, ''))
    ? 'The login in HTTPS_PROXY has a sign that many tools need escaped. Write % as %25, # as %23, ? as %3F, / as %2F and \\ as %5C.'
    : undefined;
}

export function notesOnVariables(target: Target, env: Env): string[] {
  const notes = [
    env.NODE_TLS_REJECT_UNAUTHORIZED === '0' &&
      'NODE_TLS_REJECT_UNAUTHORIZED=0 is set, so Node programs accept any server at all. Unset it.',
    isSwitchedOff(env) && 'WIN_CA_STORE=off is set, so loading the package installs nothing.',
    noteOnExtraCertificates(env),
    noteOnProxy(target, env),
    !target.isWeb &&
      proxyValueFor(target, env) !== '' &&
      'doctor used HTTPS_PROXY, which a client of this protocol may not. To go straight, add the server to NO_PROXY.',
  ];
  return notes.filter((note) => typeof note === 'string');
}
