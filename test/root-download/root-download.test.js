// Only the Windows workflow runs this test. It contacts Microsoft, deletes a root from the machine
// and leaves automatic root updates switched on.
const assert = require('node:assert/strict');
const { X509Certificate } = require('node:crypto');
const path = require('node:path');
const tls = require('node:tls');
const { inNode, run, temporaryFolder } = require('../rig');

const policy = 'HKLM\\Software\\Policies\\Microsoft\\SystemCertificates\\AuthRoot';

async function mustRun(command, ...args) {
  const { code, stdout, stderr } = await run(command, args);
  assert.equal(code, 0, `${command} ${args.join(' ')}\n${stdout}${stderr}`);
}

/** The roots that Microsoft's program trusts for servers today, without a condition. */
async function rootsOfProgram() {
  const file = path.join(temporaryFolder(), 'roots.sst');
  await mustRun('certutil.exe', '-generateSSTFromWU', file);
  const list = () =>
    require('win-ca-store/api')
      .listCertificates()
      .filter(({ store, trusted }) => store === 'WIN_CA_STORE_FILE' && trusted);
  return inNode(list, {}, { env: { WIN_CA_STORE_FILE: file } });
}

function chooseRoot(roots) {
  const ofNode = tls.rootCertificates.map((pem) =>
    new X509Certificate(pem).fingerprint.replaceAll(':', ''),
  );
  // Windows has Microsoft's own roots built in.
  return roots.find(
    ({ thumbprint, subject }) => !ofNode.includes(thumbprint) && !/Microsoft/.test(subject),
  );
}

/** GitHub's images are made with every root of the program installed, so one has to go first. */
async function remove({ thumbprint }) {
  for (const hive of ['HKLM', 'HKCU']) {
    for (const store of ['Root', 'AuthRoot', 'CA']) {
      const key = `${hive}\\Software\\Microsoft\\SystemCertificates\\${store}\\Certificates`;
      await run('reg.exe', ['delete', `${key}\\${thumbprint}`, '/f']);
    }
  }
}

// The chain is the root alone, because a server certificate under it would have to come from a
// third party's server.
async function verifyOfflineThenOnline({ pem }, { sleep }) {
  const store = require('win-ca-store/api');
  const verify = async (network) => {
    // The package goes online for a self-signed certificate only if revocation checking is on.
    const options = { network, revocation: 'best-effort', timeout: 60_000 };
    const { reason = 'trusted' } = await store.verify([pem], options);
    // The package promises to see a change to the stores within two seconds.
    await sleep(2000);
    return { reason, inCaList: store.getCACertificates('system').includes(pem) };
  };
  return { offline: await verify(false), online: await verify(true) };
}

describe('roots on demand', function () {
  this.timeout(15 * 60_000);

  it('has Windows fetch a root of its program online, and not offline', async () => {
    assert.equal(
      process.env.WIN_CA_STORE_TEST_ROOT_DOWNLOAD,
      '1',
      'Only the workflow may run this.',
    );
    await mustRun(
      'reg.exe',
      'add',
      policy,
      '/v',
      'DisableRootAutoUpdate',
      '/t',
      'REG_DWORD',
      '/d',
      '0',
      '/f',
    );
    const root = chooseRoot(await rootsOfProgram());
    assert.ok(root, "Node has all the roots of Microsoft's program.");
    await remove(root);

    const { offline, online } = await inNode(verifyOfflineThenOnline, { pem: root.pem });
    const seen = JSON.stringify({ root: root.subject, offline, online });
    assert.deepEqual(offline, { reason: 'untrusted-root', inCaList: false }, seen);
    assert.equal(online.inCaList, true, seen);
    // The key usage of most roots does not allow them to act as a server's certificate.
    assert.match(online.reason, /^(trusted|wrong-purpose)$/, seen);
  });
});
