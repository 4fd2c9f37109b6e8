// Opens a certificate's key, checks that it signs, and gives the TLS options that it needs.
import { constants, createHash, createPrivateKey, randomBytes, verify } from 'node:crypto';
import tls = require('node:tls');
import { codedError, messageOf, type CodedError } from '../host/diagnostics';
import { requiredHash } from '../policy/client-certificate';
import { isKeyTooWeak, securityLevelIn } from '../store/node/security-level';
import type { OpenedKey, Reading } from '../store/windows/addon';
import type { ClientCertificate } from '../types';
import { parse } from '../x509/certificate';
import { describeEntry } from './choose';
import type { NamedEntry } from './query';
import type { CertificateSource } from './source';

type KeyOptions = Omit<ClientCertificate, 'cert'>;

/**
 * The TLS options for an RSA key that cannot sign with PSS. TLS 1.3 requires PSS, and under TLS 1.2
 * OpenSSL chooses it if the server prefers it. `sigalgs` also limits how the server may sign, so it
 * lists every other secure scheme. That includes rsa_pss_pss, which is only for RSA-PSS keys: ours
 * is not one, but the server's may be.
 */
const withoutPss = {
  maxVersion: 'TLSv1.2',
  sigalgs: [
    ...['ECDSA+SHA256', 'ECDSA+SHA384', 'ECDSA+SHA512', 'ed25519', 'ed448'],
    ...['rsa_pss_pss_sha256', 'rsa_pss_pss_sha384', 'rsa_pss_pss_sha512'],
    ...['RSA+SHA256', 'RSA+SHA384', 'RSA+SHA512'],
  ].join(':'),
} as const;

const wrongKey = "It is not the certificate's key. Import the certificate again, or enrol again.";

/** Windows' error numbers, with what each means for the user. */
const remedies: Array<[numbers: number[], remedy: string]> = [
  [
    // NTE_BAD_KEYSET, NTE_NO_KEY, CRYPT_E_NO_KEY_PROPERTY, CRYPT_E_NOT_FOUND and "file not found".
    // Windows also gives the first of these for a key file that this account may not read.
    [0x80090016, 0x8009000d, 0x8009200b, 0x80092004, 0x2, 0x80070002],
    'The key is gone, or this account may not read it. Import the certificate with its key ' +
      'again, enrol again, or grant access with "Manage Private Keys" in certlm.msc.',
  ],
  [
    // NTE_PERM and "access denied".
    [0x80090010, 0x5, 0x80070005],
    'This account may not use the key. Grant it access with "Manage Private Keys" in certlm.msc.',
  ],
  [
    // NTE_USER_CANCELLED, SCARD_W_CANCELLED_BY_USER, SCARD_E_CANCELLED and "cancelled".
    [0x80090036, 0x8010006e, 0x80100002, 0x4c7, 0x800704c7],
    'The prompt was cancelled. Call again to be asked again.',
  ],
  [
    // SCARD_E_NO_SMARTCARD, SCARD_W_REMOVED_CARD and SCARD_E_NO_READERS_AVAILABLE.
    [0x8010000c, 0x80100069, 0x8010002e],
    'Insert the smart card, and call again.',
  ],
  [
    // NTE_BAD_ALGID
    [0x80090008],
    'Its provider cannot sign with SHA-2. Have the certificate reissued with a key storage ' +
      'provider, or import its .pfx again with: certutil -csp "Microsoft Software Key Storage ' +
      'Provider" -importpfx',
  ],
  // NTE_BAD_PUBLIC_KEY
  [[0x80090015], wrongKey],
];

function remedyFor({ errorNumber, signsOnlyWithPrompt }: OpenedKey, entry: NamedEntry): string {
  if (signsOnlyWithPrompt) {
    return (
      'It wants a PIN or consent for each signature, which a TLS handshake cannot wait for. ' +
      'Use a key that asks only once.'
    );
  }
  const user = entry.location === 'currentUser' ? '-user ' : '';
  const known = remedies.find(([numbers]) => numbers.includes(errorNumber));
  return known?.[1] ?? `Test the key with: certutil ${user}-store My ${entry.thumbprint}`;
}

function unavailable(entry: NamedEntry, why: string): CodedError {
  const what = `The private key of ${describeEntry(entry)} cannot be used`;
  return codedError('KEY_UNAVAILABLE', `${what}: ${why}`);
}

/** Node's own error would come with the first connection, and say only "ee key too small". */
function expectStrongEnough(entry: NamedEntry): void {
  const bits = parse(entry.der)!.publicKey.asymmetricKeyDetails?.modulusLength ?? Infinity;
  if (bits >= 2048 || !isKeyTooWeak(entry.der, securityLevelIn(tls.DEFAULT_CIPHERS))) return;
  const cause = `It has ${bits} bits, which is too few for this Node's TLS.`;
  throw unavailable(entry, `${cause} Have the certificate reissued with 2048 bits or more.`);
}

/** In FIPS mode, OpenSSL uses only its FIPS provider, and so does not see ours. */
function expectOpenSslToRead(reference: string): void {
  try {
    createPrivateKey(reference);
  } catch (error) {
    const cause = `Node's OpenSSL is set up not to use other providers (${messageOf(error)}).`;
    const remedy = 'Turn off FIPS mode, or pass `cert` and `key` from files.';
    throw codedError('UNSUPPORTED', `${cause} ${remedy}`);
  }
}

/** Starts to open the key. Windows may prompt the user, so that can take any time. */
export function beginOpening(entry: NamedEntry, source: CertificateSource): Reading<KeyOptions> {
  expectStrongEnough(entry);
  const { der: certificate, location } = entry;
  const hashAlgorithm = requiredHash(certificate)!;
  const challenge = randomBytes(32);
  const hash = createHash(hashAlgorithm).update(challenge).digest();
  const request = { certificate, location, hash, hashAlgorithm };
  const { done, take } = source.beginOpenKey(request);
  return {
    done,
    take: () => {
      const opened = take();
      const options = optionsFor(entry, challenge, opened);
      // A token has no options to keep it from PSS, and would get a signature that does not verify.
      // A trial that gave no signature changes nothing, because the key may only have been busy.
      if (opened.pssSignature) source.allowPss(request, options.maxVersion === undefined);
      return options;
    },
  };
}

/** Checks the key's trial signatures of `challenge` against the certificate. */
function optionsFor(entry: NamedEntry, challenge: Buffer, opened: OpenedKey): KeyOptions {
  if (opened.error) throw unavailable(entry, `${opened.error}. ${remedyFor(opened, entry)}`);

  const key = parse(entry.der)!.publicKey;
  const hashAlgorithm = requiredHash(entry.der)!;
  const verifies = (signature: Buffer | undefined, options: object): boolean =>
    signature !== undefined && verify(hashAlgorithm, challenge, { key, ...options }, signature);
  const isRsa = key.asymmetricKeyType === 'rsa';
  if (!verifies(opened.signature, isRsa ? {} : { dsaEncoding: 'ieee-p1363' })) {
    throw unavailable(entry, wrongKey);
  }
  expectOpenSslToRead(opened.reference);

  // Some TPMs report success for PSS, but do not use the salt length that TLS requires.
  const pss = {
    padding: constants.RSA_PKCS1_PSS_PADDING,
    saltLength: constants.RSA_PSS_SALTLEN_DIGEST,
  };
  const lacksPss = isRsa && !verifies(opened.pssSignature, pss);
  return { key: opened.reference, ...(lacksPss && withoutPss) };
}

const opening = new Map<string, Promise<KeyOptions>>();

/** Calls that overlap share one attempt, so that they cause one prompt and occupy one thread. */
export function keyOptions(entry: NamedEntry, source: CertificateSource): Promise<KeyOptions> {
  const id = `${entry.location} ${entry.thumbprint}`;
  const attempt =
    opening.get(id) ??
    source.resultOf(beginOpening(entry, source)).finally(() => opening.delete(id));
  opening.set(id, attempt);
  return attempt;
}
