// Java key stores and PKCS #12 files are not read, because they may need a password. This builds
// the message that tells the user how to convert one to PEM.
import { basename } from 'node:path';
import { isWindows } from '../host/platform';
import { isJavaKeyStore } from './file-blocks';

/** The OIDs of PKCS #12's RC2 and RC4 ciphers, which OpenSSL 3 opens only with `-legacy`. */
const legacyCiphers = ['01', '02', '05', '06'].map((last) => `060a2a864886f70d010c01${last}`);

function quoted(path: string): string {
  return isWindows ? `"${path}"` : `'${path.replaceAll("'", "'\\''")}'`;
}

/** The text follows the name of a block in a warning. `isEncoded` means that it is in Base64. */
export function adviceOnKeyStore(bytes: Buffer, path: string, isEncoded: boolean): string {
  const [from, to] = [isEncoded ? 'DECODED' : quoted(path), quoted(`${basename(path)}.pem`)];
  const legacy = legacyCiphers.some((oid) => bytes.includes(oid, 'hex')) ? ' -legacy' : '';
  const [kind, command] = isJavaKeyStore(bytes)
    ? ['a Java key store', `keytool -list -rfc -keystore ${from} > ${to}`]
    : ['a .pfx (PKCS #12) file', `openssl pkcs12${legacy} -nokeys -in ${from} -out ${to}`];
  const first = isEncoded ? ' in Base64; decode it to a file DECODED, and' : ';';
  return `is ${kind}${first} convert all its certificates to PEM with \`${command}\``;
}
