// Fills Windows' real certificate stores, through the registry.
const { execFile } = require('node:child_process');
const crypto = require('node:crypto');
const fs = require('node:fs');
const { promisify } = require('node:util');
const { temporaryFile } = require('./files');
const { isTestCertificate, storeBlob, trustList, trustListBlob } = require('./pki');

// Wine itself sets WINECONFIGDIR, and our scripts set the path of the helper.
const wineHelper = process.env.WINECONFIGDIR && process.env.WIN_CA_STORE_TEST_WINE_HELPER;
const underWine = Boolean(wineHelper);
const mayChangeStores = underWine || process.env.WIN_CA_STORE_TEST_REAL_STORES === '1';

const user = 'HKEY_CURRENT_USER\\Software';
const machine = 'HKEY_LOCAL_MACHINE\\Software';
const system = 'Microsoft\\SystemCertificates';
const places = {
  // Real Windows takes a root into the user's store only after a prompt.
  root: `${underWine ? user : machine}\\${system}\\Root`,
  machineRoot: `${machine}\\${system}\\Root`,
  userPolicyRoot: `${user}\\Policies\\${system}\\Root`,
  machinePolicyRoot: `${machine}\\Policies\\${system}\\Root`,
  enterpriseRoot: `${machine}\\Microsoft\\EnterpriseCertificates\\Root`,
  ca: `${user}\\${system}\\CA`,
  machineCa: `${machine}\\${system}\\CA`,
  disallowed: `${user}\\${system}\\Disallowed`,
  machineDisallowed: `${machine}\\${system}\\Disallowed`,
  policyDisallowed: `${machine}\\Policies\\${system}\\Disallowed`,
  userPeople: `${user}\\${system}\\TrustedPeople`,
  machinePeople: `${machine}\\${system}\\TrustedPeople`,
  custom: `${user}\\${system}\\WinCaStoreTest`,
};

const reg = (...args) => promisify(execFile)('reg.exe', args);
const hex = (bytes) => `hex:${bytes.toString('hex').replace(/..(?!$)/g, '$&,')}`;

let filled = new Map();
let hasList = false;

const encodeList = (list) => (Array.isArray(list) ? trustList(list) : list);

/** Real Windows keeps the issuers that it fetched in the user's CA store. */
async function removeCachedIssuers() {
  const parent = `${places.ca}\\Certificates`;
  const { stdout } = await reg('query', parent).catch((error) => {
    // The key is missing until the store is first opened.
    if (error.code === 1) return { stdout: '' };
    throw error;
  });
  for (const thumbprint of stdout.match(/\b[0-9A-F]{40}\b/g) ?? []) {
    const key = `${parent}\\${thumbprint}`;
    if (isTestCertificate(thumbprint) && !filled.has(key)) await reg('delete', key, '/f');
  }
}

/**
 * Makes the test certificates in the stores exactly these. Each key of `places` takes certificates;
 * `disallowedList` takes identifiers, or the bytes of a whole list. `disallowedStoreLists` takes
 * several such lists, and keeps them inside the user's Disallowed store.
 */
async function fillStores({ disallowedList, disallowedStoreLists = [], ...stores }) {
  if (!mayChangeStores) throw new Error("Refusing to change this machine's certificate stores.");
  if (!underWine) await removeCachedIssuers();
  const wanted = new Map();
  for (const list of disallowedStoreLists.map(encodeList)) {
    const name = crypto.createHash('sha1').update(list).digest('hex').toUpperCase();
    wanted.set(`${places.disallowed}\\CTLs\\${name}`, hex(trustListBlob(list)));
  }
  for (const [place, certificates] of Object.entries(stores)) {
    if (!places[place]) throw new Error(`Unknown place: ${place}`);
    for (const certificate of certificates) {
      const key = `${places[place]}\\Certificates\\${certificate.thumbprint}`;
      wanted.set(key, hex(storeBlob(certificate)));
    }
  }
  const sections = [
    ...[...filled.keys()].filter((key) => !wanted.has(key)).map((key) => `[-${key}]`),
    ...[...wanted]
      .filter(([key, blob]) => filled.get(key) !== blob)
      .map(([key, blob]) => `[${key}]\r\n"Blob"=${blob}`),
  ];
  if (disallowedList || hasList) {
    const list = encodeList(disallowedList);
    const key = `${machine}\\${system}\\AuthRoot\\AutoUpdate`;
    sections.push(`[${key}]\r\n"DisallowedCertEncodedCtl"=${list ? hex(list) : '-'}`);
  }
  [filled, hasList] = [wanted, Boolean(disallowedList)];
  if (sections.length === 0) return;

  const text = ['\ufeffWindows Registry Editor Version 5.00', ...sections, ''].join('\r\n\r\n');
  const file = temporaryFile(Buffer.from(text, 'utf16le'));
  await reg('import', file);
  fs.unlinkSync(file);
}

/** The same certificate, with properties that a store keeps beside it. */
const withProperties = (certificate, properties) =>
  Object.assign(Object.create(certificate), properties);

async function storeExists(name) {
  const found = await Promise.allSettled(
    [user, machine].map((hive) => reg('query', `${hive}\\${system}\\${name}`)),
  );
  return found.some(({ status }) => status === 'fulfilled');
}

module.exports = {
  fillStores,
  mayChangeStores,
  removeCachedIssuers,
  storeExists,
  underWine,
  wineHelper,
  withProperties,
};
