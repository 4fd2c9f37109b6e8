// Builds the path from a server's certificate towards its root by checking signatures, whether or
// not the certificates are trusted. A chain that is linked by names alone could blame the wrong CA.
import { namesOf } from '../../../store/describe';
import { usableTrust } from '../../../trust/current';
import type { StoreCertificate } from '../../../types';
import { fromPem, isSignedBy } from '../../../x509/certificate';
import {
  namesAndKeyIdsOf,
  isSelfSigned,
  type NamesAndKeyIds,
} from '../../../x509/names-and-key-ids';
import type { Examination } from './examine';

export interface PathCertificate extends NamesAndKeyIds {
  pem: string;
  der: Buffer;
  subject: string;
  issuer: string;
  /** Whether a connection with the package has it among its trusted certificates. */
  isTrusted: boolean;
  /** Whether Windows disallows it, or OpenSSL's trust settings in a certificate file reject it. */
  isDisallowed: boolean;
  /** Its entries in the stores, and in the files that variables name. */
  copies: StoreCertificate[];
}

/** The server chooses what it sends, so the path's length and the signature checks are capped. */
const lengthLimit = 32;
const signatureLimit = 256;

/**
 * Returns the server's certificate, followed by each issuer for as long as one is known. Where
 * several certificates could be the issuer, a trusted one is preferred, and a disallowed one comes
 * last.
 */
export function buildPath({ sent, built, stored, trusted }: Examination): PathCertificate[] {
  const read = (pem: string): Omit<PathCertificate, 'isTrusted' | 'copies'> => {
    const der = fromPem(pem)[0]!;
    const isDisallowed = !usableTrust().isAllowed(der);
    return { pem, der, ...namesOf(der), ...namesAndKeyIdsOf(der), isDisallowed };
  };
  const others = [...built, ...sent, ...stored].map(({ pem }) => pem);
  const candidates = [...new Set([...trusted, ...others])]
    .map(read)
    .sort((a, b) => Number(a.isDisallowed) - Number(b.isDisallowed));
  const path = sent.slice(0, 1).map(({ pem }) => read(pem));
  let checks = 0;
  // The loop also visits the issuers that it appends.
  for (const child of path) {
    if (isSelfSigned(child.der) || path.length === lengthLimit) break;
    const signer = candidates.find(
      (each) =>
        each.subjectId === child.issuerId &&
        !path.includes(each) &&
        checks++ < signatureLimit &&
        isSignedBy(child.der, each.der),
    );
    if (signer) path.push(signer);
  }
  return path.map((each) => ({
    ...each,
    isTrusted: trusted.includes(each.pem),
    copies: stored.filter(({ pem }) => pem === each.pem),
  }));
}
