// Windows' CAs are added to a context once, before its first ClientHello.
const assert = require('node:assert/strict');
const { generateKeyPairSync } = require('node:crypto');
const { authority, ecKey, expired, fillStores, inNode, nodeMajor, refusal } = require('../rig');
const { pfx, request, rsaKey, selfSigned, serve, temporaryFile, unique } = require('../rig');

const inNodesTrust = ({ pem }) => ({ env: { NODE_EXTRA_CA_CERTS: temporaryFile(pem) } });

/**
 * For each server in turn: its answer, and how many of `stored` have been added to a context so
 * far.
 */
function addedAfter(sites, stored, { options, ...rest } = {}) {
  return inNode(
    async ({ sites, pems, options }, { get, outcome }) => {
      const native = Object.getPrototypeOf(require('node:tls').createSecureContext().context);
      const { addCACert } = native;
      let added = 0;
      native.addCACert = function (pem) {
        if (pems.includes(pem)) added++;
        return addCACert.call(this, pem);
      };
      require('win-ca-store');
      const results = [];
      for (const { port } of sites) results.push([await outcome(get(port, options)), added]);
      return results;
    },
    { sites, pems: stored.map(({ pem }) => pem), options },
    rest,
  );
}

describe("adding Windows' CAs to a context @versions", () => {
  it('adds each CA that Node lacks, once', async () => {
    const [nodes, ...roots] = [authority(), authority(), authority(), authority()];
    const middle = roots[1].intermediate();
    await fillStores({
      root: [nodes, ...roots],
      ca: [middle],
      disallowedList: [authority().keyHash],
    });
    const leaves = [nodes.issue(), roots[0].issue(), roots[0].issue(), middle.issue()];
    const sites = await Promise.all(leaves.map((leaf) => serve(leaf)));
    const added = await addedAfter(sites, [nodes, ...roots, middle], inNodesTrust(nodes));
    // Node 20 drops NODE_EXTRA_CA_CERTS from a context that gets a certificate, so we put it back.
    assert.deepEqual(added, Array(4).fill(['hello', nodeMajor < 22 ? 5 : 4]));
  });

  it('does so before the ClientHello, and OpenSSL then accepts by itself', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const seen = await inNode(
      async ({ port }, { host }) => {
        const tls = require('node:tls');
        const native = Object.getPrototypeOf(tls.createSecureContext().context);
        const { addCACert } = native;
        let socket, sent;
        native.addCACert = function (pem) {
          sent = socket?._handle._parent.bytesWritten ?? 0;
          return addCACert.call(this, pem);
        };
        require('win-ca-store');
        socket = tls.connect(port, host);
        await require('node:events').once(socket, 'secureConnect');
        const verifyError = Object.getPrototypeOf(socket._handle).verifyError.call(socket._handle);
        socket.destroy();
        return [sent, verifyError];
      },
      await serve(root.issue()),
    );
    assert.deepEqual(seen, [0, null]);
  });

  const unusual = {
    'no TLS 1.3': () => ({ maxVersion: 'TLSv1.2' }),
    'another cipher': () => ({ ciphers: 'TLS_AES_256_GCM_SHA384' }),
    'another curve': () => ({ ecdhCurve: 'P-256' }),
    'a client certificate': (client = selfSigned()) => ({ cert: client.pem, key: client.keyPem }),
  };
  for (const [setting, options] of Object.entries(unusual)) {
    it(`adds them all to a context with ${setting}`, async () => {
      const roots = [authority(), authority()];
      await fillStores({ root: roots });
      const sites = [await serve(roots[0].issue())];
      assert.deepEqual(await addedAfter(sites, roots, { options: options() }), [['hello', 2]]);
    });
  }

  const keyOf = (type, options) => generateKeyPairSync(type, options).privateKey;
  /** Returns the root, and the certificates that a server under it sends. */
  function under(root, leaf, intermediate) {
    const middle = intermediate && root.intermediate(intermediate);
    return [root, middle ? [middle.issue(leaf), middle] : [root.issue(leaf)]];
  }
  const manyHosts = Array.from({ length: 1500 }, () => `${unique()}.example.test`);
  const chains = {
    'an intermediate': ['hello', () => under(authority(), {}, {})],
    'an elliptic curve': ['hello', () => under(authority({ key: ecKey() }), { key: ecKey() })],
    'an Ed25519 key': ['hello', () => under(authority(), { key: keyOf('ed25519') })],
    ...(nodeMajor >= 24 && {
      'an ML-DSA key': ['hello', () => under(authority(), { key: keyOf('ml-dsa-65') })],
    }),
    'more than one record': [
      'hello',
      () => under(authority(), { hosts: ['127.0.0.1', ...manyHosts] }),
    ],
    'an expired leaf': ['CERT_HAS_EXPIRED', () => under(authority(), expired)],
    'an expired intermediate': ['CERT_HAS_EXPIRED', () => under(authority(), {}, expired)],
    'another host': [
      'ERR_TLS_CERT_ALTNAME_INVALID',
      () => under(authority(), { hosts: ['example.test'] }),
    ],
    'another purpose': ['INVALID_PURPOSE', () => under(authority(), { purposes: ['clientAuth'] })],
    "a breach of the root's path length": [
      'PATH_LENGTH_EXCEEDED',
      () => under(authority({ pathLength: 0 }), {}, {}),
    ],
    "a breach of the root's name constraints": [
      'UNSPECIFIED',
      () => under(authority({ permitted: 'example.test' }), {}),
    ],
    'a weak digest': ['UNSPECIFIED', () => under(authority(), { digest: 'sha1' })],
    "a root's weak key": ['UNSPECIFIED', () => under(authority({ key: rsaKey(512) }), {})],
    "a forger who has the root's name": [
      'CERT_SIGNATURE_FAILURE',
      (root = authority({ keyIds: false })) => [
        root,
        [authority({ name: root.name }).issue({ keyIds: false })],
      ],
    ],
  };
  for (const [what, [expected, make]] of Object.entries(chains)) {
    it(`gives a first connection the outcome that it has with the root passed directly, for ${what}`, async () => {
      const [root, chain] = make();
      await fillStores({});
      const servers = [await serve(chain)];
      if (!/ML-DSA/.test(what)) servers.push(await serve(chain, { maxVersion: 'TLSv1.2' }));
      // WIN_CA_STORE_FILE turns off the fallback to Windows' verifier, which could hide a CA that
      // was added too late.
      const env = { WIN_CA_STORE_FILE: temporaryFile(root.pem) };
      const outcomes = await inNode(
        async ({ servers, ca }, { get, outcome }) => {
          require('win-ca-store');
          const results = [await outcome(get(servers[0].port, { ca }))];
          // A different option gives a new context, so each of these is a first connection.
          for (const [index, { port }] of servers.entries())
            results.push(await outcome(get(port, { sessionTimeout: 100 + index })));
          return results;
        },
        { servers, ca: root.pem },
        { env },
      );
      assert.deepEqual(outcomes, Array(servers.length + 1).fill(expected));
    });
  }

  it("shows a first connection's checkServerIdentity the chain up to Windows' root", async () => {
    const root = authority();
    const middle = root.intermediate();
    const leaf = middle.issue();
    await fillStores({ root: [root], ca: [middle] });
    for (const site of [await serve([leaf, middle]), await serve(leaf)]) {
      const names = await inNode(async ({ port }, { get }) => {
        require('win-ca-store');
        const names = new Set();
        const checkServerIdentity = (host, link) => {
          for (; link && !names.has(link.subject.CN); link = link.issuerCertificate)
            names.add(link.subject.CN);
        };
        await get(port, { checkServerIdentity });
        return [...names];
      }, site);
      assert.deepEqual(names, [leaf.name, middle.name, root.name]);
    }
  });

  it("finds Windows' root where the path to Node's root leads through a disallowed certificate", async () => {
    const [old, root] = [authority(), authority()];
    const cross = old.intermediate(root.nameAndKey);
    const site = await serve([root.issue(), cross]);
    await fillStores({ disallowed: [cross] });
    assert.equal((await refusal(site, inNodesTrust(old))).code, 'ERR_WIN_CA_STORE_DISALLOWED');
    await fillStores({ root: [root], disallowed: [cross] });
    assert.equal(await request(site, inNodesTrust(old)), 'hello');
  });

  it('tells apart good and bad servers of one root that are connected to at once', async () => {
    const root = authority();
    await fillStores({});
    const sites = [await serve(root.issue()), await serve(root.issue(expired))];
    const outcomes = await inNode(
      ({ sites }, { get, outcome }) => {
        require('win-ca-store');
        return Promise.all([0, 0, 1, 1, 0, 1].map((index) => outcome(get(sites[index].port))));
      },
      { sites },
      { env: { WIN_CA_STORE_FILE: temporaryFile(root.pem) } },
    );
    const [good, bad] = ['hello', 'CERT_HAS_EXPIRED'];
    assert.deepEqual([outcomes, sites[1].requests], [[good, good, bad, bad, good, bad], 0]);
  });

  it('reports the same fault when an unauthorized first session is resumed', async () => {
    const root = authority({ pathLength: 0 });
    const middle = root.intermediate();
    await fillStores({ root: [root] });
    const seen = await inNode(
      async ({ port }, { host }) => {
        require('win-ca-store');
        const results = [];
        let session;
        for (let i = 0; i < 2; i++) {
          const options = { host, port, session, rejectUnauthorized: false, allowHalfOpen: true };
          const socket = require('node:tls').connect(options);
          await require('node:events').once(socket, 'secureConnect');
          results.push([socket.isSessionReused(), socket.authorizationError]);
          session = socket.getSession();
          socket.destroy();
        }
        return results;
      },
      await serve([middle.issue(), middle], { maxVersion: 'TLSv1.2' }),
    );
    assert.deepEqual(seen, [
      [false, 'PATH_LENGTH_EXCEEDED'],
      [true, 'PATH_LENGTH_EXCEEDED'],
    ]);
  });

  it("gives no server Windows' root when Node's roots are replaced in mid-connection", async function () {
    if (nodeMajor < 22) this.skip();
    const root = authority();
    await fillStores({ root: [root] });
    const [own, client] = [selfSigned(), root.issue({ purposes: ['clientAuth'] })];
    const pairOf = ({ pem, keyPem }) => ({ cert: pem, key: keyPem });
    const input = { site: await serve(root.issue()), own: pairOf(own), client: pairOf(client) };
    const seen = await inNode(async ({ site, own, client }, { get, host }) => {
      const [tls, { once }] = [require('node:tls'), require('node:events')];
      require('win-ca-store');
      const server = tls.createServer({ ...own, requestCert: true, rejectUnauthorized: false });
      await once(server.listen(0, host), 'listening');
      const answer = get(site.port);
      tls.setDefaultCACertificates(tls.rootCertificates.slice(1));
      await answer;
      tls.connect({ host, port: server.address().port, ca: own.cert, ...client }).resume();
      const [clientSocket] = await once(server, 'secureConnection');
      server.close();
      return [await answer, clientSocket.end().resume().authorizationError];
    }, input);
    assert.deepEqual(seen, ['hello', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE']);
  });

  it('lets the program exit while Root is still being read', async () => {
    const { key } = authority();
    await fillStores({ root: Array.from({ length: 300 }, () => authority({ key })) });
    const closed = await inNode(() => {
      require('win-ca-store');
      return require('node:tls')
        .connect({ host: 'localhost', port: 1, lookup() {} })
        .destroy().destroyed;
    });
    assert.equal(closed, true);
  });
});

describe("the issuer of a client's own certificate @versions", () => {
  it('is no anchor for servers, also beside an empty list as `pfx`', async () => {
    const [root, clientRoot] = [authority(), authority()];
    await fillStores({ root: [root] });
    const client = clientRoot.issue({ purposes: ['clientAuth'] });
    // The second certificate leads to one of Windows' roots, so OpenSSL is asked a second time.
    const { port } = await serve([clientRoot.issue(), root.intermediate()]);
    const answer = await inNode(
      ({ port, options }, { get, outcome }) =>
        outcome(get(port, { agent: new (require('win-ca-store/api').Agent)(options) })),
      { port, options: { cert: client.pem + clientRoot.pem, key: client.keyPem, pfx: [] } },
    );
    assert.equal(answer, 'UNABLE_TO_VERIFY_LEAF_SIGNATURE');
  });
});

describe('a disallowed root in a pfx @versions', () => {
  it('is found although the server sends another of its name', async () => {
    const root = authority({ keyIds: false });
    const decoy = authority({ name: root.name, keyIds: false });
    await fillStores({ disallowed: [root] });
    const { port } = await serve([root.issue({ keyIds: false }), decoy]);
    const client = root.issue({ keyIds: false, purposes: ['clientAuth'] });
    const answer = await inNode(
      ({ port, file }, { get, outcome }) => {
        require('win-ca-store');
        return outcome(get(port, { pfx: Buffer.from(file, 'hex') }));
      },
      { port, file: pfx(client, [root]).toString('hex') },
    );
    assert.equal(answer, 'ERR_WIN_CA_STORE_DISALLOWED');
  });
});
