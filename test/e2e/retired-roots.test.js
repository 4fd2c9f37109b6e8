// Microsoft retires a root by setting properties on its store entry. These tests follow each
// property from the store, through the addon, to the CA list and to a connection.
const assert = require('node:assert/strict');
const { AsnConvert } = require('@peculiar/asn1-schema');
const x509 = require('@peculiar/asn1-x509');
const { authority, fillStores, inDays, inNode, reuseKeys, serve } = require('../rig');
const { behindAia, closeServers, publish, serveTls } = require('../rig');
const { retired, retiredFlags } = require('../rig/retired');

const [past, future] = [inDays(-5), inDays(5)];
const empty = Buffer.alloc(0);
const onlyLocalhost = new x509.NameConstraints({
  permittedSubtrees: new x509.GeneralSubtrees([
    new x509.GeneralSubtree({ base: new x509.GeneralName({ dNSName: 'localhost' }) }),
  ]),
});

const trusted = { listed: undefined, connection: 'hello' };
const disabled = { listed: 'disabled', connection: 'disabled' };
const tooNew = { listed: 'distrusted-after-date', connection: 'distrusted-after-date' };
const unreadable = { listed: 'unreadable', connection: 'unreadable' };

// The server's certificate is a day old, unless `issued` says otherwise.
const cases = {
  'no limit': [{}, trusted],
  'a disable date in the past': [{ disabledAt: past }, disabled],
  'a disable date in the future': [{ disabledAt: future }, trusted],
  'an empty disable date': [{ disabledAt: empty }, disabled],
  'a disable date that is no date': [{ disabledAt: Buffer.alloc(3) }, unreadable],
  'servers among its disabled purposes': [
    { disabledPurposes: ['codeSigning', 'serverAuth'] },
    disabled,
  ],
  'only code signing disabled': [{ disabledPurposes: ['codeSigning'] }, trusted],
  'disabled purposes that do not decode': [{ disabledPurposes: Buffer.of(1, 2, 3) }, unreadable],
  'a not-before date in the past': [{ notBefore: past }, tooNew],
  'a not-before date in the future': [{ notBefore: future }, trusted],
  'a not-before date that the server predates': [
    { notBefore: past },
    { ...tooNew, connection: 'hello' },
    { issued: inDays(-10) },
  ],
  'a not-before date for servers': [{ notBefore: past, notBeforePurposes: ['serverAuth'] }, tooNew],
  'a not-before date for code signing': [
    { notBefore: past, notBeforePurposes: ['codeSigning'] },
    trusted,
  ],
  'name constraints that the server meets': [
    { nameConstraints: Buffer.from(AsnConvert.serialize(onlyLocalhost)) },
    { listed: 'name-constrained', connection: 'hello' },
  ],
  'a disable date in the past, and a copy without properties in another location': [
    { disabledAt: past },
    disabled,
    { plainCopyIn: 'userPolicyRoot' },
  ],
  "a disable date in the past, and such a copy in the machine's group policy": [
    { disabledAt: past },
    disabled,
    { plainCopyIn: 'machinePolicyRoot' },
  ],
  'a not-before date in the past, and such a copy': [
    { notBefore: past },
    tooNew,
    { plainCopyIn: 'userPolicyRoot' },
  ],
};

async function observe({ subjects }, { get }) {
  const store = require('win-ca-store');
  const caList = store.getCACertificates('system');
  const listing = store.listCertificates({ stores: ['Root'] });
  const seen = {};
  for (const { name, pem, port } of subjects) {
    seen[name] = {
      inCAList: caList.includes(pem),
      reasons: listing.filter((entry) => entry.pem === pem).map(({ reason }) => reason ?? 'none'),
      connection: await get(port, { servername: 'localhost' }).catch(
        (error) => error.windowsReason ?? error.code,
      ),
    };
  }
  return seen;
}

describe("a root with Microsoft's properties", () => {
  let seen;

  before(async () => {
    const stores = { machineRoot: [] };
    const subjects = [];
    for (const [name, [limits, , { issued, plainCopyIn } = {}]] of Object.entries(cases)) {
      // Names and key identifiers keep the cases apart, so they can all have the same two keys.
      reuseKeys(true);
      const root = authority({ notBefore: inDays(-20) });
      stores.machineRoot.push(retired(root, limits));
      if (plainCopyIn) (stores[plainCopyIn] ??= []).push(root);
      const { port } = await serve(root.issue({ hosts: ['localhost'], notBefore: issued }));
      subjects.push({ name, pem: root.pem, port });
    }
    reuseKeys(false);
    await fillStores(stores);
    seen = await inNode(observe, { subjects }, { flags: retiredFlags });
    closeServers();
  });

  for (const [name, [, { listed, connection }]] of Object.entries(cases)) {
    const outcome = connection === 'hello' ? 'connects' : `is refused as ${connection}`;
    it(`${name}: is ${listed ? 'not ' : ''}in the CA list, and ${outcome}`, () => {
      const { reasons, ...rest } = seen[name];
      assert.deepEqual(
        { ...rest, reasons: [...new Set(reasons)] },
        { inCAList: !listed, connection, reasons: [listed ?? 'none'] },
      );
    });
  }
});

describe('a root that Microsoft disabled', () => {
  // Windows marks such a chain as revoked. Wine's engine does so only for a revocation list.
  it('is reported as disabled, where the chain engine says revoked', async () => {
    const roots = [authority(), retired(authority(), { disabledAt: past })];
    await fillStores({ machineRoot: roots });
    const chains = [];
    for (const root of roots) {
      const list = await publish();
      const leaf = root.issue({ crl: list.url });
      list.body = root.revocationList([leaf]);
      chains.push([leaf.pem]);
    }
    const reasons = await inNode(
      async ({ chains }) => {
        const { verify } = require('win-ca-store/api');
        const verdicts = chains.map((chain) => verify(chain, { revocation: 'best-effort' }));
        return (await Promise.all(verdicts)).map(({ reason }) => reason);
      },
      { chains },
      { flags: retiredFlags },
    );
    assert.deepEqual(reasons, ['revoked', 'disabled']);
  });

  it('ends a connection and its session, though group policy has a copy without properties', async () => {
    const root = authority();
    await fillStores({ machineRoot: [root], userPolicyRoot: [root] });
    const site = await serveTls((await behindAia(root)).leaf, () => {}, { maxVersion: 'TLSv1.2' });
    const disable = () =>
      fillStores({ machineRoot: [retired(root, { disabledAt: past })], userPolicyRoot: [root] });
    const reasons = await inNode(
      async ({ port }, { ask, host, sleep }) => {
        const { once } = require('node:events');
        const { connect, onChange } = require('win-ca-store/api');
        const first = connect({ host, port });
        await once(first, 'secureConnect');
        const closed = once(first, 'error').then(([error]) => error.windowsReason);
        const session = first.getSession();
        await Promise.all([new Promise(onChange), ask('disable')]);
        const second = connect({ host, port, session });
        const resumed = once(second, 'secureConnect').then(
          () => 'connected',
          (error) => error.windowsReason,
        );
        const reasons = [
          await resumed,
          await Promise.race([closed, sleep(15_000, 'open', { ref: false })]),
        ];
        [first, second].forEach((socket) => socket.destroy());
        return reasons;
      },
      site,
      { flags: retiredFlags, actions: { disable } },
    );
    assert.deepEqual(reasons, ['disabled', 'disabled']);
  });
});
