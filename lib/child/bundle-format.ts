// The text of a CA bundle: PEM, with each certificate's subject in a comment above it.
import { subjectComment } from '../store/own-output';
import { toPem } from '../x509/certificate';

/** `mark` starts each comment. With copyMark(), the certificates are recognised later as our copies. */
export function formatBundle(certificates: Buffer[], mark: string): string {
  return certificates.map((der) => `# ${mark}${subjectComment(der)}\n${toPem(der)}`).join('');
}
