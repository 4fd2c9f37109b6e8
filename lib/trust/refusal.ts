// Builds the public Refusal for a fault: its error code, and a message that names the certificate.
import { printable } from '../host/diagnostics';
import { describe, namesOf } from '../store/describe';
import type { Refusal, RefusalReason } from '../types';
import { toPem } from '../x509/certificate';
import type { TrustState } from './state';

const own = 'ERR_WIN_CA_STORE_';

const wording: Record<RefusalReason, [code: string, predicate: string]> = {
  disallowed: [`${own}DISALLOWED`, 'is disallowed by Windows'],
  unreadable: [`${own}UNREADABLE_CERTIFICATE`, 'cannot be read by Windows'],
  expired: ['CERT_HAS_EXPIRED', 'has expired'],
  'not-yet-valid': ['CERT_NOT_YET_VALID', 'is not yet valid'],
  'wrong-purpose': ['INVALID_PURPOSE', 'is not allowed for server authentication'],
  disabled: ['CERT_UNTRUSTED', 'has been disabled by Microsoft'],
  'distrusted-after-date': ['CERT_UNTRUSTED', 'is not trusted for certificates issued this late'],
  'cannot-sign': ['INVALID_CA', 'may not sign certificates'],
  'weak-signature': [`${own}WEAK_CERTIFICATE`, 'is signed with a weak digest'],
  'weak-key': [`${own}WEAK_CERTIFICATE`, 'has a weak key'],
  'bad-signature': ['CERT_SIGNATURE_FAILURE', 'has a signature that does not hold'],
  'issuer-missing': ['UNABLE_TO_GET_ISSUER_CERT_LOCALLY', 'has an issuer that Windows cannot find'],
  'untrusted-root': ['CERT_UNTRUSTED', 'is not a trusted root'],
  revoked: ['CERT_REVOKED', 'has been revoked'],
  'revocation-unknown': ['UNABLE_TO_GET_CRL', 'cannot be checked for revocation'],
  rejected: ['CERT_REJECTED', 'breaks a constraint or a policy of its chain'],
  'wrong-host': ['ERR_TLS_CERT_ALTNAME_INVALID', 'is for another host'],
  'too-large': [`${own}CHAIN_TOO_LARGE`, 'came in a chain past 64 certificates or 256 KiB'],
  timeout: [`${own}TIMEOUT`, 'got no verdict from Windows in time'],
  failed: [`${own}VERDICT_FAILED`, 'could not be verified'],
};

/** `chain` is as much of the path as is known. */
export function makeRefusal(
  reason: RefusalReason,
  certificate: Buffer | undefined,
  { chain = [], detail }: { chain?: Buffer[]; detail?: string } = {},
): Refusal {
  const [code, predicate] = wording[reason];
  const { subject, issuer } = certificate ? namesOf(certificate) : { subject: '', issuer: '' };
  const name = certificate ? `certificate "${subject}" (issuer "${issuer}")` : 'connection';
  return {
    trusted: false,
    chain: chain.map(toPem),
    code,
    reason,
    message: printable(`The ${name} ${predicate}${detail ? `: ${detail}` : ''}`),
    certificate: certificate ? toPem(certificate) : '',
    issuer,
  };
}

/** The refusal for the first of these certificates that Windows disallows, if there is one. */
export function findDisallowed(certificates: Buffer[], trust: TrustState): Refusal | undefined {
  if (trust.disallowed().isEmpty) return undefined;
  for (const der of certificates) {
    const facts = describe(der);
    // Without its hashes, a certificate cannot be shown to be absent from the disallowed list.
    if (!facts?.tbsHashes.length) return makeRefusal('unreadable', der, { chain: certificates });
    if (trust.disallowed().has(facts))
      return makeRefusal('disallowed', der, { chain: certificates });
  }
  return undefined;
}
