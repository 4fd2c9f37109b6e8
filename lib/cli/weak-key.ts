// Finds and describes keys that are too short, for the notes of `list` and `doctor`.
import tls from 'node:tls';
import { isKeyTooWeak, securityLevelIn } from '../store/node/security-level';
import { fromPem, parse } from '../x509/certificate';

/** The size of the certificate's key, if it is below OpenSSL's security level 2. */
export function weakKeyBits(pem: string): number | undefined {
  try {
    const key = parse(fromPem(pem)[0]!)?.publicKey.asymmetricKeyDetails;
    if (key?.modulusLength) return key.modulusLength < 2048 ? key.modulusLength : undefined;
    const curveBits = Number(/\d{3}/.exec(key?.namedCurve ?? '')?.[0]);
    return curveBits < 224 ? curveBits : undefined;
  } catch {
    return undefined; // OpenSSL does not know this kind of key.
  }
}

/** Whether this Node refuses to use the certificate's key in TLS. */
export function isTooWeakHere(pem: string): boolean {
  const level = securityLevelIn(tls.DEFAULT_CIPHERS);
  return weakKeyBits(pem) !== undefined && isKeyTooWeak(fromPem(pem)[0]!, level);
}

export function needsReissuing(name: string, bits: number, isStillAccepted = false): string {
  const reason = isStillAccepted ? ': Node 24 and later refuse it' : '';
  return `${name} has a ${bits}-bit key and needs reissuing${reason}.`;
}
