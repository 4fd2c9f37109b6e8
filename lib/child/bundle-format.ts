// The text of a CA bundle.
import { namesOf } from '../store/describe';
import { toPem } from '../x509/certificate';
import { toAscii } from './ascii';

/** PEM, with each subject in a comment. It is all ASCII, because some readers accept nothing else. */
export function formatBundle(certificates: Buffer[]): string {
  const comment = (der: Buffer): string =>
    toAscii(namesOf(der).subject)
      // A subject must not be able to start a PEM block. Some readers look for "-----BEGIN"
      // anywhere in a line, and OpenSSL reads the rest of a long line as a new line.
      .replace(/-{2,}/g, '-')
      .slice(0, 200);
  return certificates.map((der) => `# ${comment(der)}\n${toPem(der)}`).join('');
}
