// The signatures and keys that OpenSSL's security level 2 accepts, for use without OpenSSL.
import type { CertificateFacts } from '../store/facts';

const rsaPss = '1.2.840.113549.1.1.10';
const edwardsCurve = /^1\.3\.101\.11[23]$/;
const nistSignature = /^2\.16\.840\.1\.101\.3\.4\.3\.\d+$/; // DSA with SHA-2, SHA-3, ML-DSA, SLH-DSA
const sha2WithRsa = /^1\.2\.840\.113549\.1\.1\.1[1-6]$/;
const sha2WithEcdsa = /^1\.2\.840\.10045\.4\.3\.[1-4]$/;
const pssWithSha2 = /^30..A0..30..06096086480165030402/; // Without this field, PSS means SHA-1.

export function hasStrongSignature(facts: CertificateFacts): boolean {
  if (facts.signatureAlgorithm === rsaPss) return pssWithSha2.test(facts.signatureParameters);
  return [sha2WithRsa, sha2WithEcdsa, edwardsCurve, nistSignature].some((algorithm) =>
    algorithm.test(facts.signatureAlgorithm),
  );
}

export function hasStrongKey({ keyAlgorithm }: CertificateFacts, keyBits: number): boolean {
  if (edwardsCurve.test(keyAlgorithm) || nistSignature.test(keyAlgorithm)) return true;
  return keyBits >= (keyAlgorithm === '1.2.840.10045.2.1' ? 224 : 2048);
}
