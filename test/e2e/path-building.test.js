// A server may send more than its chain, and the path must be found as a browser finds it.
const assert = require('node:assert/strict');
const { authority, expired, fillStores, inNode, publish, reasonsAt, serve } = require('../rig');
const { cli, temporaryFile, toPem } = require('../rig');
const { doctor } = require('../rig/doctor');

function withBrokenSignature(certificate) {
  const der = Buffer.from(certificate.der);
  der[der.length - 1] ^= 1;
  return { pem: toPem(der) };
}

const permutations = (items) =>
  items.length === 0
    ? [[]]
    : items.flatMap((item, index) =>
        permutations(items.toSpliced(index, 1)).map((rest) => [item, ...rest]),
      );

describe('path building @versions', () => {
  let root, middle, decoy;
  beforeEach(async () => {
    root = authority();
    middle = root.intermediate();
    decoy = authority().intermediate(middle.nameAndKey);
    await fillStores({ root: [root] });
  });

  it('gets past a decoy and a constrained copy of the issuer, in every order', async () => {
    const constrained = root.intermediate({ ...middle.nameAndKey, permitted: 'other.test' });
    const leaf = middle.issue();
    const orders = permutations([decoy, middle, constrained]);
    const sites = await Promise.all(orders.map((issuers) => serve([leaf, ...issuers])));
    assert.deepEqual(await reasonsAt(sites), Array(6).fill('hello'));
  });

  it('gets past a decoy among 40 unrelated certificates', async () => {
    const { key } = authority();
    const unrelated = Array.from({ length: 40 }, () => authority({ key }));
    const site = await serve([middle.issue(), decoy, middle, ...unrelated]);
    assert.deepEqual(await reasonsAt([site]), ['hello']);
  });

  it('gets past copies of two issuers with broken signatures, in every order', async () => {
    const lower = middle.intermediate();
    const leaf = lower.issue();
    const orders = permutations([lower, middle, ...[lower, middle].map(withBrokenSignature)]);
    const sites = await Promise.all(orders.map((issuers) => serve([leaf, ...issuers])));
    assert.deepEqual(await reasonsAt(sites), Array(24).fill('hello'));
  });

  it('refuses where every copy of the issuer is faulty', async () => {
    const constrained = root.intermediate({ ...middle.nameAndKey, permitted: 'other.test' });
    const site = await serve([middle.issue(), constrained, decoy]);
    assert.deepEqual([await reasonsAt([site]), site.requests], [['rejected'], 0]);
  });

  it('downloads nothing where the server has sent a good path', async () => {
    const aia = await publish(null);
    const lure = authority().intermediate({ ...middle.nameAndKey, aia: aia.url });
    const site = await serve([middle.issue({ aia: aia.url }), lure, middle]);
    assert.deepEqual([await reasonsAt([site]), aia.hits], [['hello'], 0]);
  });

  it('makes a bounded number of attempts, however many issuers the server offers', async () => {
    const stranger = authority();
    const issuers = Array.from({ length: 60 }, () =>
      stranger.intermediate({ ...middle.nameAndKey, ...expired }),
    );
    const seen = await inNode(
      async (pems) => {
        const calls = { offline: 0, online: 0 };
        const { dlopen } = process;
        process.dlopen = (module, file) => {
          dlopen(module, file);
          const addon = module.exports;
          const buildChain = (id, request) => {
            calls[request.network ? 'online' : 'offline']++;
            return addon.beginBuildChain(id, request);
          };
          const bound = (name) => (addon[name].bind ? addon[name].bind(addon) : addon[name]);
          module.exports = new Proxy(
            {},
            { get: (_, name) => (name === 'beginBuildChain' ? buildChain : bound(name)) },
          );
        };
        const { reason } = await require('win-ca-store/api').verify(pems, { timeout: 50_000 });
        return { reason, ...calls };
      },
      [middle.issue(), ...issuers].map(({ pem }) => pem),
    );
    assert.deepEqual(seen, { reason: 'issuer-missing', offline: 16, online: 8 });
  });
});

describe("a rollover certificate, with its root's name and a new key @versions", () => {
  let root, rollover, site;
  beforeEach(async () => {
    root = authority();
    rollover = root.intermediate({ name: root.name });
    site = await serve(rollover.issue());
  });
  const systemCAs = (options) =>
    inNode(() => require('win-ca-store').getCACertificates('system'), {}, options);

  it('is an intermediate, in the CA list and in bundles', async () => {
    await fillStores({ root: [root], ca: [rollover] });
    const ca = await systemCAs();
    assert.ok(ca.indexOf(root.pem) >= 0 && ca.indexOf(root.pem) < ca.indexOf(rollover.pem));
    assert.ok((await cli(['export'])).stdout.includes(rollover.pem));
    assert.deepEqual(await reasonsAt([site], { options: { ca } }), ['hello']);
    assert.deepEqual(await reasonsAt([site]), ['hello']);
  });

  it('is told from a root whose authority key identifier is wrong', async () => {
    const odd = root.intermediate({ name: root.name, key: root.key });
    await fillStores({ root: [odd] });
    assert.deepEqual(await systemCAs(), [odd.pem]);
  });

  it('anchors nothing without that root, even in Root, and doctor asks for the root', async () => {
    const findings = { ca: 'issuer-missing', root: 'sub-authority-in-root' };
    for (const [place, finding] of Object.entries(findings)) {
      await fillStores({ [place]: [rollover] });
      assert.ok(!(await systemCAs()).includes(rollover.pem));
      const report = await doctor(site);
      assert.deepEqual([report.trusted, report.finding], [false, finding]);
    }
  });

  it("keeps its root's constraints under `allowPartialTrustChain`", async () => {
    const constrained = authority({ permitted: 'corp.test' });
    const next = constrained.intermediate({ name: constrained.name });
    await fillStores({ ca: [next] });
    const [reason] = await reasonsAt([await serve(next.issue())], {
      options: { allowPartialTrustChain: true },
      env: { WIN_CA_STORE_FILE: temporaryFile(constrained.pem) },
    });
    assert.equal(reason, 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
  });
});
