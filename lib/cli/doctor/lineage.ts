// Who really signed a server's certificate. A chain that is linked by names alone can mislead.
import { namesOf } from '../../store/describe';
import type { StoreCertificate } from '../../types';
import { fromPem, isSignedBy } from '../../x509/certificate';
import { identityOf, isSelfSigned, type Identity } from '../../x509/identity';
import type { Examination } from './examine';

export interface Ancestor extends Identity {
  pem: string;
  der: Buffer;
  subject: string;
  issuer: string;
  /** Whether a connection with the package has it among its trusted certificates. */
  isTrusted: boolean;
  /** Its entries in the stores. */
  copies: StoreCertificate[];
}

const lengthLimit = 32;
const signatureLimit = 256;

/** The server's certificate and then each one's signer, as far as one is known. Trusted ones win. */
export function lineageOf({ sent, built, stored, trusted }: Examination): Ancestor[] {
  const read = (pem: string): Omit<Ancestor, 'isTrusted' | 'copies'> => {
    const der = fromPem(pem)[0]!;
    return { pem, der, ...namesOf(der), ...identityOf(der) };
  };
  const others = [...built, ...sent, ...stored].map(({ pem }) => pem);
  const candidates = [...new Set([...trusted, ...others])].map(read);
  const lineage = sent.slice(0, 1).map(({ pem }) => read(pem));
  let checks = 0;
  // The list grows as it is walked.
  for (const child of lineage) {
    if (isSelfSigned(child) || lineage.length === lengthLimit) break;
    const signer = candidates.find(
      (each) =>
        each.subjectId === child.issuerId &&
        !lineage.includes(each) &&
        checks++ < signatureLimit &&
        isSignedBy(child.der, each.der),
    );
    if (signer) lineage.push(signer);
  }
  return lineage.map((each) => ({
    ...each,
    isTrusted: trusted.includes(each.pem),
    copies: stored.filter(({ pem }) => pem === each.pem),
  }));
}
