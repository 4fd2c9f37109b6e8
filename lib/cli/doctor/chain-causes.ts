// Which finding the examination of a server's certificates bears out.
import { covers } from '../../policy/purposes';
import { serverAuth } from '../../x509/oids';
import { describe, namesOf } from '../../store/describe';
import { readCertificateFile } from '../../store/files';
import type { RefusalReason } from '../../types';
import { fromPem, isSignedBy, parse } from '../../x509/certificate';
import { identityOf, isSelfSigned } from '../../x509/identity';
import { day, quotedName, shortName } from '../terminal';
import { needsReissuing, weakKeyBits } from '../weak-key';
import type { Examination } from './examine';
import { found, type Diagnosis } from './findings';
import { lineageOf, type Ancestor } from './lineage';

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
  UNABLE_TO_GET_ISSUER_CERT: 'issuer-missing',
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: 'issuer-missing',
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: 'issuer-missing',
};

/** The statuses in a store that are a fault in a chain too. */
const faultsOfRoots: RefusalReason[] = [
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
const isAnchored = (lineage: Ancestor[]): boolean =>
  lineage.some((each) => each.isTrusted && isSelfSigned(each));
const isAmongRoots = ({ store }: { store: string }): boolean =>
  store === (process.env.WIN_CA_STORE_FILE ? 'WIN_CA_STORE_FILE' : 'Root');

/** Node names no certificate, and has no code for a weak key. */
function faultByNode(code: string, lineage: Ancestor[]): Fault {
  const reason = reasonsOfCodes[code];
  const weak = code === 'UNSPECIFIED' && lineage.find(({ pem }) => weakKeyBits(pem));
  if (!reason) return weak ? { reason: 'weak-key', pem: weak.pem } : {};
  if (isAnchorMissing(reason)) return { reason, pem: lineage.at(-1)?.pem };
  const isAtFault = ({ der, copies }: Ancestor): boolean =>
    (reason === 'expired' && Date.parse(parse(der)?.validTo ?? '') < Date.now()) ||
    (reason === 'not-yet-valid' && Date.parse(parse(der)?.validFrom ?? '') > Date.now()) ||
    copies.some((copy) => copy.reason === reason);
  return { reason, pem: lineage.find(isAtFault)?.pem };
}

function faultIn({ verdict, withPackage }: Examination, lineage: Ancestor[]): Fault {
  const reason = reasonsOfCodes[withPackage.code ?? ''];
  // Node gives these reasons whatever the root, which may be one that Windows lacks.
  const isWindowsBesideThePoint = (own: RefusalReason): boolean =>
    reason === 'wrong-host' || reason === 'disallowed' || reason === 'revoked'
      ? own !== reason
      : isAnchorMissing(own) && isAnchored(lineage);
  if (verdict && !verdict.trusted && !isWindowsBesideThePoint(verdict.reason))
    return { reason: verdict.reason, pem: verdict.certificate };
  return faultByNode(withPackage.code ?? '', lineage);
}

/** A root of the wanted name, whose key did not sign the top of the chain. */
function namesakeOf(top: Ancestor, { stored }: Examination): { thumbprint: string } | undefined {
  return stored.filter(isAmongRoots).find((entry) => {
    const der = fromPem(entry.pem)[0]!;
    const { subjectId, keyId } = identityOf(der);
    if (subjectId !== top.issuerId) return false;
    // Where the chain names this very key, it is the signature that is wrong.
    const isWanted = keyId !== '' && keyId === top.authorityKeyId;
    return entry.pem !== top.pem && !isWanted && parse(der) && !isSignedBy(top.der, der);
  });
}

function omittedFrom({ sent }: Examination, lineage: Ancestor[]): Ancestor[] {
  const isSent = (each: Ancestor): boolean =>
    sent.some(({ pem }) => identityOf(fromPem(pem)[0]!).subjectId === each.subjectId);
  return lineage.filter((each) => !isSelfSigned(each) && !isSent(each));
}

/** For a chain that leads to a trusted root, by an issuer that the connection did not get. */
function diagnoseGap(examination: Examination, lineage: Ancestor[]): Diagnosis | undefined {
  const gap = omittedFrom(examination, lineage).find(({ isTrusted }) => !isTrusted);
  if (!gap) return undefined;
  if (process.env.WIN_CA_STORE_FILE)
    return found('replaced-by-file', { name: quotedName(lineage[0]!.subject) });
  const top = lineage.at(-1)!;
  return top.copies.some(isAmongRoots) || examination.verdict?.trusted
    ? undefined
    : found('root-only-in-node', {
        issuer: quotedName(gap.subject),
        root: quotedName(top.subject),
      });
}

/** For a chain that reaches no trusted root: what is there in its place. */
function diagnoseAnchor(examination: Examination, lineage: Ancestor[]): Diagnosis | undefined {
  const top = lineage.at(-1);
  if (!top) return undefined;
  const root = quotedName(top.issuer);
  const installed = isSelfSigned(top) ? top.copies.find(isAmongRoots) : undefined;
  if (installed) {
    const status = installed.reason ?? '';
    if (['unreadable', 'cannot-sign', 'name-constrained'].includes(status))
      return found('root-unusable', { root, status });
    const reason = faultsOfRoots.find((each) => each === status);
    return reason && diagnoseFault({ reason, pem: top.pem }, examination, lineage);
  }
  const namesake = namesakeOf(top, examination);
  if (namesake) return found('root-key-differs', { root, thumbprint: namesake.thumbprint });
  if (process.env.WIN_CA_STORE_FILE)
    return found('replaced-by-file', { name: quotedName(top.subject) });

  const misplaced = lineage.findLast(
    (each) => !isSelfSigned(each) && each.copies.some(isAmongRoots),
  );
  if (misplaced) {
    const facts = { name: quotedName(misplaced.subject), root };
    return found(misplaced === lineage[0] ? 'server-in-root' : 'sub-authority-in-root', facts);
  }
  const stores = isSelfSigned(top) ? top.copies.map(({ store }) => store) : [];
  if (stores.includes('CA')) return found('root-in-ca-store', { root });
  if (stores.includes('My')) return found('root-in-other-store', { root, store: 'Personal' });
  if (stores.includes('TrustedPeople') && !top.isTrusted)
    return found('root-in-other-store', { root, store: 'Trusted People' });
  return undefined;
}

function diagnoseFault(
  { reason, pem }: Fault,
  { verdict, withPackage, stored, host }: Examination,
  lineage: Ancestor[],
): Diagnosis {
  const der = pem ? fromPem(pem)[0] : undefined;
  const name = der ? quotedName(namesOf(der).subject) : 'A certificate of the chain';
  const facts = der && describe(der);
  const isStored = stored.some((entry) => entry.pem === pem);
  const [leaf, top] = [lineage[0], lineage.at(-1)];
  const unexplained = found('unknown', { code: withPackage.code ?? '' });
  const byWindows = verdict && !verdict.trusted && verdict.reason === reason;
  switch (reason) {
    case 'untrusted-root':
    case 'issuer-missing':
      if (!top || isAnchored(lineage) || verdict?.trusted) return unexplained;
      if (!isSelfSigned(top)) return found('issuer-missing', { issuer: quotedName(top.issuer) });
      if (top.copies.some(isAmongRoots)) return unexplained;
      return found(top === leaf ? 'self-signed' : 'untrusted-root', {
        root: quotedName(top.subject),
      });
    case 'wrong-purpose': {
      const isSwitchedOff = isStored && covers(facts?.extensionPurposes, serverAuth);
      return found(isSwitchedOff ? 'purpose-switched-off' : 'wrong-purpose', { name });
    }
    case 'expired':
      return found('expired', { name, date: facts && day(new Date(facts.notAfter)), isStored });
    case 'wrong-host': {
      const names = leaf && (parse(leaf.der)?.subjectAltName ?? shortName(leaf.subject));
      return found(reason, { names: names ?? '', host });
    }
    case 'weak-key':
      return found(reason, { name, bits: pem ? weakKeyBits(pem) : undefined });
    case 'disallowed': {
      const variable = ['WIN_CA_STORE_FILE', 'SSL_CERT_FILE'].find((each) => {
        const path = process.env[each];
        return path && facts && readCertificateFile(each, path).banned?.includes(facts.thumbprint);
      });
      return variable ? found('rejected-by-file', { name, variable }) : found(reason, { name });
    }
    case 'revoked':
    case 'not-yet-valid':
    case 'weak-signature':
    case 'bad-signature':
    case 'timeout':
      return found(reason, { name });
    case 'failed':
    case undefined:
      return byWindows ? found('failed', { message: verdict.message }) : unexplained;
    default:
      return byWindows ? found('rejected', { message: verdict.message }) : unexplained;
  }
}

function diagnoseAcceptance(examination: Examination, lineage: Ancestor[]): Diagnosis {
  if (examination.nodeAlone.accepted) return found('none', {});
  const [omitted] = omittedFrom(examination, lineage);
  return omitted
    ? found('issuer-omitted', { issuer: quotedName(omitted.subject) })
    : found('needs-package', {});
}

function diagnoseRefusal(examination: Examination, lineage: Ancestor[]): Diagnosis {
  const fault = faultIn(examination, lineage);
  // Windows may take a root of the right name for the issuer, and find fault with that.
  const isOfAnother = fault.pem !== undefined && !lineage.some(({ pem }) => pem === fault.pem);
  const mayLackAnchor =
    isAnchorMissing(fault.reason) || fault.reason === 'bad-signature' || isOfAnother;
  const diagnoseLack = isAnchored(lineage) ? diagnoseGap : diagnoseAnchor;
  const diagnosis =
    (mayLackAnchor ? diagnoseLack(examination, lineage) : undefined) ??
    diagnoseFault(fault, examination, lineage);
  return { ...diagnosis, kind: diagnosis.kind ?? fault.reason ?? 'rejected' };
}

/** The diagnosis, and notes on what will need mending besides. */
export function diagnoseChain(examination: Examination): Diagnosis & { notes: string[] } {
  const lineage = lineageOf(examination);
  const diagnosis = examination.withPackage.accepted
    ? diagnoseAcceptance(examination, lineage)
    : diagnoseRefusal(examination, lineage);
  const notes = lineage.flatMap(({ pem, subject }) => {
    const bits = weakKeyBits(pem);
    const note =
      bits && needsReissuing(quotedName(subject), bits, examination.withPackage.accepted);
    return note && note !== diagnosis.cause ? [note] : [];
  });
  return { ...diagnosis, notes };
}
