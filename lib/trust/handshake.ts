// What is known about one TLS handshake, as plain data, and which certificates it involved.
import { now } from '../host/runtime';
import { isCompletePath, possibleChainMembers } from '../policy/path';
import type { LoadedCA } from '../x509/ca-text';
import { includes } from '../x509/certificate';
import { isSelfSigned, findIssuersByName } from '../x509/names-and-key-ids';
import type { OpenSslRetry } from './path-search';
import type { TrustState } from './state';

/** What a connection's secure context trusts in addition to Node's default CAs. */
export interface ContextTrust {
  /** The CAs that the context has only because of this package. */
  addedByUs: Buffer[];
  /** The CAs that the program has added itself, with `addCACert()`. */
  addedByProgram: LoadedCA[];
  /** OpenSSL's security level, if the context's cipher list sets one. */
  securityLevel?: number;
}

export interface Handshake {
  /** The chain as `getPeerCertificate(true)` shows it. Node links it by names, not by signatures. */
  linkedChain: Buffer[];
  /** Every certificate that the server sent. It is a function because Node is slow to list them. */
  sent(): Buffer[];
  /** The code of OpenSSL's verify error, or undefined if OpenSSL accepted the chain. */
  verifyError?: string;
}

/**
 * Every certificate that OpenSSL may have relied on when it accepted this handshake. Node does not
 * expose the verified chain, so the result errs on the side of including too many.
 */
export function certificatesReliedOn(
  handshake: Handshake,
  context: ContextTrust,
  trust: TrustState,
): Buffer[] {
  const { linkedChain } = handshake;
  const [leaf] = linkedChain;
  // A handshake with a pre-shared key has no certificate.
  if (!leaf) return [];
  const added = [...context.addedByUs, ...context.addedByProgram.map(({ der }) => der)];
  const isTrusted = (der: Buffer): boolean => trust.node.has(der) || includes(added, der);
  const untrusted = isCompletePath(linkedChain, isTrusted, now())
    ? linkedChain
    : [...handshake.sent(), ...linkedChain];
  const trusted = [...trust.node.certificates, ...added];
  return possibleChainMembers(leaf, untrusted, (der) => findIssuersByName(der, trusted), now());
}

/** The CAs of Node's and of the program's, and the roots of Windows', that `sent` could lead to. */
export function openSslRetryFor(
  sent: Buffer[],
  context: ContextTrust,
  trust: TrustState,
): OpenSslRetry {
  // A CA with trust settings is left out, because verifying against its DER would ignore them.
  const plain = context.addedByProgram.filter(({ hasTrustSettings }) => !hasTrustSettings);
  const all = [...trust.node.certificates, ...plain.map(({ der }) => der)];
  const trusted = new Set(sent.flatMap((der) => findIssuersByName(der, all)));
  // Node may trust intermediates too, so their issuers are added. The loop visits those as well.
  for (const der of trusted) for (const issuer of findIssuersByName(der, all)) trusted.add(issuer);
  const windowsRoots = new Set(
    [...sent, ...trusted]
      .flatMap((der) => findIssuersByName(der, trust.windowsOnlyCAs()))
      .filter(isSelfSigned),
  );
  return {
    trusted: [...trusted],
    windowsRoots: [...windowsRoots],
    securityLevel: context.securityLevel,
  };
}
