// The facts and the names of a certificate, from its DER alone and without any store's properties.
import { createHash } from 'node:crypto';
import { memoize } from '../host/memoize';
import { parseDate } from '../host/runtime';
import { parse } from '../x509/certificate';
import { isWindows } from '../host/platform';
import { addon } from './windows/addon';
import type { CertificateFacts } from './facts';

/** For other systems. Node reports less than CryptoAPI, but there is no disallowed list to match. */
function describeWithNode(der: Buffer): CertificateFacts | undefined {
  const certificate = parse(der);
  if (!certificate) return undefined;
  return {
    der,
    thumbprint: certificate.fingerprint.replaceAll(':', ''),
    tbsHashes: [],
    // Here this only groups copies of one issuer, so a hash of the whole certificate stands in for it.
    publicKeyMd5: createHash('sha256').update(der).digest('hex'),
    notBefore: parseDate(certificate.validFrom),
    notAfter: parseDate(certificate.validTo),
    isCA: certificate.ca,
    isLegacyCA: false,
    namesHosts: /(^|, )(DNS|IP Address):/.test(certificate.subjectAltName ?? ''),
    signatureAlgorithm: '',
    signatureParameters: '',
    keyAlgorithm: '',
    extensionPurposes: certificate.keyUsage,
    hasUnreadPolicies: false,
    friendlyName: '',
    hasPrivateKey: false,
    hasNameConstraintProperty: false,
    damaged: false,
  };
}

export const describe = memoize((der: Buffer): CertificateFacts | undefined =>
  isWindows ? addon().describe(der) : describeWithNode(der),
);

export function namesOf(der: Buffer): { subject: string; issuer: string } {
  const certificate = parse(der);
  if (!certificate) return (isWindows && addon().names(der)) || { subject: '', issuer: '' };
  // Node gives undefined for an empty name.
  const oneLine = (name: string | undefined): string => name?.replaceAll('\n', ', ') ?? '';
  return { subject: oneLine(certificate.subject), issuer: oneLine(certificate.issuer) };
}
