// OpenSSL's security level, which sets the weakest key that a TLS context accepts.
import tls = require('node:tls');
import { codeOf } from '../../host/diagnostics';
import { toPem } from '../../x509/certificate';

/** The level that a cipher list sets, if it sets one. As in OpenSSL, the last one counts. */
export function securityLevelIn(ciphers: string): number | undefined {
  const level = [...ciphers.matchAll(/@SECLEVEL=(\d)/g)].at(-1)?.[1];
  return level === undefined ? undefined : Number(level);
}

/**
 * Whether OpenSSL refuses this certificate's key at the given level, or else at the default one.
 * That default depends on Node's version and configuration, so Node is asked.
 */
export function isKeyTooWeak(der: Buffer, level: number | undefined): boolean {
  try {
    const ciphers = level === undefined ? 'ALL' : `ALL:@SECLEVEL=${level}`;
    tls.createSecureContext({ ciphers, cert: toPem(der), ca: [] });
    return false;
  } catch (error) {
    return codeOf(error) === 'ERR_SSL_EE_KEY_TOO_SMALL';
  }
}
