const assert = require('node:assert/strict');
const {
  authority,
  cli,
  expired,
  fillStores,
  inNode,
  nodeMajor,
  rsaKey,
  temporaryFile,
  withProperties,
} = require('../rig');
const { control, hostileName } = require('../rig/doctor');

describe('win-ca-store list', () => {
  it('prints a table that fits, with accents kept and controls spelt out', async () => {
    const [long, evil] = [
      authority({ name: `Société 日本 ${'x'.repeat(90)}` }),
      authority({ name: hostileName }),
    ];
    await fillStores({
      root: [long, withProperties(authority(expired), { friendlyName: 'Old\x1b[31m' })],
      ca: [evil],
    });
    const { stdout, code } = await cli(['list'], { env: { COLUMNS: '80' } });
    assert.equal(code, 0);
    assert.match(stdout, /^Name +Store +Location +Expires +Status/);
    assert.match(stdout, /^Société 日本 x+… +Root +\w+ +\d{4}-\d\d-\d\d +trusted$/m);
    assert.match(stdout, /^Old\\u001b\[31m +Root .* expired$/m);
    assert.match(stdout, /^Evil .* CA .* not-in-root-store$/m);
    assert.doesNotMatch(stdout, control);
    for (const line of stdout.split('\n'))
      assert.ok(line.replace(/[日本]/g, '..').length <= 80, line);
  });

  it('prints the array of listCertificates as JSON', async () => {
    await fillStores({
      root: [withProperties(authority({ name: hostileName }), { purposes: ['clientAuth'] })],
      ca: [authority()],
    });
    const { stdout } = await cli(['list', '--json', '--store', 'Root', '--purpose', 'clientAuth']);
    const array = await inNode(() =>
      require('win-ca-store/api').listCertificates({ stores: ['Root'], purpose: 'clientAuth' }),
    );
    assert.deepEqual(JSON.parse(stdout), array);
    assert.ok(array.some(({ subject, trusted }) => subject.includes('Evil') && trusted));
    assert.doesNotMatch(stdout, control);
  });

  it('says of a weak root and of a sub-authority in Root what they need @versions', async () => {
    const sub = authority({ name: 'Top' }).intermediate({ name: 'Sub' });
    await fillStores({ root: [authority({ name: 'Weak', key: rsaKey(1024) }), sub] });
    const { stdout } = await cli(['list', '--store', 'Root']);
    assert.match(stdout, /^"Weak" has a 1024-bit key and needs reissuing/m);
    assert.match(stdout, nodeMajor >= 24 ? /^Weak .* weak-key$/m : /^Weak .* trusted$/m);
    assert.match(stdout, /^Sub .* no-trusted-root$/m);
    assert.match(stdout, /^"Sub" is no root, and counts only once its issuer "Top" is trusted/m);
  });

  for (const variable of ['WIN_CA_STORE_FILE', 'SSL_CERT_FILE']) {
    it(`lists the file in ${variable} with no warning, and says if it is not set`, async () => {
      const root = authority();
      await fillStores({ root: [authority()] });
      const env = { [variable]: temporaryFile(root.pem) };
      for (const spelling of [variable, variable.toLowerCase()]) {
        const { code, stdout, stderr } = await cli(['list', '--store', spelling, '--json'], {
          env,
        });
        const entries = JSON.parse(stdout).map(({ pem, store, trusted }) => [pem, store, trusted]);
        assert.deepEqual([code, stderr, entries], [0, '', [[root.pem, variable, true]]]);
      }
      const unset = await cli(['list', '--store', variable]);
      assert.equal(unset.code, 1);
      assert.match(unset.stderr, new RegExp(`${variable} is not set`));
    });
  }

  it('fails for a store that does not exist', async () => {
    const { code, stderr } = await cli(['list', '--store', 'Personal']);
    assert.equal(code, 1);
    assert.match(stderr, /There is no store "Personal"/);
  });
});

describe('win-ca-store export', () => {
  it("writes Windows' roots, and lets no name start a block", async () => {
    const [evil, stray] = [authority({ name: hostileName }), authority()];
    await fillStores({ root: [evil], ca: [stray] });
    const { stdout } = await cli(['export', '--source', 'system']);
    assert.ok(stdout.includes(evil.pem) && !stdout.includes(stray.pem));
    assert.equal(stdout.match(/-----BEGIN/g).length, stdout.match(/-----END/g).length);
    assert.doesNotMatch(stdout, /[^\n -~]/);
  });
});
