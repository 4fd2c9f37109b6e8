// Every conclusion that `doctor` can reach, with the text of its cause and of its remedy. The names
// of the findings and of their kinds appear in `doctor --json`, so they must not change.
import { isWindows } from '../../host/platform';
import { needsReissuing } from '../weak-key';

export interface Diagnosis {
  finding: Finding;
  /** A coarser class for scripts. If a finding has none, the reason for the refusal is used. */
  kind?: string;
  cause: string;
  remedy: string;
}

type Advice = [cause: string, remedy: string, kind?: string];
/** The facts that a finding's text mentions: one string for each of these names. */
type Texts<Key extends string> = Record<Key, string>;

const rootStore = isWindows ? 'Trusted Root Certification Authorities' : "the system's roots";
const loadPackage = isWindows ? "Load require('win-ca-store') first" : 'Call install()';
const usePackage = `${loadPackage}, or start the program with: win-ca-store run -- COMMAND`;
const askForNewCertificate = "Ask the server's owner for a new certificate.";
const notAboutTrust = 'This is not a matter of trust.';
const untilUpdated = (options?: string): string =>
  `Have the server updated.${options ? ` Until then, and at some risk, a connection can allow it with: { ${options} }` : ''}`;

const trustedByFile = (variable: string): string =>
  `The trust in this server comes from the file that ${variable} names, not from the system.`;

const fromMyStore =
  'with getClientCertificate(), or with a rule for this host and: win-ca-store run --config FILE -- COMMAND';
const presentCertificate = `Ask the server's owner which client certificate it expects, and have your program present it with the TLS options cert and key.${isWindows ? ` One in the My store is presented ${fromMyStore}` : ''}`;

/** `issuerFile` and `rootFile` name the variable whose file supplies that certificate, if any. */
type OmittedIssuer = Texts<'issuer'> & Partial<Texts<'issuerFile' | 'rootFile'>>;

const acceptedFindings = {
  none: () => ['Node trusts this server by itself.', 'Node needs none.', 'none'],
  'needs-package': ({ rootFile }: Partial<Texts<'rootFile'>>) => [
    rootFile
      ? `${trustedByFile(rootFile)} Node alone lacks a certificate of its chain.`
      : 'The system trusts this server, and Node alone lacks a certificate of its chain.',
    usePackage,
    'needs-package',
  ],
  'issuer-omitted': ({ issuer, issuerFile, rootFile }: OmittedIssuer) => [
    `The server does not send its issuer ${issuer}. ${issuerFile ?? 'The system'} supplies it, and Node alone lacks it.${rootFile ? ` ${trustedByFile(rootFile)}` : ''}`,
    `Have the server send its whole chain. ${usePackage}`,
    'needs-package',
  ],
  'client-certificate-required': ({ cause, kind }: Pick<Diagnosis, 'cause' | 'kind'>) => [
    `The server requires a client certificate, and ends the connection without one. ${cause}`,
    // The usual remedy ends in a `run` without --config, which this server would turn away.
    kind === 'needs-package' ? `${loadPackage}. ${presentCertificate}` : presentCertificate,
    kind,
  ],
} satisfies Table;

/** The findings of `doctor --client-certificate`. */
const loginFindings = {
  'client-certificate-rejected': ({ error, bits }: { error: string; bits?: number }) => [
    `The server rejects this client certificate (${error}).${bits ? ` It has a ${bits}-bit key, which many servers find too weak.` : ''}`,
    bits
      ? 'Have it reissued with a key of at least 2048 bits.'
      : "Ask the server's owner whether it accepts this holder and this issuer. If the issuer is an intermediate CA, check that it is in the CA store here, so that it is sent too.",
    'client-certificate',
  ],
  'server-not-trusted': ({ message, reason }: Texts<'message' | 'reason'>) => [
    `Windows does not trust the server, so it was not shown the client certificate. ${message}`,
    "Mend that first. If the server's root is your organisation's, have it installed.",
    reason,
  ],
  'server-changed': () => [
    'The server had another certificate on a later connection, so that one was not shown the client certificate.',
    'Several machines may answer for this name. Try again, or examine each of them.',
    'client-certificate',
  ],
  'client-key-lacks-pss': ({ needsTls13 }: { needsTls13: boolean }) => [
    `The server ${needsTls13 ? 'has only TLS 1.3, which requires PSS signatures' : 'takes no RSA signatures other than PSS'}, and the key of this client certificate cannot make them.`,
    'Enrol with a key in a CNG provider that supports PSS, or with an ECDSA key.',
    'client-certificate',
  ],
  'client-key-unsuitable': ({ signatures }: Texts<'signatures'>) => [
    `The key of this client certificate can make none of the signatures that the server takes: ${signatures}.`,
    "Enrol with a key that can, or ask the server's owner to allow yours.",
    'client-certificate',
  ],
  'client-rule-limits-version': () => [
    'The server has only TLS 1.3, and the rule for it has a lower maxVersion.',
    'Remove maxVersion from that rule.',
    'client-certificate',
  ],
  'client-certificate-failed': ({
    error,
    isKeyAtFault,
  }: {
    error: string;
    isKeyAtFault?: boolean;
  }) => [
    `The handshake with this client certificate failed before the server could judge it (${error}).`,
    isKeyAtFault
      ? 'Check that the key is still available, and try again.'
      : 'Try again. NODE_DEBUG=win-ca-store tells more.',
    'client-certificate',
  ],
} satisfies Table;

const checkThumbprint = (thumbprint: string): string =>
  `Anyone can choose that name, so check its thumbprint with the owner: ${thumbprint}.`;

type SelfSigned = {
  root: string;
  thumbprint: string;
  otherThumbprint?: string;
  isCA: boolean;
};

const anchorFindings = {
  'untrusted-root': ({ root, thumbprint }: Texts<'root' | 'thumbprint'>) => [
    `The root ${root} is not trusted on this machine. ${checkThumbprint(thumbprint)}`,
    `If it is your organisation's, have it installed in ${rootStore}.`,
  ],
  'self-signed': ({ root, thumbprint, otherThumbprint, isCA }: SelfSigned) => [
    `The server signed its own certificate, and ${root} is not trusted on this machine. ${checkThumbprint(thumbprint)}${otherThumbprint ? ` The installed certificate of that name (thumbprint ${otherThumbprint}) is a different one, which another server may need.` : ''}`,
    `If you know it to be the server's, have it installed in ${rootStore}.${isCA ? ' It is marked as a CA, so whoever has its key could then pose as any server.' : ''}`,
  ],
  'issuer-missing': ({ issuer }: Texts<'issuer'>) => [
    `The issuer ${issuer} is missing: the server did not send it, and it is in no store.`,
    `Have the server send its whole chain or, if that issuer is your organisation's root, install it in ${rootStore}.`,
  ],
  'root-only-in-node': ({ issuer, root }: Texts<'issuer' | 'root'>) => [
    `The server does not send its issuer ${issuer}, and the system cannot supply it, because only Node trusts the root ${root}.`,
    `Have the server send its whole chain, or install that root in ${rootStore}.`,
  ],
  'root-key-differs': ({ root, thumbprint }: Texts<'root' | 'thumbprint'>) => [
    `A root named ${root} is installed, but its key differs from the one that signed this chain.`,
    `If your proxy or authority has made a new root, install that one too; other servers may still need the old one (thumbprint ${thumbprint}). If not, someone may be posing as it.`,
  ],
  'sub-authority-in-root': ({ name, root }: Texts<'name' | 'root'>) => [
    `${name} is among the roots, but it is a sub-authority and anchors nothing. Its chain goes on to ${root}, which is not trusted.`,
    `Install ${root} in ${rootStore} or, if that has an issuer too, the root above it.`,
  ],
  'server-in-root': ({ name, root }: Texts<'name' | 'root'>) => [
    `The server's own certificate ${name} is among the roots, where only a self-signed one counts. Its chain goes on to ${root}, which is not trusted.`,
    `Install ${root} in ${rootStore} or, if that has an issuer too, the root above it.`,
  ],
  'root-in-ca-store': ({ root }: Texts<'root'>) => [
    `The root ${root} is in the CA store (Intermediate Certification Authorities) instead of Root.`,
    `If you trust it, import it into ${rootStore}.`,
    'root-in-ca-store',
  ],
  'root-in-other-store': ({ root, store }: Texts<'root' | 'store'>) => [
    `The root ${root} is in the store ${store} instead of Root.`,
    `If you trust it, import it into ${rootStore}.`,
  ],
  'root-unusable': ({ root, status }: Texts<'root' | 'status'>) => [
    `The root ${root} is installed, but Node cannot use it: its status is ${status}.`,
    'Ask its owner to reissue it.',
  ],
  'replaced-by-file': ({ name }: Texts<'name'>) => [
    `WIN_CA_STORE_FILE stands in for the system's roots, and does not complete the chain of ${name}.`,
    'Add the root and its intermediates to that file, or unset the variable.',
    'replaced-by-file',
  ],
} satisfies Table;

const certificateFindings = {
  'purpose-switched-off': ({ name, variable }: { name: string; variable?: string }) => [
    `The purpose Server Authentication is switched off for ${name}.`,
    variable
      ? `Allow it in the file that ${variable} names, or unset that variable.`
      : "Ask your administrator why. It can be switched on in the certificate's properties in certmgr.msc.",
  ],
  'wrong-purpose': ({ name }: Texts<'name'>) => [
    `${name} was not issued for the purpose of server authentication.`,
    askForNewCertificate,
  ],
  expired: ({ name, date, isStored }: { name: string; date?: string; isStored: boolean }) => [
    `${name} expired${date ? ` on ${date}` : ''}.`,
    `Check this machine's clock, and ${isStored ? 'install the renewed certificate' : "ask the server's owner to renew it"}.`,
  ],
  'not-yet-valid': ({ name }: Texts<'name'>) => [
    `${name} is not yet valid.`,
    "Check this machine's clock.",
  ],
  disallowed: ({ name }: Texts<'name'>) => [
    `${name} is disallowed: Windows has banned it.`,
    "Do not work around this; ask the server's owner for a certificate from another authority.",
  ],
  revoked: ({ name }: Texts<'name'>) => [
    `${name} is revoked: its key is compromised, and on Node's block list.`,
    "Do not work around this; ask the server's owner for a certificate from another authority.",
  ],
  'revoked-by-issuer': ({ name }: Texts<'name'>) => [
    `${name} has been revoked by its issuer.`,
    `Do not work around this. ${askForNewCertificate}`,
  ],
  'revocation-unknown': ({ name }: Texts<'name'>) => [
    `${name} cannot be checked for revocation, which the option revocation: 'strict' requires.`,
    "Ask the CA's owner for a revocation list that this machine can reach, or use revocation: 'best-effort'.",
  ],
  'key-identifier-mismatch': ({ name, issuer }: Texts<'name' | 'issuer'>) => [
    `${issuer} signed ${name}, but the authority key identifier in ${name} does not match that certificate, so OpenSSL does not take it for the issuer.`,
    `Ask the CA's owner to reissue ${name} or, if the CA has another certificate with this key, install that one.`,
  ],
  'unsupported-constraint': ({ name }: Texts<'name'>) => [
    `A CA above ${name} has a name constraint of a kind that OpenSSL cannot evaluate, such as one on user principal names. ${name} has a name of that kind, so Node refuses it even if the name is permitted.`,
    `Ask the server's owner for a certificate that has only DNS names and IP addresses.`,
  ],
  'rejected-by-file': ({ name, variable }: Texts<'name' | 'variable'>) => [
    `${name} is marked as rejected in the file that ${variable} names.`,
    "Ask that file's owner why, or the server's owner for a certificate from another authority.",
  ],
  'wrong-host': ({ names, host }: Texts<'names' | 'host'>) => [
    `The certificate is for the wrong host: it names ${names}, not ${host}.`,
    "Connect by a name that it has, or ask the server's owner to add this one.",
  ],
  'weak-key': ({ name, bits }: { name: string; bits?: number }) => [
    bits ? needsReissuing(name, bits) : `${name} has a weak key and needs reissuing.`,
    'Ask its owner for one with a key of at least 2048 bits, or 256 on an elliptic curve.',
  ],
  'weak-signature': ({ name }: Texts<'name'>) => [
    `${name} is signed with a weak digest, such as SHA-1, and needs reissuing.`,
    'Ask its owner for one that is signed with SHA-256.',
  ],
  'bad-signature': ({ name }: Texts<'name'>) => [
    `${name} has a signature that does not hold: it is damaged, or another key signed it.`,
    askForNewCertificate,
  ],
  rejected: ({ message }: Texts<'message'>) => [`${message}.`, askForNewCertificate],
  timeout: () => [
    'Windows gave no verdict in time, most likely while fetching an issuer.',
    'Have the server send its whole chain.',
  ],
  failed: ({ message }: Texts<'message'>) => [
    `${message}. doctor does not know why.`,
    'Try again with NODE_DEBUG=win-ca-store set.',
  ],
  unknown: ({ code }: Texts<'code'>) => [
    `Node refuses the chain with ${code}, and doctor does not know why.`,
    "Show this report to the server's owner. NODE_DEBUG=win-ca-store tells more.",
  ],
} satisfies Table;

type Outdated = Partial<Texts<'error' | 'options' | 'version'>>;
type StartTlsAnswer = Texts<'protocol' | 'server' | 'answer'>;

const handshakeFindings = {
  'old-protocol': ({ version = 'an old version of TLS or SSL', options }: Outdated) => [
    `The server speaks nothing newer than ${version}, and Node wants TLS 1.2. ${notAboutTrust}`,
    untilUpdated(options),
  ],
  'legacy-renegotiation': ({ options }: Outdated) => [
    `The server, or a proxy that inspects TLS, needs legacy renegotiation (it lacks RFC 5746), which Node refuses. ${notAboutTrust}`,
    untilUpdated(options),
  ],
  'weak-ciphers': ({ error, options }: Outdated) => [
    `The server has only ciphers, keys or signatures that Node finds too weak (${error}). ${notAboutTrust}`,
    untilUpdated(options),
  ],
  'starttls-port': ({ name, url }: Texts<'name' | 'url'>) => [
    `This port does not start with TLS: it speaks ${name}, and turns to TLS on request (STARTTLS). ${notAboutTrust}`,
    `Have your client use STARTTLS. To examine the certificate, run: win-ca-store doctor ${url}`,
  ],
  'plain-port': ({ name }: Texts<'name'>) => [
    `This port does not start with TLS: it speaks ${name}. ${notAboutTrust}`,
    "Check the port. If it is right, any TLS begins later, where doctor cannot follow; go by your client's own error.",
  ],
  'not-tls': () => [
    `This port does not start with TLS: it answers in a protocol that doctor does not know. ${notAboutTrust}`,
    'Check the port.',
  ],
  'starttls-declined': ({ protocol, answer }: StartTlsAnswer) => [
    `The ${protocol} server declines to start TLS; it answers ${answer}. ${notAboutTrust}`,
    "Ask the server's owner to switch TLS on, or which port has it.",
  ],
  'starttls-failed': ({ protocol, server, answer }: StartTlsAnswer) => [
    `This port does not answer as ${protocol}:// does before TLS (${answer}). ${notAboutTrust}`,
    `Check the port. It may start with TLS at once, so try: win-ca-store doctor ${server}`,
  ],
  intermittent: ({ error }: Texts<'error'>) => [
    `One TLS handshake failed (${error}) and another did not. doctor does not know why.`,
    'Try again. If this keeps happening, one of several servers behind this name may be at fault.',
  ],
  handshake: ({ error }: Texts<'error'>) => [
    `The connection was made, but the TLS handshake failed (${error}), and doctor does not know why.`,
    'Check that this port speaks TLS, and whether a firewall interferes.',
  ],
} satisfies Table;

type ProxyAnswer = Texts<'proxy' | 'answer' | 'server'>;
type ProxyError = Texts<'proxy' | 'error'>;

const networkFindings = {
  network: ({ error }: Texts<'error'>) => [
    `This is a network failure, not a matter of the server's certificate: ${error}.`,
    'Check the name and the port and, if you are behind a proxy, set HTTPS_PROXY.',
  ],
  'proxy-setting': () => [
    'HTTPS_PROXY is not an http:// or https:// URL, and doctor speaks to no other kind of proxy.',
    'Set it to http://HOST:PORT, with any punctuation in a login percent-escaped, or add this server to NO_PROXY.',
  ],
  'proxy-unreachable': ({ proxy, error }: ProxyError) => [
    `The proxy ${proxy} cannot be reached: ${error}. The server was not tried.`,
    'Check HTTPS_PROXY, or add this server to NO_PROXY.',
  ],
  'proxy-without-tls': ({ proxy }: ProxyError) => [
    `The proxy ${proxy} does not speak TLS itself. The server was not tried.`,
    'Begin HTTPS_PROXY with http:// instead of https://.',
  ],
  'proxy-handshake': ({ proxy, error }: ProxyError) => [
    `The TLS handshake with the proxy ${proxy} failed: ${error}. The server was not tried.`,
    'Most proxies speak no TLS themselves; try http:// instead of https:// in HTTPS_PROXY. A login for the proxy is then sent unencrypted.',
  ],
  'proxy-certificate': ({ proxy, cause, remedy }: Texts<'proxy' | 'cause' | 'remedy'>) => [
    `The proxy ${proxy} has a certificate of its own that is refused, so the server was not tried. ${cause}`,
    remedy,
  ],
  'not-a-proxy': ({ proxy, error }: ProxyError) => [
    `${proxy} does not answer as a proxy does: ${error}.`,
    'Check the scheme and the port in HTTPS_PROXY.',
  ],
  'proxy-silent': ({ proxy, server }: Texts<'proxy' | 'server'>) => [
    `The proxy ${proxy} gave no answer in time when asked for ${server}. doctor cannot tell which of the two is at fault.`,
    'Try another server through it.',
  ],
  'proxy-login-missing': ({ proxy, answer }: ProxyAnswer) => [
    `The proxy ${proxy} wants a login (${answer}). The server was not tried.`,
    'Write it into HTTPS_PROXY, as in http://USER:PASSWORD@HOST:PORT.',
  ],
  'proxy-login-refused': ({ proxy, answer }: ProxyAnswer) => [
    `The proxy ${proxy} refuses the login in HTTPS_PROXY (${answer}). The server was not tried.`,
    'Check the user and the password. A % in them is written %25.',
  ],
  'proxy-login-method': ({ proxy, answer, methods }: ProxyAnswer & Texts<'methods'>) => [
    `The proxy ${proxy} wants a login by ${methods} (${answer}), which Node and npm cannot give. The server was not tried.`,
    'Point HTTPS_PROXY at a local relay that logs in for you, such as Px or Cntlm, or ask your administrator for an exception.',
  ],
  'proxy-cannot-reach': ({ proxy, answer, server }: ProxyAnswer) => [
    `The proxy ${proxy} answers ${answer}: it could not or would not reach ${server}.`,
    'Check the name and the port. If the server is internal, add it to NO_PROXY.',
  ],
  'proxy-refuses': ({ proxy, answer, server }: ProxyAnswer) => [
    `The proxy ${proxy} refuses a tunnel to ${server} (${answer}).`,
    'Ask your administrator to allow that host and port or, if the server is internal, add it to NO_PROXY.',
  ],
} satisfies Table;

type Table = Record<string, (facts: never) => Advice>;
const findings = {
  ...acceptedFindings,
  ...anchorFindings,
  ...certificateFindings,
  ...handshakeFindings,
  ...loginFindings,
  ...networkFindings,
};
export type Finding = keyof typeof findings;
type FactsOf<Name extends Finding> =
  Parameters<(typeof findings)[Name]> extends [infer Facts] ? Facts : object;

/** Builds the diagnosis for a finding, from the facts that its texts mention. */
export function found<Name extends Finding>(finding: Name, facts: FactsOf<Name>): Diagnosis {
  const [cause, remedy, kind] = (findings[finding] as (facts: unknown) => Advice)(facts);
  if (finding in networkFindings) return { kind: 'network', finding, cause, remedy };
  return { kind: finding in handshakeFindings ? 'handshake' : kind, finding, cause, remedy };
}

/** Under TLS 1.2, a server that requires a client certificate does not complete the handshake. */
export function handshakeNeedsCertificate(error: string): Diagnosis {
  const cause = `The TLS handshake failed there (${error}), so the server's own certificate was not examined.`;
  return found('client-certificate-required', { cause, kind: 'handshake' });
}

/** The notes on whether a server asks for a client certificate, where that is not the finding. */
export const clientCertificateNotes = {
  required: `The server also requires a client certificate. ${presentCertificate}`,
  requested:
    'The server asks for a client certificate, but completes the handshake without one. It may still refuse requests from a client that has none.',
  accepted: `A program has to present this certificate too, ${fromMyStore}`,
  notRequested:
    "IIS and Apache may ask for a client certificate only after they have seen a request, and doctor sends none. Node can answer that only under TLS 1.2, so if a request fails, set maxVersion: 'TLSv1.2' in its options or in its rule.",
};
