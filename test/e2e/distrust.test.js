const assert = require('node:assert/strict');
const { X509Certificate } = require('node:crypto');
const tls = require('node:tls');
const {
  authority,
  ecKey,
  expired,
  fillStores,
  inNode,
  publish,
  refusal,
  request,
} = require('../rig');
const { serve, temporaryFile, toPem } = require('../rig');

const disallowed = 'ERR_WIN_CA_STORE_DISALLOWED';

async function assertBanned(site, culprit, options, code = disallowed) {
  const error = await refusal(site, options);
  assert.deepEqual([error.code, error.windowsReason], [code, 'disallowed']);
  assert.ok(error.message.includes(`"CN=${culprit.name}" (issuer`), error.message);
  assert.equal(site.requests, 0);
}

const bans = {
  "the user's Disallowed store": (certificate) => ({ disallowed: [certificate] }),
  "the machine's Disallowed store": (certificate) => ({ machineDisallowed: [certificate] }),
  "group policy's Disallowed store": (certificate) => ({ policyDisallowed: [certificate] }),
  'a trust list inside the Disallowed store': ({ signatureHash }) => ({
    disallowedStoreLists: [[authority().keyHash], [signatureHash]],
  }),
  'the disallowed list, by key': ({ keyHash }) => ({ disallowedList: [keyHash] }),
  'the disallowed list, by signature hash': ({ signatureHash }) => ({
    disallowedList: [signatureHash],
  }),
};

function hierarchy() {
  const root = authority();
  const middle = root.intermediate();
  return {
    root,
    middle,
    leaf: middle.issue(),
    inNodesTrust: { env: { NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) } },
  };
}

describe('distrust', () => {
  for (const [where, ban] of Object.entries(bans)) {
    it(`refuses a leaf, an intermediate and a root of Node's own in ${where}`, async () => {
      const { root, middle, leaf, inNodesTrust } = hierarchy();
      const site = await serve([leaf, middle]);
      for (const culprit of [leaf, middle]) {
        await fillStores({ root: [root], ...ban(culprit) });
        await assertBanned(site, culprit);
      }
      await fillStores(ban(root));
      await assertBanned(site, root, inNodesTrust);
    });
  }

  it('leaves other chains alone', async () => {
    const { root, middle, leaf } = hierarchy();
    await fillStores({
      root: [root],
      disallowed: [middle.issue()],
      disallowedList: [authority().keyHash],
    });
    assert.equal(await request(await serve([leaf, middle])), 'hello');
  });

  it("names a disallowed root of Windows', and keeps Node's code", async () => {
    const { root, middle, leaf } = hierarchy();
    await fillStores({ root: [root], disallowed: [root] });
    await assertBanned(await serve([leaf, middle]), root, {}, 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY');
  });

  it('refuses a disallowed issuer that Windows fetched', async () => {
    const { root, middle } = hierarchy();
    await fillStores({ root: [root], disallowedList: [middle.keyHash] });
    const site = await serve(middle.issue({ aia: (await publish(middle.der)).url }));
    await assertBanned(site, middle, {}, 'UNABLE_TO_VERIFY_LEAF_SIGNATURE');
  });

  it('takes a root that Node bundles out of the array', async () => {
    const { raw, fingerprint } = new X509Certificate(tls.rootCertificates[0]);
    const hasIt = () =>
      inNode(({ pem }) => require('win-ca-store').getCACertificates().includes(pem), {
        pem: toPem(raw),
      });
    await fillStores({});
    assert.equal(await hasIt(), true);
    await fillStores({ disallowed: [{ der: raw, thumbprint: fingerprint.replaceAll(':', '') }] });
    assert.equal(await hasIt(), false);
  });

  it('shows in `authorized` under `rejectUnauthorized: false`, also when resumed @versions', async () => {
    const { root, middle, leaf } = hierarchy();
    await fillStores({ root: [root], disallowed: [middle] });
    const seen = await inNode(
      async ({ port }, { host, overSocket }) => {
        require('win-ca-store');
        const results = [];
        let session;
        for (let i = 0; i < 2; i++) {
          const socket = require('node:tls').connect({
            host,
            port,
            session,
            rejectUnauthorized: false,
          });
          socket.on('session', (ticket) => (session = ticket));
          results.push([await overSocket(socket), socket.authorized, socket.authorizationError]);
        }
        return results;
      },
      await serve([leaf, middle]),
    );
    assert.deepEqual(seen, Array(2).fill(['hello', false, disallowed]));
  });

  it('does not apply to a caller with its own `ca`', async () => {
    const { root, middle, leaf } = hierarchy();
    await fillStores({ disallowed: [middle] });
    assert.equal(
      await request(await serve([leaf, middle]), { options: { ca: root.pem } }),
      'hello',
    );
  });

  it('sees past an expired decoy that hides a disallowed intermediate @versions', async () => {
    const { root, middle, leaf } = hierarchy();
    await fillStores({ root: [root], disallowed: [middle] });
    const decoy = root.intermediate({ ...middle.nameAndKey, ...expired });
    await assertBanned(await serve([leaf, decoy, middle]), middle);
  });

  it("sees past a forged decoy that hides a disallowed root of Node's", async () => {
    const { root, middle, leaf, inNodesTrust } = hierarchy();
    const innocent = authority();
    await fillStores({ root: [innocent], disallowed: [root] });
    const decoy = authority({ name: innocent.name }).intermediate({
      ...root.nameAndKey,
      keyIds: false,
    });
    await assertBanned(await serve([leaf, middle, decoy]), root, inNodesTrust);
  });

  it("sees past a whole path of decoys that hides a disallowed root of Node's @versions", async () => {
    const { root, inNodesTrust } = hierarchy();
    const innocent = authority();
    await fillStores({ root: [innocent], disallowed: [root] });
    const nobody = innocent.issue({ usage: undefined });
    await assertBanned(
      await serve([root.issue(), nobody.intermediate(root.nameAndKey), nobody]),
      root,
      inNodesTrust,
    );
  });

  it('knows a disallowed certificate under another signature', async () => {
    // ECDSA signs differently each time, and anyone can turn one signature into a second.
    const root = authority({ key: ecKey() });
    const first = root.intermediate();
    const second = root.intermediate({
      ...first.nameAndKey,
      serial: first.serial,
      ...first.validity,
    });
    assert.ok(first.signedPart.equals(second.signedPart) && first.thumbprint !== second.thumbprint);
    await fillStores({ root: [root], disallowed: [first] });
    await assertBanned(await serve([second.issue(), second]), second);
  });

  it('connects past a disallowed cross-certificate that the chain does not need @versions', async () => {
    const { root, middle, leaf } = hierarchy();
    const cross = authority().intermediate(root.nameAndKey);
    await fillStores({ root: [root], disallowed: [cross] });
    const site = await serve([leaf, middle, cross]);
    const seen = await inNode(async ({ port }, { host, overSocket }) => {
      require('win-ca-store');
      const socket = require('node:tls').connect(port, host);
      await require('node:events').once(socket, 'secureConnect');
      return [socket.getPeerCertificate().subject.CN, await overSocket(socket)];
    }, site);
    assert.deepEqual(seen, [leaf.name, 'hello']);
  });
});
