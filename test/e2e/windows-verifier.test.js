// What Windows' verifier accepts and refuses when OpenSSL lacks an issuer, its limits under load,
// and revocation.
const assert = require('node:assert/strict');
const {
  authority,
  behindAia,
  expired,
  fillStores,
  inNode,
  publish,
  refusal,
  request,
  rsaKey,
} = require('../rig');
const { requestWithoutPackage, serve, temporaryFile, withProperties } = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';

describe("Windows' verifier", () => {
  const refusals = [
    ['an expired leaf', () => ({ leaf: expired }), 'expired'],
    ['an expired issuer', () => ({ middle: expired }), 'expired'],
    ['a leaf for clients only', () => ({ leaf: { purposes: ['clientAuth'] } }), 'wrong-purpose'],
    ['a leaf whose key is not for TLS', () => ({ leaf: { usage: ['cRLSign'] } }), 'wrong-purpose'],
    [
      'an issuer for code signing',
      () => ({ middle: { purposes: ['codeSigning'] } }),
      'wrong-purpose',
    ],
    ['an issuer that is no authority', () => ({ middle: { isCA: false } }), 'cannot-sign'],
    ['an issuer without basic constraints', () => ({ middle: { isCA: undefined } }), 'cannot-sign'],
    ['an issuer for other names', () => ({ middle: { permitted: 'other.test' } }), 'rejected'],
    ['a leaf signed with SHA-1', () => ({ leaf: { digest: 'sha1' } }), 'weak-signature'],
    ['an issuer signed with SHA-1', () => ({ middle: { digest: 'sha1' } }), 'weak-signature'],
    ['an issuer with a 1024-bit key', () => ({ middle: { key: rsaKey(1024) } }), 'weak-key'],
    ['a root that may have no intermediate', () => ({ root: { pathLength: 0 } }), 'rejected'],
    [
      'a root with its purposes switched off',
      () => ({ properties: { purposes: [] } }),
      'wrong-purpose',
    ],
    ['a root that is only in CA', () => ({ place: 'ca' }), 'untrusted-root'],
  ];
  for (const [setting, arrange, reason] of refusals) {
    it(`refuses ${setting}, with Node's code and Windows' reason`, async () => {
      const { place = 'root', properties, ...options } = arrange();
      const root = authority(options.root);
      await fillStores({ [place]: [withProperties(root, properties)] });
      const site = await serve((await behindAia(root, options)).leaf);
      const error = await refusal(site);
      assert.deepEqual(
        [error.code, error.windowsReason],
        [await requestWithoutPackage(site), reason],
      );
      assert.equal(site.requests, 0);
    });
  }

  it('names the issuer that is missing', async () => {
    const unknownRoot = authority({ name: 'Proxy \x1b[31m Röot' });
    await fillStores({ root: [authority()] });
    const error = await refusal(await serve((await behindAia(unknownRoot)).leaf));
    assert.deepEqual([error.code, error.windowsReason], [noIssuer, 'issuer-missing']);
    assert.match(error.issuer, /Röot$/);
    assert.match(
      error.message,
      /^unable to verify the first certificate.*Röot.*Windows cannot find/,
    );
    assert.ok(!error.message.includes('\x1b'));
  });

  it('refuses a forged issuer that has the name of a trusted one', async () => {
    const root = authority({ keyIds: false });
    await fillStores({ root: [root] });
    const forger = authority({ name: root.name, keyIds: false });
    const error = await refusal(
      await serve((await behindAia(forger, { middle: { keyIds: false } })).leaf),
    );
    assert.equal(error.code, noIssuer);
    assert.match(error.windowsReason, /^(bad-signature|issuer-missing)$/);
  });

  it('fetches an issuer under a root of group policy', async () => {
    const root = authority();
    await fillStores({ machinePolicyRoot: [root] });
    assert.equal(await request(await serve((await behindAia(root)).leaf)), 'hello');
  });

  it('does not overrule a weak digest that OpenSSL saw', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const error = await refusal(await serve(root.issue({ digest: 'sha1' })));
    assert.match(error.message, /too weak/);
    assert.equal(error.windowsReason, 'weak-signature');
  });

  it('connects under both of two roots of one name with no key identifiers', async () => {
    const roots = [1, 2].map(() => authority({ name: 'Twice', keyIds: false }));
    await fillStores({ root: roots });
    for (const root of roots)
      assert.equal(await request(await serve(root.issue({ keyIds: false }))), 'hello');
  });

  it("keeps a chain of Node's working where Windows has another issuer of the same name", async () => {
    const plain = { keyIds: false };
    const [own, windows] = [authority(plain), authority(plain)];
    const middle = own.intermediate(plain);
    await fillStores({
      root: [windows],
      ca: [windows.intermediate({ name: middle.name, ...plain })],
    });
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(own.pem) };
    assert.equal(await request(await serve([middle.issue(plain), middle]), { env }), 'hello');
  });

  it('does not let a certificate that Node trusts sign, if OpenSSL would not', async () => {
    const own = authority({
      keyIds: false,
      isCA: undefined,
      usage: undefined,
      hosts: ['a.test'],
    });
    await fillStores({ root: [authority({ name: own.name, keyIds: false })] });
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(own.pem) };
    const site = await serve(own.issue({ keyIds: false }));
    assert.equal(await requestWithoutPackage(site, { env }), 'INVALID_PURPOSE');
    assert.match((await refusal(site, { env })).windowsReason, /^(bad-signature|issuer-missing)$/);
    assert.equal(site.requests, 0);
  });

  it('fetches no issuer for a root that only Node trusts', async () => {
    const own = authority();
    await fillStores({ root: [authority()] });
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(own.pem) };
    assert.equal(await request(await serve((await behindAia(own)).leaf), { env }), noIssuer);
  });

  it('stays off the network with `network: false`', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const { leaf, aia } = await behindAia(root);
    const error = await refusal(await serve(leaf), { install: { network: false } });
    assert.deepEqual([error.code, error.windowsReason, aia.hits], [noIssuer, 'issuer-missing', 0]);
  });

  it('is not asked about a chain of more than 64 certificates', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const { leaf, aia } = await behindAia(root);
    const { key } = authority();
    const padding = Array.from({ length: 64 }, () => authority({ key }));
    const error = await refusal(await serve([leaf, ...padding]));
    assert.deepEqual([error.code, error.windowsReason, aia.hits], [noIssuer, 'too-large', 0]);
    assert.equal(await request(await serve([leaf, ...padding.slice(1)])), 'hello');
  });

  it('shares one verdict among a hundred connections', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const { leaf, aia } = await behindAia(root);
    const { answers, verdicts } = await inNode(
      async ({ port }, { get }) => {
        let verdicts = 0;
        process.stderr.write = (line) => (verdicts += /verdict on/.test(line));
        require('win-ca-store');
        const answers = await Promise.all(
          Array.from({ length: 100 }, () => get(port, { agent: false })),
        );
        return { answers, verdicts };
      },
      await serve(leaf),
      { env: { NODE_DEBUG: 'win-ca-store' } },
    );
    assert.deepEqual([answers, verdicts, aia.hits], [Array(100).fill('hello'), 1, 1]);
  });

  it('gives every verdict, however many wait for a thread', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const verdicts = await inNode(
      ({ pem }) => {
        const { verify } = require('win-ca-store/api');
        // Equal requests share one verification, so each gets a different timeout.
        const ask = (_, index) => verify([pem], { timeout: 50_000 + index });
        return Promise.all(Array.from({ length: 4 + 1024 + 2 }, ask));
      },
      { pem: root.issue().pem },
    );
    const refused = verdicts.filter(({ trusted }) => !trusted);
    assert.deepEqual([verdicts.length, refused], [1030, []]);
  });

  it('blocks no other work while fifty AIA URLs never answer, and then exits', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const lost = root.intermediate();
    const silent = await publish();
    const { key } = lost.issue();
    const sites = [];
    for (let i = 0; i < 50; i++)
      sites.push(await serve(lost.issue({ key, aia: `${silent.url}/${i}` })));
    const healthy = await serve((await behindAia(root)).leaf);
    const asked = async () => {
      while (silent.hits < 50) await new Promise((resolve) => setTimeout(resolve, 20));
    };
    const result = await inNode(
      async ({ ports, healthy }, { ask, get, sleep }) => {
        require('win-ca-store').install({ timeout: 8000 });
        let ended = 0;
        const stuck = ports.map((port) =>
          get(port).catch((error) => (ended++, `${error.code} ${error.windowsReason}`)),
        );
        await ask('asked');
        await sleep(1);
        await require('node:fs/promises').stat(process.execPath);
        await require('node:dns/promises').lookup('localhost');
        const answer = await get(healthy);
        return { answer, endedMeanwhile: ended, errors: [...new Set(await Promise.all(stuck))] };
      },
      { ports: sites.map(({ port }) => port), healthy: healthy.port },
      { actions: { asked } },
    );
    assert.deepEqual([result.answer, result.endedMeanwhile], ['hello', 0]);
    // Real Windows gives up on a URL by itself; Wine does not.
    for (const error of result.errors)
      assert.match(error, new RegExp(`^${noIssuer} (timeout|issuer-missing)$`));
    assert.deepEqual(
      sites.filter(({ requests }) => requests > 0),
      [],
    );
  });
});

describe('revocation', () => {
  /** A server whose leaf has a CRL of its own, in the given state. */
  async function siteWith(state, { viaAia, rootInNode }) {
    const root = authority();
    await fillStores({ root: rootInNode ? [] : [root] });
    const middle = root.intermediate({ crl: (await publish(root.revocationList())).url });
    const list = await publish(null);
    const aia = viaAia ? (await publish(middle.der)).url : undefined;
    const leaf = middle.issue({ aia, crl: state === 'no list' ? undefined : list.url });
    if (state !== 'a list that is gone')
      list.body = middle.revocationList(state === 'revoked' ? [leaf] : []);
    const env = rootInNode ? { NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) } : {};
    return { site: await serve(viaAia ? leaf : [leaf, middle]), list, env };
  }

  const table = [
    ['not revoked', 'hello', 'hello'],
    ['revoked', 'revoked', 'revoked'],
    ['no list', 'hello', 'revocation-unknown'],
    ['a list that is gone', 'hello', 'revocation-unknown'],
  ];
  const paths = {
    'OpenSSL accepts': {},
    'only Windows accepts': { viaAia: true },
    'only Node has the root': { rootInNode: true },
  };
  for (const [path, options] of Object.entries(paths)) {
    for (const [state, ...expected] of table) {
      it(`${path}, ${state}: best-effort gives ${expected[0]}, strict ${expected[1]}`, async () => {
        const outcomes = [];
        // Each check needs new certificates, because Wine caches a revoked one as good.
        for (const revocation of ['best-effort', 'strict']) {
          const { site, env } = await siteWith(state, options);
          const result = await refusal(site, { install: { revocation }, env });
          outcomes.push(result.windowsReason ?? result);
        }
        assert.deepEqual(outcomes, expected);
      });
    }
  }

  it('gives CERT_REVOKED, and fetches no list while it is off', async () => {
    const { site, list } = await siteWith('revoked', {});
    assert.deepEqual([await request(site), list.hits], ['hello', 0]);
    assert.equal(await request(site, { install: { revocation: 'best-effort' } }), 'CERT_REVOKED');
    assert.equal(site.requests, 1);
  });

  it('refuses a revoked intermediate, and names it', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const list = await publish(null);
    const middle = root.intermediate({ crl: list.url });
    list.body = root.revocationList([middle]);
    const leaf = middle.issue({ crl: (await publish(middle.revocationList())).url });
    const error = await refusal(await serve([leaf, middle]), {
      install: { revocation: 'best-effort' },
    });
    assert.equal(error.code, 'CERT_REVOKED');
    assert.ok(error.message.includes(`"CN=${middle.name}" (issuer`));
  });
});
