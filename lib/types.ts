// For projects that do not list `node` in their `types`.
/// <reference types="node" preserve="true" />
import type { AgentOptions as HttpsAgentOptions } from 'node:https';
import type { ConnectionOptions, TLSSocket } from 'node:tls';

/** What a certificate is trusted for: `'serverAuth'`, `'clientAuth'` or a dotted OID. */
export type Purpose = 'serverAuth' | 'clientAuth' | (string & {});

/** Where Windows keeps a store. */
export type Location =
  'currentUser' | 'localMachine' | 'currentUserPolicy' | 'localMachinePolicy' | 'enterprise';

/** How Windows reaches a verdict. */
export interface TrustOptions {
  /** Whether Windows may fetch issuers, roots and revocation lists. Default `true`. */
  network?: boolean;
  /** `'best-effort'` refuses what is revoked; `'strict'` also what cannot be checked. Default `'off'`. */
  revocation?: 'off' | 'best-effort' | 'strict';
  /** Milliseconds to wait for one verdict. Default 10000. */
  timeout?: number;
}

/** The certificate that the query finds is presented to these hosts. Experimental. */
export interface ClientCertificateRule extends CertificateQuery {
  /** Names or IP addresses, without a port. A leading `*.` stands for one or more labels. */
  hosts: string[];
  /** Give `'TLSv1.2'` for a server that asks for the certificate only after the request. */
  maxVersion?: 'TLSv1.2' | 'TLSv1.3';
}

/** Which client certificate goes to which hosts. */
export interface ClientCertificateOptions {
  /** The first rule that names a host counts. A host that no rule names gets no certificate. */
  clientCertificates?: ClientCertificateRule[];
}

/** The options of `install`, and of the file that WIN_CA_STORE_CONFIG names. */
export interface InstallOptions extends TrustOptions, ClientCertificateOptions {}

/** {@link TrustOptions} beside Node's connection options, where `timeout` is already taken. */
export interface ConnectionTrustOptions extends Omit<TrustOptions, 'timeout'> {
  /** Milliseconds to wait for one verdict. Default 10000. */
  verdictTimeout?: number;
}

/** The options of `https.Agent`, and how Windows reaches its verdicts. */
export interface AgentOptions
  extends HttpsAgentOptions, ConnectionTrustOptions, ClientCertificateOptions {}

/** The options of `tls.connect`, and how Windows reaches its verdict. */
export interface ConnectOptions
  extends ConnectionOptions, ConnectionTrustOptions, ClientCertificateOptions {}

/** The forms of `tls.connect`. */
export interface Connect {
  (options: ConnectOptions, listener?: () => void): TLSSocket;
  (port: number, host?: string, options?: ConnectOptions, listener?: () => void): TLSSocket;
  (port: number, host: string, listener: () => void): TLSSocket;
  (portOrPath: number | string, options?: ConnectOptions, listener?: () => void): TLSSocket;
  (portOrPath: number | string, listener: () => void): TLSSocket;
}

/** The options of `verify`. */
export interface VerifyOptions extends TrustOptions {
  /** The name that the first certificate must be valid for. Without it, no name is checked. */
  hostname?: string;
  /** Stops the wait; `verify` then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** The options of `listCertificates`. */
export interface ListOptions {
  /** Store names such as `'My'`. Default: `Root`, `CA`, `TrustedPeople` and `Disallowed`. */
  stores?: string[];
  /** Default: all five. */
  locations?: Location[];
  /** The purpose that `trusted` and `reason` answer for. Default `'serverAuth'`. */
  purpose?: Purpose;
}

/** Why a store's entry is of no use. */
export type Reason =
  | 'disallowed'
  | 'unreadable'
  | 'expired'
  | 'not-yet-valid'
  | 'wrong-purpose'
  | 'disabled'
  | 'distrusted-after-date'
  | 'name-constrained'
  | 'cannot-sign'
  | 'weak-signature'
  | 'weak-key'
  | 'not-in-root-store'
  | 'no-trusted-root'
  | 'issuer-cycle'
  | 'not-self-signed'
  | 'can-sign-others'
  | 'not-machine-wide'
  | 'replaced-by-file'
  | 'not-a-trust-store';

/** One entry of one store. */
export interface StoreCertificate {
  /** One PEM block, ending in a newline. */
  pem: string;
  /** SHA-1 in upper-case hex, as certmgr shows it. */
  thumbprint: string;
  /** Such as `O=Example, CN=Example Root`. */
  subject: string;
  /** In the form of `subject`. */
  issuer: string;
  /** Empty where the entry has none. */
  friendlyName: string;
  /** The start of its validity. */
  notBefore: Date;
  /** The end of its validity. */
  notAfter: Date;
  /** What the extension and the store's property both allow. */
  purposes: Purpose[] | 'all';
  /** The store's name. */
  store: string;
  /** Where that store is. */
  location: Location;
  /** Whether this entry puts its certificate into `getCACertificates('system')`, and Node can use it. */
  trusted: boolean;
  /** Set where `trusted` is false. */
  reason?: Reason;
  /** Whether the entry names a private key. The key is not opened, so it may be gone. */
  hasPrivateKey: boolean;
  /** Only in the My store: whether `getClientCertificate` could choose this entry. */
  usableAsClient?: boolean;
  /** Set where `usableAsClient` is false. */
  clientReason?: ClientCertificateReason;
  /** Only in the My store: whether `getServerCertificate` could choose this entry. */
  usableAsServer?: boolean;
  /** Set where `usableAsServer` is false. */
  serverReason?: ClientCertificateReason;
  /** Only in the My store: the name or the OID of its AD CS template, if it has one. */
  template?: string;
}

/** Which certificate is wanted. Give one or more fields besides `location`; all must match. */
export interface CertificateQuery {
  /** SHA-1 or SHA-256 in hex. Case, spaces, colons and certmgr's invisible mark do not matter. */
  thumbprint?: string;
  /** A part of the subject's name, in any case; or else its friendly name or an alternative name. */
  subject?: string;
  /** A part of the issuer's name, in any case. */
  issuer?: string;
  /** The AD CS template, by the name or the OID that the certificate carries. */
  template?: string;
  /** A DNS name that the certificate is valid for. */
  hostname?: string;
  /** Whose My store to look in. Default `'currentUser'`. */
  location?: 'currentUser' | 'localMachine' | 'CurrentUser' | 'LocalMachine';
}

/** The argument of `getClientCertificate`. */
export type ClientCertificateQuery = CertificateQuery;

/** TLS options that present a client certificate. Pass all of them on. */
export interface ClientCertificate {
  /** The certificate and its issuers below the root, as PEM. */
  cert: string;
  /** A PEM block that refers to the key in Windows. It works in this process only. */
  key: string;
  /** Set for an RSA key that cannot sign with PSS, which TLS 1.3 requires. */
  maxVersion?: 'TLSv1.2';
  /** Set together with `maxVersion`, to keep PSS out of TLS 1.2 as well. */
  sigalgs?: string;
}

/** TLS options that present a server certificate. Pass all of them on. */
export type ServerCertificate = ClientCertificate;

/** Why an entry of the My store cannot be used as a client certificate. */
export type ClientCertificateReason =
  | 'disallowed'
  | 'unreadable'
  | 'expired'
  | 'not-yet-valid'
  | 'wrong-purpose'
  | 'disabled'
  | 'no-private-key'
  | 'cannot-sign'
  | 'unsupported-key';

/** Why a chain is refused. */
export type RefusalReason =
  | 'disallowed'
  | 'unreadable'
  | 'expired'
  | 'not-yet-valid'
  | 'wrong-purpose'
  | 'disabled'
  | 'distrusted-after-date'
  | 'cannot-sign'
  | 'weak-signature'
  | 'weak-key'
  | 'bad-signature'
  | 'issuer-missing'
  | 'untrusted-root'
  | 'revoked'
  | 'revocation-unknown'
  | 'rejected'
  | 'wrong-host'
  | 'too-large'
  | 'timeout'
  | 'failed';

/** Windows trusts the chain. */
export interface Acceptance {
  /** Always true here. */
  trusted: true;
  /** The chain that Windows built, as PEM, leaf first. */
  chain: string[];
}

/** The chain is refused: by Windows, by Node's own checks, or because no answer came in time. */
export interface Refusal {
  /** Always false here. */
  trusted: false;
  /** As much of the chain as Windows built, as PEM, leaf first. */
  chain: string[];
  /** Node's code for this kind of fault, or else one that starts with `ERR_WIN_CA_STORE_`. */
  code: string;
  /** The kind of fault. */
  reason: RefusalReason;
  /** A sentence that names the certificate at fault and its issuer. */
  message: string;
  /** The certificate at fault, as PEM. */
  certificate: string;
  /** The name of that certificate's issuer. */
  issuer: string;
}

/** What `verify` answers. */
export type Verdict = Acceptance | Refusal;
