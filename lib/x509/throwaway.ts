// A self-signed certificate for a handshake that never leaves the process.
import { Buffer } from 'node:buffer';
import { generateKeyPairSync, sign } from 'node:crypto';
import { toPem } from './certificate';
import { encode, tags } from './der';

const oid = (hex: string): Buffer => encode(tags.oid, Buffer.from(hex, 'hex'));

/** Makes a new key each time, and returns the pair as the TLS options `cert` and `key`. */
export function createThrowawayCertificate(namedCurve: string): { cert: string; key: string } {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve });
  const ecdsaWithSha384 = encode(tags.sequence, oid('2a8648ce3d040303'));
  const commonName = [oid('550403'), encode(tags.utf8String, Buffer.from('win-ca-store'))];
  const name = encode(tags.sequence, encode(tags.set, encode(tags.sequence, ...commonName)));
  const validity = encode(
    tags.sequence,
    encode(tags.utcTime, Buffer.from('700101000000Z')),
    encode(tags.generalizedTime, Buffer.from('99991231235959Z')),
  );
  const toBeSigned = encode(
    tags.sequence,
    encode(tags.integer, Buffer.of(1)),
    ecdsaWithSha384,
    name,
    validity,
    name,
    publicKey.export({ type: 'spki', format: 'der' }),
  );
  const signature = encode(tags.bitString, Buffer.of(0), sign('sha384', toBeSigned, privateKey));
  return {
    cert: toPem(encode(tags.sequence, toBeSigned, ecdsaWithSha384, signature)),
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}
