const assert = require('node:assert/strict');
const {
  authority,
  cli,
  expired,
  fillStores,
  inNode,
  publish,
  selfSigned,
  serve,
} = require('../rig');
const { serveProxy, serveTls, temporaryFile, withProperties } = require('../rig');

const hostileName = 'Evil \x1b[2J\x9b\u202e\n-----BEGIN CERTIFICATE-----';
// eslint-disable-next-line no-control-regex
const control = /[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x9f\u202e]/;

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

describe('win-ca-store doctor', () => {
  const examine = async ({ port }, env) => {
    const { stdout, code } = await cli(['doctor', `127.0.0.1:${port}`, '--json'], { env });
    return { ...JSON.parse(stdout), code };
  };

  const cases = [
    ['needs-package', /Node alone lacks/, (root) => ({ root: [root], sends: root.issue() })],
    [
      'root-in-ca-store',
      /CA store .* instead of Root/,
      (root) => ({ ca: [root], sends: root.issue() }),
    ],
    [
      'wrong-purpose',
      /switched off for "Root/,
      (root) => ({ root: [withProperties(root, { purposes: [] })], sends: root.issue() }),
    ],
    [
      'expired',
      /"Server \w+" expired on \d{4}/,
      (root) => ({ root: [root], sends: root.issue(expired) }),
    ],
    [
      'disallowed',
      /"Root \w+" is disallowed/,
      (root) => ({ root: [root], disallowed: [root], sends: root.issue() }),
    ],
    [
      'issuer-missing',
      /"Intermediate \w+" is missing/,
      (root) => ({ root: [root], sends: root.intermediate().issue() }),
    ],
    ['untrusted-root', /"Root \w+" is not trusted/, (root) => ({ sends: [root.issue(), root] })],
    [
      'wrong-host',
      /DNS:other.test, not 127.0.0.1/,
      (root) => ({ root: [root], sends: root.issue({ hosts: ['other.test'] }) }),
    ],
  ];
  for (const [kind, cause, arrange] of cases) {
    it(`diagnoses ${kind}, and sends no data`, async () => {
      const { sends, ...stores } = arrange(authority());
      await fillStores(stores);
      const site = await serveTls(sends, () => {});
      const report = await examine(site);
      const fine = kind === 'needs-package';
      assert.deepEqual(
        [report.kind, report.code, report.nodeAlone.accepted, report.withPackage.accepted],
        [kind, fine ? 0 : 1, false, fine],
      );
      assert.match(report.cause, cause);
      assert.ok(report.remedy.length > 10);
      assert.equal(site.received, 0);
    });
  }

  it('blames the host, not the root, where only Node has the root', async () => {
    const root = authority();
    await fillStores({});
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) };
    assert.equal((await examine(await serve(root.issue()), env)).kind, 'none');
    assert.equal(
      (await examine(await serve(root.issue({ hosts: ['other.test'] })), env)).kind,
      'wrong-host',
    );
  });

  it('draws both chains and their sources, and points out a dangerous variable', async () => {
    const root = authority({ name: 'Röot' });
    const middle = root.intermediate({ name: 'Middle' });
    await fillStores({ machineRoot: [root] });
    const { port } = await serve(
      middle.issue({ name: hostileName, aia: (await publish(middle.der)).url }),
    );
    const env = { NODE_TLS_REJECT_UNAUTHORIZED: '0', NODE_OPTIONS: '-r win-ca-store' };
    const { stdout } = await cli(['doctor', `https://127.0.0.1:${port}/path`], { env });
    assert.match(
      stdout,
      /The server sent\n {2}Evil.*from the server\)\n {2}└─ Middle {2}\(not in this chain\)/,
    );
    assert.match(
      stdout,
      /Windows built\n.*\n.*└─ Middle.*a download by Windows\)\n.*└─ Röot.*from Root \(localMachine\)/,
    );
    assert.match(
      stdout,
      /Node alone: +refuses \(UNABLE_TO_VERIFY_LEAF_SIGNATURE\)\nNode with win-ca-store: +accepts/,
    );
    assert.match(stdout, /NODE_TLS_REJECT_UNAUTHORIZED=0 is set/);
    assert.doesNotMatch(stdout, control);
  });

  it('honours HTTPS_PROXY and NO_PROXY, and shows no password', async () => {
    const leaf = selfSigned();
    await fillStores({ root: [leaf] });
    const [site, proxy] = [await serve(leaf), await serveProxy({ credentials: 'me:s3cr@t' })];
    const HTTPS_PROXY = `http://me:s3cr%40t@127.0.0.1:${proxy.port}`;
    const report = await examine(site, { HTTPS_PROXY });
    assert.deepEqual(
      [report.code, report.proxy, proxy.tunnels.length],
      [0, `http://127.0.0.1:${proxy.port}`, 2],
    );
    assert.deepEqual(
      [(await examine(site, { HTTPS_PROXY, NO_PROXY: '127.0.0.1' })).code, proxy.tunnels.length],
      [0, 2],
    );
    const denied = await examine(site, { HTTPS_PROXY: `127.0.0.1:${proxy.port}` });
    assert.deepEqual([denied.kind, /407/.test(denied.cause)], ['network', true]);
  });
});
