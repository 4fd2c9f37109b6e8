// Makes private keys that cannot be exported, and puts certificates for them into the My store.
// On real Windows, Windows generates the keys. Under Wine, a 'legacy' key is in a real container of
// the older CryptoAPI, and a CNG key needs the preload in `cngFlags`.
const { execFile } = require('node:child_process');
const crypto = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { promisify } = require('node:util');
const { projectRoot, temporaryFile } = require('./files');
const { rsaKey, storeBlob, unique } = require('./pki');
const { mayChangeStores, underWine, withProperties } = require('./stores');

const execute = async (...args) => (await promisify(execFile)(...args)).stdout;
const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
const wide = (text) => Buffer.from(`${text}\0`, 'utf16le');

/** The kinds of key in the older CryptoAPI, each with its provider's type and name. */
const legacyProviders = {
  legacy: [24, 'Microsoft Enhanced RSA and AES Cryptographic Provider'],
  'legacy-1': [1, 'Microsoft Enhanced Cryptographic Provider v1.0'],
  'legacy-12': [12, 'Microsoft RSA SChannel Cryptographic Provider'],
};

/** The numbers of a private key, by their names in JWK. */
function numbersOf(key, names) {
  const jwk = key.export({ format: 'jwk' });
  return names.map((name) => Buffer.from(jwk[name], 'base64url'));
}

/** A PRIVATEKEYBLOB, in which each number is little-endian and of a fixed size. */
function legacyBlob(key, bits) {
  const numbers = numbersOf(key, ['e', 'n', 'p', 'q', 'dp', 'dq', 'qi', 'd']);
  const sizes = [4, bits / 8, ...Array(5).fill(bits / 16), bits / 8];
  const body = numbers.map((number, i) => Buffer.concat([number.reverse()], sizes[i]));
  return Buffer.concat([words(0x207, 0xa400), Buffer.from('RSA2'), words(bits), ...body]);
}

/** A BCRYPT_RSAPRIVATE_BLOB or a BCRYPT_ECCPRIVATE_BLOB. */
function cngBlob(kind, key, bits) {
  if (kind === 'RSA') {
    const numbers = numbersOf(key, ['e', 'n', 'p', 'q']);
    const sizes = words(bits, ...numbers.map(({ length }) => length));
    return Buffer.concat([Buffer.from('RSA2'), sizes, ...numbers]);
  }
  const numbers = numbersOf(key, ['x', 'y', 'd']);
  const magic = Buffer.from(kind === 'P-256' ? 'ECK2' : 'ECK4');
  return Buffer.concat([magic, words(numbers[0].length), ...numbers]);
}

async function createInWine(kind, name, bits) {
  const key = kind.startsWith('P-')
    ? crypto.generateKeyPairSync('ec', { namedCurve: kind }).privateKey
    : rsaKey(bits);
  if (!legacyProviders[kind]) {
    const file = temporaryFile(cngBlob(kind, key, bits));
    return { key, name: file, destroy: async () => fs.rmSync(file, { force: true }) };
  }
  const tool = path.join(projectRoot, 'build', 'wine-key-tool.exe');
  const container = [...legacyProviders[kind].map(String), name];
  await execute(tool, ['import', ...container, temporaryFile(legacyBlob(key, bits))]);
  return { key, name, destroy: () => execute(tool, ['delete', ...container]) };
}

/** Reads the public key blob that windows-keys.ps1 prints. */
function toJwk(kind, blob, bits) {
  const at = (start, size) => Buffer.from(blob.subarray(start, start + size));
  const text = (bytes) => bytes.toString('base64url');
  if (legacyProviders[kind]) {
    return { kty: 'RSA', e: text(at(16, 4).reverse()), n: text(at(20, bits / 8).reverse()) };
  }
  if (kind === 'RSA') {
    const size = blob.readUInt32LE(8);
    return { kty: 'RSA', e: text(at(24, size)), n: text(at(24 + size, bits / 8)) };
  }
  const size = blob.readUInt32LE(4);
  return { kty: 'EC', crv: kind, x: text(at(8, size)), y: text(at(8 + size, size)) };
}

async function createInWindows(kind, name, bits) {
  const script = path.join(__dirname, 'windows-keys.ps1');
  const flags = ['-NoProfile', '-ExecutionPolicy', 'Bypass', '-File', script];
  const details = [kind, name, bits, ...(legacyProviders[kind] ?? [])].map(String);
  const act = (action) => execute('powershell.exe', [...flags, action, ...details]);
  const jwk = toJwk(kind, Buffer.from(await act('create'), 'base64'), bits);
  return { key: { key: jwk, format: 'jwk' }, name, destroy: () => act('delete') };
}

/** CERT_KEY_PROV_INFO_PROP_ID as a store keeps it, with offsets in place of its pointers. */
function keyProperty(kind, name) {
  const [type, provider] = legacyProviders[kind] ?? [0, 'Microsoft Software Key Storage Provider'];
  const keySpec = type === 0 ? 0 : 1;
  const header = words(28, 28 + wide(name).length, type, 0, 0, 0, keySpec);
  return Buffer.concat([header, wide(name), wide(provider)]);
}

const existing = new Set();

/**
 * @param kind One of `legacyProviders` (RSA), or for CNG 'RSA', 'P-256', 'P-384' or 'P-521'.
 * @param bits The size of an RSA key.
 * @returns `certify(issuer, options)` issues a client certificate for the key, and `remove()`
 *   deletes the key. Under Wine, `key` is a copy of the private key, and `name` a CNG key's file.
 */
async function createKey(kind, bits = 2048) {
  if (!mayChangeStores) throw new Error('Refusing to create a key on this machine.');
  const create = underWine ? createInWine : createInWindows;
  const { key, name, destroy } = await create(kind, `win-ca-store-test-${unique()}`, bits);
  const asClient = { purposes: ['clientAuth'], usage: ['digitalSignature'], hosts: undefined };
  const attachTo = (certificate) =>
    withProperties(certificate, { rawProperties: { 2: keyProperty(kind, name) } });
  const stored = {
    key,
    name,
    attachTo,
    certify: (issuer, options) =>
      attachTo(issuer.issue({ name: `User ${unique()}`, ...asClient, key, ...options })),
    remove: async () => existing.delete(stored) && destroy(),
  };
  existing.add(stored);
  return stored;
}

let removals = [];

/** Real Windows keeps the user's My store in files, and every other one in the registry. */
async function addToMy(hive, certificate) {
  const store = 'Microsoft\\SystemCertificates\\My\\Certificates';
  const blob = storeBlob(certificate);
  if (hive === 'HKCU' && !underWine) {
    const file = path.join(process.env.APPDATA, store, certificate.thumbprint);
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, blob);
    return () => fs.rmSync(file);
  }
  const key = `${hive}\\Software\\${store}\\${certificate.thumbprint}`;
  const value = ['/v', 'Blob', '/t', 'REG_BINARY', '/d', blob.toString('hex')];
  await execute('reg.exe', ['add', key, ...value, '/f']);
  return () => execute('reg.exe', ['delete', key, '/f']);
}

/** Makes the test certificates in the user's and the machine's My stores exactly these. */
async function fillMy(user, machine = []) {
  if (!mayChangeStores) throw new Error("Refusing to change this machine's certificate stores.");
  await Promise.all(removals.splice(0).map((remove) => remove()));
  removals = await Promise.all([
    ...user.map((certificate) => addToMy('HKCU', certificate)),
    ...machine.map((certificate) => addToMy('HKLM', certificate)),
  ]);
}

async function removeKeysAndCertificates() {
  await fillMy([]);
  await Promise.all([...existing].map((key) => key.remove()));
}

/** Node's flags for a process that uses a CNG key. */
const cngFlags = underWine ? ['-r', path.join(__dirname, 'wine-keys.js')] : [];

module.exports = { cngFlags, createKey, fillMy, removeKeysAndCertificates };
