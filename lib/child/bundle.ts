import { printable } from '../host/diagnostics';
import { namesOf } from '../store/describe';
import { toPem } from '../x509/certificate';

/** PEM text with each subject as a comment, in ASCII, because some readers accept nothing else. */
export function bundleOf(certificates: Buffer[]): string {
  const comment = (der: Buffer): string =>
    printable(namesOf(der).subject)
      .replace(
        /[^ -~]/g,
        (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
      )
      // Some readers see a block start anywhere in a line, and OpenSSL cuts long lines in two.
      .replace(/-{2,}/g, '-')
      .slice(0, 200);
  return certificates.map((der) => `# ${comment(der)}\n${toPem(der)}`).join('');
}
