// Decides whether a server is trusted, once OpenSSL has verified its chain in a handshake.
// Start at decide(). Nothing here knows about sockets: lib/tls/connection.ts applies the result.
import { now } from '../host/runtime';
import type { Refusal } from '../types';
import { includes, isSignedBy } from '../x509/certificate';
import { findIssuersByName, isSelfSigned, subjectIdOf } from '../x509/names-and-key-ids';
import { acceptanceLifetime, isPending, refusedDecision } from './decision';
import type { Accepted, Decision, DecisionOptions, PendingVerification } from './decision';
import { certificatesReliedOn, openSslRetryFor, type Handshake } from './handshake';
import { findDisallowed, makeRefusal } from './refusal';
import type { TrustState } from './state';
import type { Verifiers } from './verifiers';
import { askWindows, isTooLarge } from './windows-verifier';

/** Returns a PendingVerification if Windows has to be asked and no result is cached. */
export function decide(
  handshake: Handshake,
  trust: TrustState,
  options: DecisionOptions,
  verifiers: Verifiers,
): Decision | PendingVerification {
  const { leaf, verifyError } = handshake;
  const context = options.contextTrust();

  if (verifyError === undefined) {
    // OpenSSL accepted the chain. It knows nothing of what Windows disallows, so check that first.
    const certificates = certificatesReliedOn(handshake, context, trust);
    const disallowed = findDisallowed(certificates, trust);
    if (disallowed) return refusedDecision(trust, disallowed);

    // A CA cannot be removed from a context, so OpenSSL may have used one that has left the store.
    const dependsOn = certificates.filter((der) => includes(context.addedByUs, der));
    if (!dependsOn.every((der) => trust.trusts(der))) {
      return verifyAgain(certificates, trust, options, verifiers);
    }

    // Revocation is checked only if the program has asked for it.
    const expires = now() + acceptanceLifetime;
    const accepted: Accepted = {
      accepted: true,
      certificates,
      dependsOn,
      trustId: trust.id,
      expires,
    };
    return options.settings.revocation === 'off'
      ? accepted
      : checkRevocation(accepted, trust, options, verifiers);
  }

  // OpenSSL refused the chain. That stands unless we may fall back on Windows' verifier.
  if (!leaf || !canFallBack(trust, options) || isFinal(verifyError.code, verifiers)) {
    const chain = trust.disallowed().isEmpty ? [] : handshake.linkedChain();
    return refusedDecision(trust, findDisallowed(chain, trust) ?? verifyError);
  }

  // Two kinds of chain are not worth a call to Windows, which takes a thread and may download.
  if (isUnknownSelfSigned(leaf, trust)) {
    const untrusted = makeRefusal('untrusted-root', leaf, { chain: [leaf] });
    return refusedDecision(trust, findDisallowed([leaf], trust) ?? untrusted);
  }
  const sent = handshake.sent();
  if (isTooLarge(sent)) return refusedDecision(trust, makeRefusal('too-large', leaf));
  const certificates = context.issuerInPfx ? [...sent, context.issuerInPfx] : sent;

  // This package may have caused the error, in three ways. The context may lack some of Windows' CAs.
  // OpenSSL prefers a CA that we added to one of the same name that the server sent, and does not
  // backtrack. Or another connection has added a CRL to the shared context; this connection has set
  // none, or there would be no fallback. In each case, OpenSSL first verifies the chain again.
  const retry = openSslRetryFor(certificates, context, trust);
  const mayBeCausedByUs =
    retry.windowsCAs.length > 0 ||
    verifyError.code.includes('CRL') ||
    [...certificates, ...retry.trusted].some(
      (der) => findIssuersByName(der, context.addedByUs).length > 0,
    );

  // Windows builds a path, and fetches missing issuers by AIA. See path-search.ts.
  return askWindows(
    trust,
    { certificates, goal: 'any path', retry: mayBeCausedByUs ? retry : undefined },
    options.settings,
    verifiers,
  );
}

/** Verifies a chain that was accepted, but that depends on a CA which is no longer trusted. */
export function verifyAgain(
  certificates: Buffer[],
  trust: TrustState,
  options: DecisionOptions,
  verifiers: Verifiers,
): Decision | PendingVerification {
  const disallowed = findDisallowed(certificates, trust);
  if (disallowed || !canFallBack(trust, options) || isTooLarge(certificates)) {
    return refusedDecision(trust, disallowed ?? makeRefusal('untrusted-root', certificates.at(-1)));
  }
  const retry = { ...openSslRetryFor(certificates, options.contextTrust(), trust), windowsCAs: [] };
  // An intermediate may have come from the CA store, and have been restricted there since. Only a
  // path that Windows builds is checked for that, so OpenSSL is then not given Windows' roots.
  if (certificates.some((der) => trust.isRestricted(der))) retry.windowsRoots = [];
  return askWindows(
    trust,
    { certificates, goal: 'first path', retry },
    options.settings,
    verifiers,
  );
}

/** Has Windows check a chain that OpenSSL has accepted for revocation, and for nothing else. */
function checkRevocation(
  accepted: Accepted,
  trust: TrustState,
  options: DecisionOptions,
  verifiers: Verifiers,
): Decision | PendingVerification {
  const { certificates } = accepted;
  if (certificates.length === 0) return accepted;
  if (!canAskWindows(trust, options) || isTooLarge(certificates)) {
    if (options.settings.revocation === 'best-effort') return accepted;
    return refusedDecision(trust, makeRefusal('revocation-unknown', certificates[0]));
  }
  // The root may be one that only Node has, so Windows is told which anchors to use.
  const anchors = certificates.filter((der) => isSelfSigned(der) && trust.trusts(der));
  const result = askWindows(
    trust,
    { certificates, anchors, goal: 'revocation' },
    options.settings,
    verifiers,
  );
  // If nothing is revoked, the acceptance is still OpenSSL's, and depends on the same CAs.
  const merge = (checked: Decision<Refusal>): Decision<Refusal> =>
    checked.accepted ? { ...accepted, expires: checked.expires } : checked;
  if (!isPending(result)) return merge(result);
  return { ...result, done: (async () => merge(await result.done))() };
}

function canAskWindows(trust: TrustState, options: DecisionOptions): boolean {
  return options.canWait && trust.snapshot.mayAskWindows;
}

function canFallBack(trust: TrustState, options: DecisionOptions): boolean {
  return options.allowsFallback && canAskWindows(trust, options);
}

/** The verify errors that come from OpenSSL having found no path, or having chosen a bad one. */
const pathBuildingErrors = new Set([
  'UNABLE_TO_GET_ISSUER_CERT',
  'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
  'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
  'SELF_SIGNED_CERT_IN_CHAIN',
  'DEPTH_ZERO_SELF_SIGNED_CERT',
  'CERT_UNTRUSTED',
  'CERT_SIGNATURE_FAILURE',
  'CERT_HAS_EXPIRED',
  'CERT_NOT_YET_VALID',
  'INVALID_PURPOSE',
]);

/** Whether Windows must not overrule this verify error, whatever path it might find. */
function isFinal(verifyError: string, verifiers: Verifiers): boolean {
  // Node reports this for a key on its block list, which neither Windows nor OpenSSL knows about.
  if (verifyError === 'CERT_REVOKED') return true;
  // OpenSSL normally checks Windows' path again, and so repeats any error that still applies.
  // Electron has no OpenSSL to do that, so there only errors of path building can be overruled.
  return !verifiers.mustVerifyWithOpenSsl() && !pathBuildingErrors.has(verifyError);
}

/** A self-signed certificate has no issuer to fetch, so only a store entry could make it trusted. */
function isUnknownSelfSigned(leaf: Buffer, trust: TrustState): boolean {
  if (!isSelfSigned(leaf) || !isSignedBy(leaf, leaf)) return false;
  return !trust.snapshot.entries.some(({ der }) => subjectIdOf(der) === subjectIdOf(leaf));
}
