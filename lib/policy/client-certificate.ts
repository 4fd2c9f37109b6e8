// Whether an entry of the My store can identify a client or a server, as far as its facts can tell.
import type { CertificateFacts } from '../store/facts';
import type { ClientCertificateReason } from '../types';
import { parse } from '../x509/certificate';
import { whyInvalid, type Criteria } from './entry';

export type ClientCriteria = Pick<Criteria, 'now' | 'disallowed'>;

const digitalSignature = 0x80;

// TLS 1.3 pairs each curve with one hash.
const hashByKeyKind = {
  rsa: 'SHA256',
  prime256v1: 'SHA256',
  secp384r1: 'SHA384',
  secp521r1: 'SHA512',
} as const;

export type HashAlgorithm = (typeof hashByKeyKind)[keyof typeof hashByKeyKind];

/** The hash that this certificate's key must be able to sign. Undefined if we cannot use the key. */
export function requiredHash(der: Buffer): HashAlgorithm | undefined {
  try {
    const key = parse(der)?.publicKey;
    const type = key?.asymmetricKeyType;
    const kind = type === 'ec' ? key?.asymmetricKeyDetails?.namedCurve : type;
    return hashByKeyKind[kind as keyof typeof hashByKeyKind];
  } catch {
    return undefined; // OpenSSL does not know this kind of key.
  }
}

export function whyNotOwnCertificate(
  facts: CertificateFacts,
  purpose: string,
  { now, disallowed }: ClientCriteria,
): ClientCertificateReason | undefined {
  const reason = whyInvalid(facts, { purpose, now, disallowed, rootsReplaced: false });
  if (reason) return reason as ClientCertificateReason;
  if (!parse(facts.der)) return 'unreadable';
  if (!facts.hasPrivateKey) return 'no-private-key';
  if (((facts.keyUsage ?? digitalSignature) & digitalSignature) === 0) return 'cannot-sign';
  return requiredHash(facts.der) ? undefined : 'unsupported-key';
}
