const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { authority, copyPackage, expired, fillStores, node, projectRoot } = require('../rig');
const { run, temporaryFile, withProperties } = require('../rig');
const { retired, retiredFlags } = require('../rig/retired');

const selfcheck = (folder = projectRoot, options = {}) =>
  node([...retiredFlags, 'scripts/selfcheck-report.js', folder], options);

describe('selfcheck', () => {
  const storeKeys = () =>
    Promise.all(
      ['HKCU', 'HKLM'].map(async (hive) => {
        const key = `${hive}\\Software\\Microsoft\\SystemCertificates\\Root\\Certificates`;
        return (await run('reg.exe', ['query', key, '/s'])).stdout.match(/\\[0-9A-F]{40}/g);
      }),
    );

  it('passes healthy stores, prints no name or path, and changes nothing', async () => {
    const root = withProperties(authority({ name: 'Secret Corp' }), { friendlyName: 'Secret' });
    const old = authority({ name: 'Secret Past', ...expired });
    await fillStores({
      root: [root, old],
      ca: [root.intermediate()],
      disallowedList: [old.signatureHash.reverse()],
    });
    const before = await storeKeys();
    const env = { WIN_CA_STORE_FILE: temporaryFile('not a certificate') };
    const { code, stdout, stderr } = await selfcheck(projectRoot, { env });
    assert.deepEqual([code, stderr], [0, ''], stdout);
    assert.match(stdout, /\d {2}CA in currentUser\n/);
    assert.match(stdout, /disallowed list: present/);
    assert.match(stdout, /\d {2}in the CA list; Windows: trusted\n/);
    assert.match(stdout, /\d {2}left out as expired; Windows: status 0x1\n/);
    assert.match(stdout, /Faults\n {2}none/);
    assert.doesNotMatch(stdout, /Secret|[0-9A-F]{16}|\\/i);
    assert.deepEqual(await storeKeys(), before);
  });

  it('fails on a list and a property that do not decode', async () => {
    const damaged = retired(authority(), { disabledAt: Buffer.alloc(3) });
    await fillStores({ root: [authority(), damaged], disallowedList: Buffer.from('no list') });
    const { code, stdout } = await selfcheck();
    assert.equal(code, 1, stdout);
    assert.match(stdout, /Faults[^]*ERR_WIN_CA_STORE_\w+: .*disallowed list/);
    assert.match(
      stdout,
      /1 {2}Root, in the addon[^]*Faults[^]*cannot decode a field or a property/,
    );
  });

  it('fails on a package whose CA list has a root that Windows refuses', async () => {
    const old = authority(expired);
    await fillStores({ root: [authority(), old] });
    const folder = copyPackage();
    const api = path.join(folder, 'dist', 'api.js');
    const faulty = `const real = module.exports, extra = ${JSON.stringify(old.pem)};
      module.exports = { ...real, getCACertificates: (source) => [...real.getCACertificates(source), extra] };`;
    fs.appendFileSync(api, `\n${faulty}`);
    const { code, stdout } = await selfcheck(folder);
    assert.equal(code, 1, stdout);
    assert.match(stdout, /1 {2}in the CA list; Windows: status 0x1\n/);
    assert.match(stdout, /Faults[^]*a root that Windows refuses[^]*listing and the CA list differ/);
  });
});
