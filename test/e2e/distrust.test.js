// A chain with a disallowed certificate is refused, wherever Windows records that and whoever
// trusts the root. A "decoy" is an extra certificate with the name and key of a real issuer. A
// server can send one to make Node show a different chain from the one that OpenSSL verified.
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

async function assertDisallowed(site, culprit, options, code = disallowed) {
  const error = await refusal(site, options);
  assert.deepEqual([error.code, error.windowsReason], [code, 'disallowed']);
  assert.ok(error.message.includes(`"CN=${culprit.name}" (issuer`), error.message);
  assert.equal(site.requests, 0);
}

const waysToDisallow = {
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
  for (const [where, disallow] of Object.entries(waysToDisallow)) {
    it(`refuses a leaf, an intermediate and a root of Node's own in ${where}`, async () => {
      const { root, middle, leaf, inNodesTrust } = hierarchy();
      const site = await serve([leaf, middle]);
      for (const culprit of [leaf, middle]) {
        await fillStores({ root: [root], ...disallow(culprit) });
        await assertDisallowed(site, culprit);
      }
      await fillStores(disallow(root));
      await assertDisallowed(site, root, inNodesTrust);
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
    await assertDisallowed(
      await serve([leaf, middle]),
      root,
      {},
      'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
    );
  });

  it('refuses a disallowed issuer that Windows fetched', async () => {
    const { root, middle } = hierarchy();
    await fillStores({ root: [root], disallowedList: [middle.keyHash] });
    const site = await serve(middle.issue({ aia: (await publish(middle.der)).url }));
    await assertDisallowed(site, middle, {}, 'UNABLE_TO_VERIFY_LEAF_SIGNATURE');
  });

  it('takes a root that Node bundles out of the CA list', async () => {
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

  it('finds a disallowed intermediate behind an expired decoy @versions', async () => {
    const { root, middle, leaf } = hierarchy();
    await fillStores({ root: [root], disallowed: [middle] });
    const decoy = root.intermediate({ ...middle.nameAndKey, ...expired });
    await assertDisallowed(await serve([leaf, decoy, middle]), middle);
  });

  it("finds a disallowed root of Node's behind a forged decoy", async () => {
    const { root, middle, leaf, inNodesTrust } = hierarchy();
    const trustedRoot = authority();
    await fillStores({ root: [trustedRoot], disallowed: [root] });
    const decoy = authority({ name: trustedRoot.name }).intermediate({
      ...root.nameAndKey,
      keyIds: false,
    });
    await assertDisallowed(await serve([leaf, middle, decoy]), root, inNodesTrust);
  });

  it("finds a disallowed root of Node's behind a whole path of decoys @versions", async () => {
    const { root, inNodesTrust } = hierarchy();
    const trustedRoot = authority();
    await fillStores({ root: [trustedRoot], disallowed: [root] });
    const notACa = trustedRoot.issue({ usage: undefined });
    await assertDisallowed(
      await serve([root.issue(), notACa.intermediate(root.nameAndKey), notACa]),
      root,
      inNodesTrust,
    );
  });

  it('recognises a disallowed certificate that has a different signature', async () => {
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
    await assertDisallowed(await serve([second.issue(), second]), second);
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
