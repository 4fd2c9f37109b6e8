// What is known about one TLS handshake, as plain data, and which certificates it involved.
import { now } from '../host/runtime';
import { isCompletePath, possibleChainMembers } from '../policy/path';
import { includes } from '../x509/certificate';
import { findAncestorsByName, findIssuersByName, isSelfSigned } from '../x509/names-and-key-ids';
import type { ContextTrust, VerifyError } from './decision';
import type { TrustState } from './state';

/** The two lists are functions because Node is slow to make them. */
export interface Handshake {
  /** The server's own certificate. A handshake with a pre-shared key has none. */
  readonly leaf?: Buffer;
  /** The chain as `getPeerCertificate(true)` shows it. Node links it by names, not by signatures. */
  linkedChain(): Buffer[];
  /** Every certificate that the server sent. */
  sent(): Buffer[];
  /** It is undefined if OpenSSL accepted the chain. */
  readonly verifyError?: VerifyError;
}

/** The CAs for having OpenSSL verify a chain again. Each list has those that the chain could lead to. */
export interface OpenSslRetry {
  /** Node's CAs and the program's. They are tried alone first. */
  trusted: Buffer[];
  /** Windows' roots, which are tried next, without the intermediates that may have misled OpenSSL. */
  windowsRoots: Buffer[];
  /** Windows' roots and intermediates, which are tried last. Empty if the context had them all. */
  windowsCAs: Buffer[];
  securityLevel?: number;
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
  const { leaf } = handshake;
  if (!leaf) return [];
  const linkedChain = handshake.linkedChain();
  const added = [...context.addedByUs, ...context.addedByProgram.map(({ der }) => der)];
  const isTrusted = (der: Buffer): boolean => trust.node.has(der) || includes(added, der);
  const untrusted = isCompletePath(linkedChain, isTrusted, now())
    ? linkedChain
    : [...handshake.sent(), ...linkedChain];
  const trusted = [...trust.node.certificates, ...added];
  if (context.issuerInPfx) trusted.push(context.issuerInPfx);
  return possibleChainMembers(leaf, untrusted, (der) => findIssuersByName(der, trusted), now());
}

export function openSslRetryFor(
  sent: Buffer[],
  context: ContextTrust,
  trust: TrustState,
): OpenSslRetry {
  // A CA with trust settings is left out, because verifying against its DER would ignore them.
  const plain = context.addedByProgram.filter(({ hasTrustSettings }) => !hasTrustSettings);
  const all = [...trust.node.certificates, ...plain.map(({ der }) => der)];
  const trusted = findAncestorsByName(sent, all);
  const known = [...sent, ...trusted];
  const windowsIssuers = new Set(
    known.flatMap((der) => findIssuersByName(der, trust.windowsOnlyCAs())),
  );
  // One of Windows' intermediates may lead to a root of Node's.
  const ancestors = findAncestorsByName(sent, [...all, ...trust.windowsOnlyCAs()]);
  const hadAll = ancestors.every((der) => all.includes(der) || includes(context.addedByUs, der));
  return {
    trusted,
    windowsRoots: [...windowsIssuers].filter(isSelfSigned),
    windowsCAs: hadAll ? [] : ancestors,
    securityLevel: context.securityLevel,
  };
}
