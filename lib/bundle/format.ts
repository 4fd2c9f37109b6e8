// The text of a CA bundle: PEM, with each certificate's subject in a comment above it.
import { subjectComment } from '../store/files/own-output';
import { toPem } from '../x509/certificate';

/**
 * Returns the words that precede the subject in a certificate's comment. If they come from
 * copyMark(), the certificate is later recognised as our copy.
 */
export type MarkOf = (der: Buffer) => string;

export function formatBundle(certificates: Buffer[], markOf: MarkOf): string {
  return certificates
    .map((der) => `# ${markOf(der)}${subjectComment(der)}\n${toPem(der)}`)
    .join('');
}
