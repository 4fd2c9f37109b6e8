// The text of a CA bundle: PEM, with each certificate's subject in a comment above it.
import { subjectComment } from '../store/own-output';
import { toPem } from '../x509/certificate';

/** Gives the words that start a certificate's comment. With copyMark(), it is recognised later as our copy. */
export type MarkOf = (der: Buffer) => string;

export function formatBundle(certificates: Buffer[], markOf: MarkOf): string {
  return certificates
    .map((der) => `# ${markOf(der)}${subjectComment(der)}\n${toPem(der)}`)
    .join('');
}
