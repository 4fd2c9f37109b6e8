// Explains why a server's certificate chain was accepted or refused. Start at diagnoseChain(). It
// takes the facts from examine.ts, and picks one of the findings in findings.ts.
import { isWindows } from '../../../host/platform';
import { fileStores, ourVariables } from '../../../host/variables';
import { covers } from '../../../policy/purposes';
import { serverAuth } from '../../../x509/oids';
import { describe, namesOf } from '../../../store/describe';
import { readCertificateFile } from '../../../store/files/certificate-file';
import { usableTrust } from '../../../trust/current';
import type { RefusalReason, StoreCertificate } from '../../../types';
import { fromPem, isSignedBy, matchesIssuer, parse } from '../../../x509/certificate';
import { namesAndKeyIdsOf, isSelfSigned } from '../../../x509/names-and-key-ids';
import { formatDate, quotedName, shortName } from '../../terminal';
import { needsReissuing, weakKeyBits } from '../../weak-key';
import type { Examination } from '../probe/examine';
import { found, type Diagnosis } from '../findings';
import { noteOnStrictChecks } from './strict-checks';
import { buildPath, type PathCertificate } from '../probe/certification-path';

const reasonsOfCodes: Record<string, RefusalReason> = {
  CERT_HAS_EXPIRED: 'expired',
  CERT_NOT_YET_VALID: 'not-yet-valid',
  CERT_REVOKED: 'revoked',
  CERT_SIGNATURE_FAILURE: 'bad-signature',
  DEPTH_ZERO_SELF_SIGNED_CERT: 'untrusted-root',
  SELF_SIGNED_CERT_IN_CHAIN: 'untrusted-root',
  ERR_TLS_CERT_ALTNAME_INVALID: 'wrong-host',
  ERR_WIN_CA_STORE_DISALLOWED: 'disallowed',
  INVALID_PURPOSE: 'wrong-purpose',
  UNABLE_TO_GET_CRL: 'revocation-unknown',
  UNABLE_TO_GET_ISSUER_CERT: 'issuer-missing',
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: 'issuer-missing',
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: 'issuer-missing',
};

/** The statuses of a store entry that are also reasons to refuse a chain which ends in it. */
const rootStatusesThatRefuse: RefusalReason[] = [
  'expired',
  'not-yet-valid',
  'disallowed',
  'wrong-purpose',
  'weak-key',
];

interface Fault {
  reason?: RefusalReason;
  /** The certificate at fault, where it is known. */
  pem?: string;
}

const isAnchorMissing = (reason?: RefusalReason): boolean =>
  reason === 'untrusted-root' || reason === 'issuer-missing';
/** Whether the path reaches a root that a connection with the package trusts. */
const isAnchored = (path: PathCertificate[]): boolean =>
  path.some((each) => each.isTrusted && isSelfSigned(each.der));
/** Whether the entry is in Root or, if WIN_CA_STORE_FILE replaces that store, in that file. */
const isInRootStore = ({ store }: { store: string }): boolean =>
  store === (process.env[ourVariables.rootsFile] ? ourVariables.rootsFile : 'Root');
const isInFile = ({ store }: StoreCertificate): boolean => fileStores.includes(store);

/**
 * Works out the fault from Node's error code. The code does not say which certificate is at fault,
 * and a weak key is reported only as UNSPECIFIED, so both are looked for in the path.
 */
function faultByNode(code: string, path: PathCertificate[]): Fault {
  const reason = reasonsOfCodes[code];
  const weak = code === 'UNSPECIFIED' && path.find(({ pem }) => weakKeyBits(pem));
  if (!reason) return weak ? { reason: 'weak-key', pem: weak.pem } : {};
  if (isAnchorMissing(reason)) return { reason, pem: path.at(-1)?.pem };
  const isAtFault = ({ der, copies }: PathCertificate): boolean =>
    (reason === 'expired' && Date.parse(parse(der)?.validTo ?? '') < Date.now()) ||
    (reason === 'not-yet-valid' && Date.parse(parse(der)?.validFrom ?? '') > Date.now()) ||
    copies.some((copy) => copy.reason === reason);
  return { reason, pem: path.find(isAtFault)?.pem };
}

/** Prefers Windows' reason for the refusal to Node's, because it names the certificate. */
function faultIn({ verdict, withPackage }: Examination, path: PathCertificate[]): Fault {
  const reason = reasonsOfCodes[withPackage.code ?? ''];
  // Windows does not know Node's own roots, so it may complain of a missing root where the
  // connection was refused for something else. Node's reason is then the one that matters.
  const isWindowsReasonIrrelevant = (own: RefusalReason): boolean =>
    reason === 'wrong-host' || reason === 'disallowed' || reason === 'revoked'
      ? own !== reason
      : isAnchorMissing(own) && isAnchored(path);
  if (verdict && !verdict.trusted && !isWindowsReasonIrrelevant(verdict.reason))
    return { reason: verdict.reason, pem: verdict.certificate };
  return faultByNode(withPackage.code ?? '', path);
}

/** Finds an installed root that has the name of `top`'s issuer, but did not sign it. */
function findRootWithOtherKey(
  top: PathCertificate,
  { stored }: Examination,
): { thumbprint: string } | undefined {
  return stored.filter(isInRootStore).find((entry) => {
    const der = fromPem(entry.pem)[0]!;
    const { subjectId, keyId } = namesAndKeyIdsOf(der);
    if (subjectId !== top.issuerId) return false;
    // If the authority key identifier names this root, the root is right and the signature is bad.
    const isWanted = keyId !== '' && keyId === top.authorityKeyId;
    return entry.pem !== top.pem && !isWanted && parse(der) && !isSignedBy(top.der, der);
  });
}

/** The intermediates of the path that the server did not send. */
function omittedFrom({ sent }: Examination, path: PathCertificate[]): PathCertificate[] {
  const isSent = (each: PathCertificate): boolean =>
    sent.some(({ pem }) => namesAndKeyIdsOf(fromPem(pem)[0]!).subjectId === each.subjectId);
  return path.filter((each) => !isSelfSigned(each.der) && !isSent(each));
}

/** Explains a path to a trusted root, one of whose intermediates the connection lacked. */
function diagnoseMissingIntermediate(
  examination: Examination,
  path: PathCertificate[],
): Diagnosis | undefined {
  const missing = omittedFrom(examination, path).find(({ isTrusted }) => !isTrusted);
  if (!missing) return undefined;
  if (process.env[ourVariables.rootsFile])
    return found('replaced-by-file', { name: quotedName(path[0]!.subject) });
  const top = path.at(-1)!;
  return top.copies.some(isInRootStore) || examination.verdict?.trusted
    ? undefined
    : found('root-only-in-node', {
        issuer: quotedName(missing.subject),
        root: quotedName(top.subject),
      });
}

/**
 * Explains a path whose signatures hold, but in which an authority key identifier names another key
 * or serial number than the signer's. The only other reason why OpenSSL would not link the two is a
 * signer that is no CA.
 */
function diagnoseKeyIdentifier(path: PathCertificate[]): Diagnosis | undefined {
  const index = path.findIndex(({ der }, at) => {
    const signer = path[at + 1];
    return signer && parse(signer.der)?.ca && !matchesIssuer(der, signer.der);
  });
  if (index < 0) return undefined;
  const [name, issuer] = [quotedName(path[index]!.subject), quotedName(path[index + 1]!.subject)];
  return found('key-identifier-mismatch', { name, issuer });
}

/** Unlike describe(), this also works for a certificate that only Node can parse. */
const thumbprintOf = (der: Buffer): string => parse(der)?.fingerprint.replaceAll(':', '') ?? '';

function diagnoseSelfSigned(
  { subject, der }: PathCertificate,
  otherThumbprint?: string,
): Diagnosis {
  const isCA = parse(der)?.ca ?? false;
  return found('self-signed', {
    root: quotedName(subject),
    thumbprint: thumbprintOf(der),
    otherThumbprint,
    isCA,
  });
}

/** Explains a path that reaches no trusted root, if something similar or misplaced is installed. */
function diagnoseMissingAnchor(
  examination: Examination,
  path: PathCertificate[],
): Diagnosis | undefined {
  const top = path.at(-1);
  if (!top) return undefined;
  const root = quotedName(top.issuer);
  const installed = isSelfSigned(top.der)
    ? (top.copies.find(isInRootStore) ?? top.copies.find(isInFile))
    : undefined;
  if (installed) {
    const status = installed.reason ?? '';
    if (['unreadable', 'cannot-sign', 'name-constrained'].includes(status))
      return found('root-unusable', { root, status });
    const reason = rootStatusesThatRefuse.find((each) => each === status);
    return reason && diagnoseFault({ reason, pem: top.pem }, examination, path);
  }
  const sameName = findRootWithOtherKey(top, examination);
  // Many development tools make a self-signed certificate for localhost. An installed one with the
  // same name probably belongs to another tool, and is not an older version of this one.
  const isServersOwn = top === path[0] && isSelfSigned(top.der);
  if (sameName && !isServersOwn)
    return found('root-key-differs', { root, thumbprint: sameName.thumbprint });
  if (process.env[ourVariables.rootsFile])
    return found('replaced-by-file', { name: quotedName(top.subject) });

  const misplaced = path.findLast(
    (each) => !isSelfSigned(each.der) && each.copies.some(isInRootStore),
  );
  if (misplaced) {
    const facts = { name: quotedName(misplaced.subject), root };
    return found(misplaced === path[0] ? 'server-in-root' : 'sub-authority-in-root', facts);
  }
  const stores = isSelfSigned(top.der) ? top.copies.map(({ store }) => store) : [];
  if (stores.includes('CA')) return found('root-in-ca-store', { root });
  if (stores.includes('My')) return found('root-in-other-store', { root, store: 'Personal' });
  if (stores.includes('TrustedPeople') && !top.isTrusted)
    return found('root-in-other-store', { root, store: 'Trusted People' });
  return sameName && { ...diagnoseSelfSigned(top, sameName.thumbprint), kind: 'untrusted-root' };
}

/** Picks the finding for the fault's reason, or `unknown` if the facts do not bear it out. */
function diagnoseFault(
  { reason, pem }: Fault,
  { verdict, nodeAlone, withPackage, stored, host, settings }: Examination,
  path: PathCertificate[],
): Diagnosis {
  const der = pem ? fromPem(pem)[0] : undefined;
  const name = der ? quotedName(namesOf(der).subject) : 'A certificate of the chain';
  const facts = der && describe(der);
  const copies = stored.filter((entry) => entry.pem === pem);
  const isStored = copies.length > 0;
  const [leaf, top] = [path[0], path.at(-1)];
  const unexplained = found('unknown', { code: withPackage.code ?? '' });
  const byWindows = verdict && !verdict.trusted && verdict.reason === reason;
  switch (reason) {
    case 'untrusted-root':
    case 'issuer-missing':
      if (!top || isAnchored(path) || verdict?.trusted) return unexplained;
      if (!isSelfSigned(top.der))
        return found('issuer-missing', { issuer: quotedName(top.issuer) });
      if (top.copies.some(isInRootStore)) return unexplained;
      if (top === leaf) return diagnoseSelfSigned(top);
      return found('untrusted-root', {
        root: quotedName(top.subject),
        thumbprint: thumbprintOf(top.der),
      });
    case 'wrong-purpose': {
      // If the certificate itself allows server authentication, its store or file has forbidden it.
      const isSwitchedOff = isStored && covers(facts?.extensionPurposes, serverAuth);
      if (!isSwitchedOff) return found('wrong-purpose', { name });
      return found('purpose-switched-off', { name, variable: copies.find(isInFile)?.store });
    }
    case 'expired':
      return found('expired', {
        name,
        date: facts && formatDate(new Date(facts.notAfter)),
        isStored,
      });
    case 'wrong-host': {
      const names = leaf && (parse(leaf.der)?.subjectAltName ?? shortName(leaf.subject));
      return found(reason, { names: names ?? '', host });
    }
    case 'weak-key':
      return found(reason, { name, bits: pem ? weakKeyBits(pem) : undefined });
    case 'disallowed': {
      const variable = fileStores.find((each) => {
        const file = process.env[each];
        return (
          file &&
          facts &&
          readCertificateFile(each, file).disallowedHashes?.includes(facts.thumbprint)
        );
      });
      return variable ? found('rejected-by-file', { name, variable }) : found(reason, { name });
    }
    case 'revoked': {
      // Node alone checks no revocation list, so it reports this only for its block list.
      const isBlocked =
        settings.revocation === 'off' ||
        nodeAlone.code === 'CERT_REVOKED' ||
        (byWindows && verdict.message.endsWith("Node's block list"));
      return found(isBlocked ? reason : 'revoked-by-issuer', { name });
    }
    case 'revocation-unknown':
    case 'not-yet-valid':
    case 'weak-signature':
    case 'bad-signature':
    case 'timeout':
      return found(reason, { name });
    case 'failed':
    case undefined:
      return byWindows ? found('failed', { message: verdict.message }) : unexplained;
    default:
      if (!byWindows) return unexplained;
      // These are OpenSSL's words for X509_V_ERR_UNSUPPORTED_CONSTRAINT_TYPE.
      return verdict.message.endsWith(': unsupported name constraint type')
        ? found('unsupported-constraint', { name })
        : found('rejected', { message: verdict.message });
  }
}

/** The variable whose file is the only reason why this certificate is trusted, if there is one. */
function fileThatSupplies({ der, copies }: PathCertificate): string | undefined {
  const trusted = copies.filter((copy) => copy.trusted);
  // On other systems, the roots that Node reports as the system's may themselves be SSL_CERT_FILE.
  const isFromSystem = isWindows && !trusted.every(isInFile);
  return isFromSystem || usableTrust().node.has(der) ? undefined : trusted.find(isInFile)?.store;
}

function diagnoseAcceptance(examination: Examination, path: PathCertificate[]): Diagnosis {
  if (examination.nodeAlone.accepted) return found('none', {});
  const [omitted] = omittedFrom(examination, path);
  const rootFile = fileThatSupplies(path.at(-1)!);
  if (!omitted) return found('needs-package', { rootFile });
  const issuerFile = fileThatSupplies(omitted);
  return found('issuer-omitted', { issuer: quotedName(omitted.subject), issuerFile, rootFile });
}

function diagnoseRefusal(examination: Examination, path: PathCertificate[]): Diagnosis {
  // This comes first, whatever the error was. A disallowed root that the server does not send looks
  // like a missing one to Node and to Windows, and the advice must not be to install it.
  const disallowed = path.find(({ isDisallowed }) => isDisallowed);
  const fault: Fault = disallowed
    ? { reason: 'disallowed', pem: disallowed.pem }
    : faultIn(examination, path);
  // Windows may take an unrelated root of the same name for the issuer, and report a fault of that
  // root. The real cause is then that the right root is missing.
  const isOutsidePath = fault.pem !== undefined && !path.some(({ pem }) => pem === fault.pem);
  const mayLackAnchor =
    isAnchorMissing(fault.reason) || fault.reason === 'bad-signature' || isOutsidePath;
  const diagnoseMissing = isAnchored(path) ? diagnoseMissingIntermediate : diagnoseMissingAnchor;
  // Windows may link such a path by its signatures, and OpenSSL's check of it then rejects it.
  const mayBeUnlinked = isAnchored(path) && (mayLackAnchor || fault.reason === 'rejected');
  const diagnosis =
    (mayBeUnlinked ? diagnoseKeyIdentifier(path) : undefined) ??
    (mayLackAnchor ? diagnoseMissing(examination, path) : undefined) ??
    diagnoseFault(fault, examination, path);
  return { ...diagnosis, kind: diagnosis.kind ?? fault.reason ?? 'rejected' };
}

/** Returns the diagnosis, with notes on other certificates of the path that need attention. */
export function diagnoseChain(examination: Examination): Diagnosis & { notes: string[] } {
  const path = buildPath(examination);
  const diagnosis = examination.withPackage.accepted
    ? diagnoseAcceptance(examination, path)
    : diagnoseRefusal(examination, path);
  const notes = path.flatMap(({ pem, subject }) => {
    const bits = weakKeyBits(pem);
    const note =
      bits && needsReissuing(quotedName(subject), bits, examination.withPackage.accepted);
    return note && note !== diagnosis.cause ? [note] : [];
  });
  const strictNote = examination.withPackage.accepted && noteOnStrictChecks(path);
  return { ...diagnosis, notes: strictNote ? [...notes, strictNote] : notes };
}
