// All that Windows accepts of an anchor, and we with it, though OpenSSL may object.
import type { CertificateFacts } from '../store/facts';
import { isDeviceCertificate, isServerCertificate } from './entry';
import { anyPurpose, serverAuth } from '../x509/oids';
import { applicationPoliciesAllow, covers } from './purposes';

/** X509_V_ERR_* in OpenSSL 3. */
export const invalidPurpose = 26;
export const mayNotSign = 32;
export const invalidAuthority = 79;

interface Waiver {
  verifyErrors: number[];
  /** Whether it is for an anchor that has issued the path, or for one that is the server's own. */
  role: 'issuer' | 'server';
  fits(anchor: CertificateFacts): boolean;
}

const waivers: Waiver[] = [
  // Old company roots have no basic constraints. Being in Root makes one an authority.
  {
    verifyErrors: [invalidAuthority, invalidPurpose],
    role: 'issuer',
    fits: (anchor) =>
      anchor.isAuthority === undefined &&
      anchor.keyUsage === undefined &&
      !anchor.isLegacyAuthority &&
      covers(anchor.extensionPurposes, anyPurpose) &&
      !isServerCertificate(anchor),
  },
  // Windows counts server authentication among "any purpose".
  {
    verifyErrors: [invalidPurpose],
    role: 'issuer',
    fits: (anchor) => !anchor.isLegacyAuthority && !!anchor.extensionPurposes?.includes(anyPurpose),
  },
  // Devices sign their own certificate with a key that may not sign certificates.
  { verifyErrors: [mayNotSign], role: 'server', fits: isDeviceCertificate },
];

/** The anchor's purposes have been checked before, by the stores' rules. */
export function isExcused(
  { depth, code }: { depth: number; code: number },
  path: CertificateFacts[],
): boolean {
  const role = path.length === 1 ? 'server' : 'issuer';
  return (
    depth === path.length - 1 &&
    waivers.some(
      (each) => each.role === role && each.verifyErrors.includes(code) && each.fits(path[depth]!),
    )
  );
}

/**
 * Wine's engine wants a self-signed certificate's key usage to agree with its basic constraints.
 * Where one vouches for itself alone, its purposes are for the stores and OpenSSL to judge.
 */
export function vouchesForItself([first, ...rest]: CertificateFacts[]): boolean {
  if (!first || rest.length > 0 || !applicationPoliciesAllow(first, serverAuth)) return false;
  return isDeviceCertificate(first) || isServerCertificate(first);
}
