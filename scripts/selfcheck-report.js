// The body of `npm run selfcheck`, which runs in Windows Node. People paste its report into public
// bug reports, so it has counts only, and no certificate's name and no path.
const { spawnSync } = require('node:child_process');
const { X509Certificate } = require('node:crypto');
const os = require('node:os');
const path = require('node:path');
const { setImmediate: nextTurn } = require('node:timers/promises');
const { prebuildFile } = require('./lib/prebuilds');
const { main } = require('./lib/shell');

/** @typedef {import('../lib/types').StoreCertificate} StoreCertificate */
/** @typedef {import('../lib/store/facts').ChainReport} ChainReport */

const folder = path.resolve(process.argv[2] ?? '');
/** @type {string[]} */
const faults = [];

/**
 * Records an error or a warning. A message that may hold a path is reduced to its code.
 * @param {{ code?: string, message: string }} error
 */
function noteError({ code, message }) {
  const kind = code ?? 'Error';
  faults.push(/[\\/]/.test(message) ? kind : `${kind}: ${message}`);
}

/** @param {string[]} lines */
function counted(lines) {
  return [...new Set(lines)]
    .sort()
    .map((line) => `${String(lines.filter((each) => each === line).length).padStart(6)}  ${line}`);
}

/**
 * @param {string} title
 * @param {string[]} lines
 */
function section(title, lines) {
  console.log(['', title, ...(lines.length > 0 ? counted(lines) : ['  none'])].join('\n'));
}

/** @param {StoreCertificate} entry */
function nodeParses({ pem }) {
  try {
    return Boolean(new X509Certificate(pem));
  } catch {
    return false;
  }
}

/** Only whether the list exists: the package itself warns if it cannot decode it. */
function hasDisallowedList() {
  const key = 'HKLM\\SOFTWARE\\Microsoft\\SystemCertificates\\AuthRoot\\AutoUpdate';
  const reg = path.join(process.env.SystemRoot ?? '', 'System32', 'reg.exe');
  return (
    spawnSync(reg, ['query', key, '/v', 'DisallowedCertEncodedCtl'], { stdio: 'ignore' }).status ===
    0
  );
}

/**
 * Calls the addon directly, because `verify` would apply our own policy on top of Windows' answer.
 * @returns {(pem: string) => Promise<ChainReport>} Builds a chain offline. Await each call.
 */
function openChainEngine() {
  /** @type {any} */
  const module = { exports: {} };
  process.dlopen(module, path.toNamespacedPath(path.join(folder, prebuildFile(process.arch))));
  /** @type {() => void} */
  let onDone;
  module.exports.listen(() => onDone());
  return async (pem) => {
    const certificates = [Buffer.from(pem.replace(/-----.*-----/g, ''), 'base64')];
    /** @type {import('../lib/store/windows/addon').ChainRequest} */
    const request = { certificates, anchors: [], network: false, revocation: false, urlTimeout: 0 };
    const take = module.exports.beginBuildChain(0, request);
    await new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => reject(new Error("Windows' chain engine does not answer.")),
        60_000,
      );
      onDone = () => resolve(clearTimeout(timer));
    });
    return take();
  };
}

/**
 * @param {StoreCertificate[]} roots
 * @param {Set<string>} caList What getCACertificates('system') returned.
 */
async function compareRoots(roots, caList) {
  const ask = openChainEngine();
  const rows = [];
  for (const pem of new Set(roots.map((root) => root.pem))) {
    const copies = roots.filter((root) => root.pem === pem);
    const { status, error, elements } = await ask(pem);
    const built = !error && elements?.length > 0;
    const windows = !built
      ? 'no chain'
      : status === 0
        ? 'trusted'
        : `status 0x${status.toString(16)}`;
    const onlyUserPolicy = copies.every(({ location }) => location === 'currentUserPolicy');
    const ours = !caList.has(pem)
      ? `left out as ${copies[0]?.reason}`
      : `in the CA list${onlyUserPolicy ? " from the user's group policy, a known limit" : ''}`;
    rows.push(`${ours}; Windows: ${windows}`);
    if (caList.has(pem) && windows !== 'trusted' && !onlyUserPolicy) {
      faults.push('The CA list has a root that Windows refuses.');
    }
  }
  section("Roots, beside Windows' offline verdict", rows);
}

async function check() {
  /** @type {typeof import('../lib/api')} */
  const store = require(path.join(folder, 'dist', 'api.js'));
  const entries = store.listCertificates();
  section(
    'Entries',
    entries.map((entry) => `${entry.store} in ${entry.location}`),
  );
  console.log(`\nMicrosoft's disallowed list: ${hasDisallowedList() ? 'present' : 'not found'}`);

  const unreadable = entries.filter(({ reason }) => reason === 'unreadable');
  section(
    'Entries that do not decode',
    unreadable.map((entry) => `${entry.store}, in ${nodeParses(entry) ? 'the addon' : 'Node'}`),
  );
  // Stores do hold old certificates that OpenSSL refuses. That is no fault of ours.
  if (unreadable.some(nodeParses)) faults.push('The addon cannot decode a field or a property.');

  const caList = new Set(store.getCACertificates('system'));
  const listed = new Set(entries.filter(({ trusted }) => trusted).map(({ pem }) => pem));
  if (listed.size !== caList.size || [...listed].some((pem) => !caList.has(pem))) {
    faults.push('The listing and the CA list differ.');
  }
  await compareRoots(
    entries.filter((entry) => entry.store === 'Root'),
    caList,
  );

  // Warns if this Node lacks something that connections need.
  store.install({ network: false });
  const [first] = caList;
  if (!first) return void faults.push('No root is trusted.');
  const verdict = await store.verify([first], { network: false });
  if (!verdict.trusted && ['failed', 'timeout'].includes(verdict.reason)) {
    faults.push(`verify() reaches no verdict: ${verdict.reason}.`);
  }
}

main(async () => {
  // These variables would replace the stores, or add to them.
  delete process.env.WIN_CA_STORE_FILE;
  delete process.env.SSL_CERT_FILE;
  process.removeAllListeners('warning').on('warning', noteError);

  const { version } = require(path.join(folder, 'package.json'));
  const system = `Windows ${os.release()}${process.env.WINECONFIGDIR ? ' (Wine)' : ''}`;
  console.log(`win-ca-store ${version}, Node ${process.versions.node}, ${process.arch}, ${system}`);
  await check().catch(noteError);
  // Warnings are emitted a tick later.
  await nextTurn();
  section('Faults', faults);
  return faults.length > 0 ? 1 : 0;
});
