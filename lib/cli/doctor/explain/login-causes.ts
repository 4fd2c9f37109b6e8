// Explains why a handshake with a client certificate did not log in.
import { codeOf } from '../../../host/diagnostics';
import type { ClientCertificate } from '../../../types';
import { fromPem, parse } from '../../../x509/certificate';
import { weakKeyBits } from '../../weak-key';
import { found, type Diagnosis } from '../findings';
import type { LoginAttempt } from '../probe/client-certificate';
import { describeError } from '../probe/failure';

/** Only an RSA key that cannot sign with PSS comes with `sigalgs`. */
const lacksPss = ({ sigalgs }: ClientCertificate): boolean => sigalgs !== undefined;

/** Whether the key can make one of these signatures, which have the names that Node gives them. */
function canSign(certificate: ClientCertificate, signatures: string[]): boolean {
  const isRsa = parse(fromPem(certificate.cert)[0]!)?.publicKey.asymmetricKeyType === 'rsa';
  const prefix = !isRsa ? 'ECDSA+' : lacksPss(certificate) ? 'RSA+' : 'RSA';
  return signatures.some((name) => name.startsWith(prefix));
}

/** Returns undefined if the server has accepted the certificate. */
export function diagnoseLogin(
  certificate: ClientCertificate,
  { signatures, error: cause }: LoginAttempt,
): Diagnosis | undefined {
  const code = codeOf(cause) ?? '';
  const error = cause === undefined ? undefined : describeError(cause);
  if (error && /WIN_CA_STORE|ABORT_ERR/.test(code))
    return found('client-certificate-failed', { error, isKeyAtFault: code !== 'ABORT_ERR' });
  if (/PROTOCOL_VERSION/.test(code) && certificate.maxVersion) {
    return lacksPss(certificate)
      ? found('client-key-lacks-pss', { needsTls13: true })
      : found('client-rule-limits-version', {});
  }

  // OpenSSL sends no certificate if its key can make none of the server's signatures, and a server
  // for which one is optional then goes on. So this is checked even if there was no error.
  const wasRequested = signatures.length > 0;
  if (wasRequested && !canSign(certificate, signatures)) {
    return lacksPss(certificate)
      ? found('client-key-lacks-pss', { needsTls13: false })
      : found('client-key-unsuitable', { signatures: [...new Set(signatures)].join(', ') });
  }
  // The server had sent its request when we offered PSS, and this handshake differs only in that.
  const sharesNoSignature = !error || /HANDSHAKE_FAILURE|SIGNATURE/.test(code);
  if (!wasRequested && lacksPss(certificate) && sharesNoSignature)
    return found('client-key-lacks-pss', { needsTls13: false });

  if (!error) return undefined;
  if (!wasRequested) return found('client-certificate-failed', { error });
  return found('client-certificate-rejected', { error, bits: weakKeyBits(certificate.cert) });
}
