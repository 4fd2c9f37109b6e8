// Has OpenSSL verify a chain, which Node offers only as part of a handshake. So a client in memory is
// sent a TLS 1.3 server's first messages, as far as the certificates (RFC 8446, sections 4, 5 and 7).
// Nothing here is secret, and it proves nothing about keys: the real handshake has done that.
import { createCipheriv, createHash, createHmac } from 'node:crypto';
import type { SecureContext } from 'node:tls';
import { debug, messageOf } from '../diagnostics';
import { exchangeInMemory, objectionOf, type Objection } from './node-internals';

const hex = (digits: string): Buffer => Buffer.from(digits, 'hex');
const sha256 = (...parts: Buffer[]): Buffer =>
  createHash('sha256').update(Buffer.concat(parts)).digest();
const hmac = (key: Buffer, ...parts: Buffer[]): Buffer =>
  createHmac('sha256', key).update(Buffer.concat(parts)).digest();

const empty = Buffer.alloc(0);
const zeros = Buffer.alloc(32);
const legacyVersion = hex('0303');
const supportsTls13 = hex('002b00020304');
const aes128GcmSha256 = hex('1301');
const x25519Share = hex('001d0020');
// The public key of the private key 1, which makes the client's public key the shared secret.
const basePoint = Buffer.concat([hex('09'), Buffer.alloc(31)]);
const [handshake, applicationData] = [22, 23];
const [serverHello, encryptedExtensions, certificate] = [2, 8, 11];
const recordLimit = 2 ** 14;

function numberIn(size: number, value: number): Buffer {
  const bytes = Buffer.alloc(size);
  bytes.writeUIntBE(value, 0, size);
  return bytes;
}

/** The parts, after their length in `size` bytes. */
function vector(size: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  return Buffer.concat([numberIn(size, body.length), body]);
}

const message = (type: number, ...parts: Buffer[]): Buffer =>
  Buffer.concat([Buffer.of(type), vector(3, ...parts)]);
const recordHeader = (type: number, length: number): Buffer =>
  Buffer.concat([Buffer.of(type), legacyVersion, numberIn(2, length)]);

function expand(secret: Buffer, label: string, context: Buffer, length: number): Buffer {
  const info = [numberIn(2, length), vector(1, Buffer.from(`tls13 ${label}`)), vector(1, context)];
  return hmac(secret, ...info, Buffer.of(1)).subarray(0, length);
}

function encrypted(messages: Buffer, sharedSecret: Buffer, transcript: Buffer): Buffer[] {
  const salt = expand(hmac(zeros, zeros), 'derived', sha256(), 32);
  const secret = expand(hmac(salt, sharedSecret), 's hs traffic', transcript, 32);
  return Array.from({ length: Math.ceil(messages.length / recordLimit) }, (_, index) => {
    const part = messages.subarray(index * recordLimit, (index + 1) * recordLimit);
    const text = Buffer.concat([part, Buffer.of(handshake)]);
    const header = recordHeader(applicationData, text.length + 16);
    const nonce = expand(secret, 'iv', empty, 12);
    nonce[11]! ^= index;
    const cipher = createCipheriv('aes-128-gcm', expand(secret, 'key', empty, 16), nonce);
    cipher.setAAD(header);
    return Buffer.concat([header, cipher.update(text), cipher.final(), cipher.getAuthTag()]);
  });
}

function serverFlight(clientRecord: Buffer, chain: Buffer[]): Buffer {
  const clientHello = clientRecord.subarray(5);
  const sessionId = clientHello.subarray(39, 39 + clientHello.readUInt8(38));
  const keyAt = clientHello.lastIndexOf(x25519Share) + x25519Share.length;
  const keyShare = [hex('0033'), vector(2, x25519Share, basePoint)];
  const hello = message(
    serverHello,
    ...[legacyVersion, zeros, vector(1, sessionId), aes128GcmSha256, vector(1)],
    vector(2, supportsTls13, ...keyShare),
  );
  const entries = chain.flatMap((der) => [vector(3, der), vector(2)]);
  const messages = Buffer.concat([
    message(encryptedExtensions, vector(2)),
    message(certificate, vector(1), vector(3, ...entries)),
  ]);
  return Buffer.concat([
    recordHeader(handshake, hello.length),
    hello,
    ...encrypted(messages, clientHello.subarray(keyAt, keyAt + 32), sha256(clientHello, hello)),
  ]);
}

/** What OpenSSL has against the chain under this context. Throws if it did not get to say. */
export function replay(context: SecureContext, chain: Buffer[]): Objection | undefined {
  const client = exchangeInMemory(context, (hello) => serverFlight(hello, chain));
  // OpenSSL names its peer only once it has verified the chain.
  const verified = client.getPeerCertificate()?.raw as Buffer | undefined;
  if (!verified?.equals(chain[0]!)) throw new Error('OpenSSL did not verify the chain again');
  return objectionOf(client);
}

const objectionsToABrokenRoot = [
  'DEPTH_ZERO_SELF_SIGNED_CERT',
  'INVALID_PURPOSE',
  'CERT_HAS_EXPIRED',
];

/** Tries it out: a context may lack TLS 1.3, and another TLS library may verify at a later message. */
export function canReplay(context: SecureContext, root: Buffer): boolean {
  const broken = Buffer.from(root);
  broken[broken.length - 1]! ^= 1;
  try {
    return objectionsToABrokenRoot.includes(replay(context, [broken])?.code ?? '');
  } catch (error) {
    debug('no replay with this context: %s', messageOf(error));
    return false;
  }
}
