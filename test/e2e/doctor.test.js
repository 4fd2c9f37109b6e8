const assert = require('node:assert/strict');
const http = require('node:http');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { authority, cli, expired, fillStores, listen, nodeMajor, publish } = require('../rig');
const { rsaKey, selfSigned, serve, serveProxy, serveTls, temporaryFile } = require('../rig');
const { temporaryFolder, toPem, unique, withProperties } = require('../rig');
const { control, doctor, flawlessRoot, hostileName } = require('../rig/doctor');
const { serveStartTls } = require('../rig/plain-servers');

describe('win-ca-store doctor', () => {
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
      const report = await doctor(site);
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

  const refusedAs = async (chain, kind, finding, cause) => {
    const report = await doctor(await serve(chain));
    assert.deepEqual([report.code, report.finding], [1, finding], report.cause);
    assert.match(report.kind, kind);
    assert.match(report.cause, cause);
    return report;
  };
  const noAnchor = /^(untrusted-root|issuer-missing|bad-signature)$/;

  it('tells a root of the same name with another key from a missing one', async () => {
    const old = authority({ name: 'Proxy' });
    const [fresh, plain] = [
      authority({ name: 'Proxy' }),
      authority({ name: 'Proxy', keyIds: false }),
    ];
    await fillStores({ root: [old] });
    for (const chain of [[fresh.issue(), fresh], fresh.issue(), plain.issue({ keyIds: false })]) {
      const cause = /"Proxy" is installed, but its key differs/;
      const { remedy } = await refusedAs(chain, noAnchor, 'root-key-differs', cause);
      assert.ok(remedy.includes(old.thumbprint));
      assert.doesNotMatch(remedy, /remove/i);
    }
  });

  it('does not blame the root for a damaged signature, or an old root of the same name for an expired leaf', async () => {
    const [root, sameName] = [authority({ name: 'Twice' }), authority({ name: 'Twice' })];
    const other = authority();
    await fillStores({ root: [root, sameName, other] });
    await refusedAs(root.issue(expired), /^expired$/, 'expired', /"Server \w+" expired/);
    const leaf = other.issue();
    leaf.der[leaf.der.length - 1] ^= 1;
    leaf.pem = toPem(leaf.der);
    await refusedAs(leaf, /^bad-signature$/, 'bad-signature', /"Server \w+" has a signature/);
  });

  it('says which root to install where Root holds a sub-authority or the leaf', async () => {
    const top = authority({ name: 'Top' });
    const sub = top.intermediate({ name: 'Sub' });
    const leaf = top.issue();
    await fillStores({ root: [sub, leaf] });
    const { remedy } = await refusedAs(
      sub.issue(),
      noAnchor,
      'sub-authority-in-root',
      /"Sub" .* sub-authority/,
    );
    assert.match(remedy, /^Install "Top" in Trusted Root/);
    await refusedAs(leaf, noAnchor, 'server-in-root', /goes on to "Top"/);

    await fillStores({ root: [sub, top] });
    assert.equal((await doctor(await serve(sub.issue()))).code, 0);
  });

  it('finds a root that went into another store, and one that has expired', async () => {
    const [stray, lapsed] = [authority(), authority({ name: 'Lapsed', ...expired })];
    await fillStores({ userPeople: [stray], root: [lapsed] });
    await refusedAs(
      authority({ name: 'Lapsed' }).issue({ keyIds: false }),
      /./,
      'root-key-differs',
      /"Lapsed" is installed/,
    );
    await refusedAs(
      stray.issue(),
      noAnchor,
      'root-in-other-store',
      /Trusted People instead of Root/,
    );
    await refusedAs(lapsed.issue(), /^expired$/, 'expired', /"Lapsed" expired/);
  });

  it('says that a 1024-bit root needs reissuing, also where Node still takes it @versions', async () => {
    const root = authority({ name: 'Weak', key: rsaKey(1024) });
    await fillStores({ root: [root] });
    const { code, kind, cause, notes } = await doctor(await serve(root.issue()));
    const isRefused = nodeMajor >= 24;
    assert.deepEqual([code, kind], isRefused ? [1, 'weak-key'] : [0, 'needs-package']);
    assert.match(isRefused ? cause : notes[0], /^"Weak" has a 1024-bit key and needs reissuing/);
  });

  it('reports an omitted issuer, though Windows keeps the one that it fetched in CA', async () => {
    const root = authority();
    const middle = root.intermediate({ name: 'Middle' });
    await fillStores({ root: [root] });
    // The slow answer also shows that doctor waits for the verdict.
    const aia = http.createServer(async (_, response) => {
      await Promise.all([fillStores({ root: [root], ca: [middle] }), sleep(1000)]);
      response.end(middle.der);
    });
    const site = await serve(
      middle.issue({ aia: `http://127.0.0.1:${await listen(aia)}/${unique()}` }),
    );
    for (const source of ['a download by Windows', 'CA (currentUser)']) {
      const { code, kind, cause, built } = await doctor(site);
      assert.deepEqual([code, kind, built[1].sources], [0, 'needs-package', [source]]);
      assert.match(cause, /does not send its issuer "Middle"/);
    }
  });

  it('names the omitted issuer where a file holds the root, and Windows does not', async () => {
    const root = authority();
    const middle = root.intermediate({ name: 'Middle' });
    await fillStores({});
    const site = await serve(middle.issue({ aia: (await publish(middle.der)).url }));
    const extra = await doctor(site, { NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) });
    assert.deepEqual([extra.code, extra.finding], [1, 'root-only-in-node']);
    assert.match(extra.cause, /does not send its issuer "Middle"/);

    const own = authority();
    const other = own.intermediate();
    const replaced = await doctor(
      await serve(other.issue({ aia: (await publish(other.der)).url })),
      { WIN_CA_STORE_FILE: temporaryFile(own.pem) },
    );
    assert.deepEqual([replaced.code, replaced.kind], [1, 'replaced-by-file']);
  });

  it('names an old protocol version and a STARTTLS port, and follows STARTTLS @versions', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const old = await serveTls(root.issue(), () => {}, {
      minVersion: 'TLSv1',
      maxVersion: 'TLSv1',
    });
    assert.match((await doctor(old)).cause, /nothing newer than TLS 1\.0/);
    const mail = await serveStartTls('smtp', [root.issue(), root]);
    const { finding, remedy } = await doctor(mail);
    assert.equal(finding, 'starttls-port');
    const { code, kind, sent } = await doctor(/doctor (\S+)$/.exec(remedy)[1]);
    assert.deepEqual([code, kind, sent.length], [0, 'needs-package', 2]);
  });

  it('goes through a proxy whose own root only Windows has', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const proxy = await serveProxy({ chain: root.issue() });
    const env = { HTTPS_PROXY: `https://127.0.0.1:${proxy.port}` };
    assert.deepEqual(
      [(await doctor(await serve(root.issue()), env)).code, proxy.tunnels.length],
      [0, 2],
    );
  });

  it("reports npm's cafile and a DER file in NODE_EXTRA_CA_CERTS, and converts that", async () => {
    const [root, extra] = [flawlessRoot(), flawlessRoot()];
    await fillStores({ root: [root] });
    const der = temporaryFile(extra.der, 'extra.cer');
    const npmrc = temporaryFile(`cafile=${temporaryFile(extra.pem, 'own.pem')}\r\n`);
    const env = { NODE_EXTRA_CA_CERTS: der, npm_config_userconfig: npmrc };
    const { code, notes } = await doctor(await serve(root.issue()), env);
    assert.deepEqual([code, notes.length], [0, 2]);
    assert.match(notes[0], /^Node cannot read NODE_EXTRA_CA_CERTS/);
    assert.match(notes[1], /^npm trusts only its cafile .*own\.pem .* npm fails with UNABLE_TO/);

    const cwd = temporaryFolder();
    await cli(/`win-ca-store (.*)`/.exec(notes[0])[1].split(' '), {
      cwd,
      env: { WIN_CA_STORE_FILE: der },
    });
    const mended = await doctor(await serve(extra.issue()), {
      NODE_EXTRA_CA_CERTS: path.join(cwd, 'extra.pem'),
    });
    assert.deepEqual([mended.kind, mended.notes], ['none', []]);
  });

  it('blames the host, not the root, where only Node has the root', async () => {
    const root = authority();
    await fillStores({});
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) };
    assert.equal((await doctor(await serve(root.issue()), env)).kind, 'none');
    assert.equal(
      (await doctor(await serve(root.issue({ hosts: ['other.test'] })), env)).kind,
      'wrong-host',
    );
  });

  it('prints both chains and their sources, and points out a dangerous variable', async () => {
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
    const report = await doctor(site, { HTTPS_PROXY });
    assert.deepEqual(
      [report.code, report.proxy, proxy.tunnels.length],
      [0, `http://127.0.0.1:${proxy.port}`, 2],
    );
    assert.deepEqual(
      [(await doctor(site, { HTTPS_PROXY, NO_PROXY: '127.0.0.1' })).code, proxy.tunnels.length],
      [0, 2],
    );
    const denied = await doctor(site, { HTTPS_PROXY: `127.0.0.1:${proxy.port}` });
    assert.deepEqual([denied.kind, /407/.test(denied.cause)], ['network', true]);
  });
});
