// Every way of making a TLS connection gets Windows' trust, and the caller's own options still
// hold.
const assert = require('node:assert/strict');
const { clients } = require('../rig/clients');
const { authority, fillStores, identity, inNode, node, nodeMajor, publish } = require('../rig');
const { behindAia, projectRoot, request, serve, temporaryFile, toPem } = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';

// Each client runs twice: where OpenSSL accepts the chain, and where it takes the fallback to
// Windows' verifier.
const settings = {
  'with a root in the store': async (root, options) => root.issue(options),
  'with an issuer that is only at its AIA URL': async (root, leaf) =>
    (await behindAia(root, { leaf })).leaf,
};

for (const [setting, issue] of Object.entries(settings)) {
  describe(`clients ${setting} @versions`, () => {
    let root;
    before(() => fillStores({ root: [(root = authority())] }));

    for (const client of Object.keys(clients)) {
      it(`${client} connects, and refuses an unknown root`, async () => {
        const [good, bad] = [await serve(await issue(root)), await serve(await issue(authority()))];
        const outcomes = await inNode(
          async ({ client, ports }, { clients, outcome }) => {
            require('win-ca-store');
            return [
              await outcome(clients[client](ports[0])),
              await outcome(clients[client](ports[1])),
            ];
          },
          { client, ports: [good.port, bad.port] },
        );
        assert.deepEqual(outcomes, ['hello', noIssuer]);
        assert.equal(bad.requests, 0);
      });
    }

    for (const client of ['https.get', 'its own createSecureContext()']) {
      it(`${client} sends its client certificate`, async () => {
        const issuer = authority();
        const me = issuer.issue({ purposes: ['clientAuth'] });
        const site = await serve(await issue(root), { requestCert: true, ca: issuer.pem });
        assert.equal(
          await request(site, { client, options: { cert: me.pem, key: me.keyPem } }),
          me.name,
        );
      });
    }

    it('a worker under `node -r` connects', async () => {
      const { port } = await serve(await issue(root));
      const worker = temporaryFile(
        `require('https').get('https://127.0.0.1:${port}', (r) => r.pipe(process.stdout))`,
        'w.js',
      );
      const main = temporaryFile(
        `new (require('worker_threads').Worker)(${JSON.stringify(worker)})`,
        'main.js',
      );
      const { stdout, stderr } = await node(['-r', projectRoot, main]);
      assert.deepEqual([stdout.trim(), stderr], ['hello', '']);
    });

    it('functions that were taken from `tls` before loading connect', async () => {
      const answers = await inNode(
        async ({ port }, { host, overSocket }) => {
          const { connect, createSecureContext } = require('node:tls');
          require('win-ca-store');
          const secureContext = createSecureContext();
          return [
            await overSocket(connect(port, host, { secureContext })),
            await overSocket(connect(port, host)),
          ];
        },
        await serve(await issue(root)),
      );
      assert.deepEqual(answers, ['hello', 'hello']);
    });

    for (const client of ['https.get', 'its own createSecureContext()', 'http2']) {
      it(`${client} with its own \`ca\` trusts that alone`, async () => {
        const own = authority();
        const options = { ca: own.pem };
        assert.equal(await request(await serve(own.issue()), { client, options }), 'hello');
        const site = await serve(await issue(root));
        assert.equal(await request(site, { client, options }), noIssuer);
        assert.equal(site.requests, 0);
      });
    }

    it('an empty `ca` gives what it gives without the package', async () => {
      assert.equal(
        await request(await serve(await issue(root)), { options: { ca: [] } }),
        noIssuer,
      );
    });

    it('refuses a certificate for another host', async () => {
      const site = await serve(await issue(root, { hosts: ['other.test'] }));
      assert.equal(await request(site, { client: 'tls.connect' }), 'ERR_TLS_CERT_ALTNAME_INVALID');
      assert.equal(site.requests, 0);
    });

    it("lets the caller's checkServerIdentity decide on the name", async () => {
      const leaf = await issue(root, { hosts: ['other.test'] });
      const site = await serve(leaf);
      const outcomes = await inNode(async ({ port }, { get, outcome }) => {
        require('win-ca-store');
        const refuse = (host, certificate) => new Error(`not ${certificate.subject.CN}`);
        return [
          await outcome(get(port, { agent: false, checkServerIdentity: refuse })),
          await outcome(get(port, { agent: false, checkServerIdentity: () => undefined })),
        ];
      }, site);
      assert.deepEqual(outcomes, [`not ${leaf.name}`, 'hello']);
      assert.equal(site.requests, 1);
    });

    it("keeps the server's certificate readable on the socket", async () => {
      const leaf = await issue(root);
      const seen = await inNode(
        async ({ port }, { host }) => {
          require('win-ca-store');
          const socket = require('node:tls').connect(port, host);
          await require('node:events').once(socket, 'secureConnect');
          const names = [
            socket.getPeerCertificate().subject.CN,
            socket.getPeerCertificate(true).subject.CN,
          ];
          const result = [socket.authorized, ...names, socket.getPeerX509Certificate().subject];
          socket.destroy();
          return result;
        },
        await serve(leaf),
      );
      assert.deepEqual(seen, [true, leaf.name, leaf.name, `CN=${leaf.name}`]);
    });
  });
}

describe("the caller's choices @versions", () => {
  let root;
  before(() => fillStores({ root: [(root = authority())] }));

  it('keeps a root that is only in NODE_EXTRA_CA_CERTS', async () => {
    const extra = authority();
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(extra.pem) };
    assert.equal(await request(await serve(extra.issue()), { env }), 'hello');
    assert.equal(await request(await serve(root.issue()), { env }), 'hello');
  });

  it('honours `crl`, and does not ask Windows, which would not know of it', async () => {
    const [good, revoked] = [root.issue(), root.issue()];
    const options = { crl: toPem(root.revocationList([revoked]), 'X509 CRL') };
    assert.equal(await request(await serve(good), { options }), 'hello');
    assert.equal(await request(await serve(revoked), { options }), 'CERT_REVOKED');

    const middle = root.intermediate();
    const aia = await publish(middle.der);
    const hidden = middle.issue({ aia: aia.url });
    options.crl = toPem(middle.revocationList([hidden]), 'X509 CRL');
    for (const client of ['https.get', 'its own createSecureContext()']) {
      assert.equal(await request(await serve(hidden), { client, options }), noIssuer);
    }
    assert.equal(aia.hits, 0);
  });

  it('keeps what a program adds to its context afterwards, for that context alone', async () => {
    const added = authority();
    const revoked = root.issue();
    const input = {
      pem: added.pem,
      crl: toPem(root.revocationList([revoked]), 'X509 CRL'),
      ports: [(await serve(added.issue())).port, (await serve(revoked)).port],
    };
    const outcomes = await inNode(async ({ pem, crl, ports }, { get, outcome }) => {
      require('win-ca-store');
      const secureContext = require('node:tls').createSecureContext();
      const attempt = (port, options) => outcome(get(port, { agent: false, ...options }));
      secureContext.context.addCACert(pem);
      const widened = [
        await attempt(ports[0], { secureContext }),
        await attempt(ports[1], { secureContext }),
      ];
      secureContext.context.addCRL(crl);
      return [...widened, await attempt(ports[1], { secureContext }), await attempt(ports[0])];
    }, input);
    assert.deepEqual(outcomes, ['hello', 'hello', 'CERT_REVOKED', noIssuer]);
  });

  for (const entry of ['win-ca-store', 'win-ca-store/api']) {
    it(`resumes no session that Windows' trust accepted for a context with its own \`ca\` (${entry})`, async () => {
      const { port } = await serve(root.issue());
      const outcomes = await inNode(
        async ({ port, ca, entry }, { get, outcome }) => {
          const { Agent } = require(entry);
          const agent = entry.endsWith('api') ? new Agent() : undefined;
          const secureContext = require('node:tls').createSecureContext({ ca });
          return [await get(port, { agent }), await outcome(get(port, { agent, secureContext }))];
        },
        { port, ca: authority().pem, entry },
      );
      assert.deepEqual(outcomes, ['hello', noIssuer]);
    });
  }

  it("resumes none either without Node's private names, nor after uninstall()", async () => {
    const { port } = await serve(root.issue());
    const outcomes = await inNode(
      async ({ port, ca }, { get, outcome }) => {
        const tls = require('node:tls');
        Object.defineProperty(tls.TLSSocket.prototype, '_wrapHandle', { writable: false });
        const { uninstall } = require('win-ca-store');
        const secureContext = tls.createSecureContext({ ca });
        const results = [await get(port), await outcome(get(port, { secureContext }))];
        results.push(await get(port));
        uninstall();
        return [...results, await outcome(get(port))];
      },
      { port, ca: authority().pem },
    );
    assert.deepEqual(outcomes, ['hello', noIssuer, 'hello', noIssuer]);
  });

  it('shares a context only among equal options', async () => {
    const issuer = authority();
    const people = [1, 2].map(() => issuer.issue({ purposes: ['clientAuth'] }));
    const { port } = await serve(root.issue(), {
      requestCert: true,
      rejectUnauthorized: false,
      minVersion: 'TLSv1.3',
    });
    const outcomes = await inNode(
      async ({ port, people }, { get, outcome }) => {
        require('win-ca-store');
        const results = [];
        for (const options of [...people, {}, people[0], { maxVersion: 'TLSv1.2' }]) {
          results.push(await outcome(get(port, { agent: false, ...options })));
        }
        require('node:tls').DEFAULT_MAX_VERSION = 'TLSv1.2';
        return [...results, await outcome(get(port, { agent: false }))];
      },
      { port, people: people.map(({ pem, keyPem }) => ({ cert: pem, key: keyPem })) },
    );
    assert.deepEqual(outcomes.slice(0, 4), [
      people[0].name,
      people[1].name,
      'hello',
      people[0].name,
    ]);
    for (const code of outcomes.slice(4)) assert.match(code, /EPROTO|PROTOCOL_VERSION/);
  });

  it('shares none among options whose contents are hidden in a class', async () => {
    const [right, wrong] = [1, 2].map(() => root.issue({ purposes: ['clientAuth'] }));
    const outcomes = await inNode(
      async ({ port, cert, keys }, { get, outcome }) => {
        const { Agent } = require('win-ca-store/api');
        class Key {
          #pem;
          constructor(pem) {
            this.#pem = pem;
          }
          get pem() {
            return this.#pem;
          }
        }
        const results = [];
        for (const pem of keys) {
          const agent = new Agent({ cert, key: [new Key(pem)] });
          results.push(await outcome(get(port, { agent })));
        }
        return results;
      },
      { ...(await serve(root.issue())), cert: right.pem, keys: [right.keyPem, wrong.keyPem] },
    );
    assert.deepEqual(outcomes, ['hello', 'ERR_OSSL_X509_KEY_VALUES_MISMATCH']);
  });

  for (const [maxVersion, ciphers] of [
    ['TLSv1.2', 'PSK+HIGH'],
    ['TLSv1.3', 'TLS_AES_128_GCM_SHA256'],
  ]) {
    it(`connects with a pre-shared key and no certificate (${maxVersion})`, async () => {
      await fillStores({ root: [root], disallowed: [authority()] });
      const options = {
        cert: undefined,
        key: undefined,
        maxVersion,
        ciphers,
        pskCallback: () => Buffer.alloc(32, 7),
      };
      const { port } = await serve(root.issue(), options);
      const answer = await inNode(
        ({ port, ciphers }, { clients, outcome }) => {
          require('win-ca-store');
          const pskCallback = () => ({ psk: Buffer.alloc(32, 7), identity: 'me' });
          // Node skips the host name check in TLS 1.3 alone.
          const noName = ciphers.startsWith('PSK') && { checkServerIdentity: () => undefined };
          return outcome(clients['tls.connect'](port, { ciphers, pskCallback, ...noName }));
        },
        { port, ciphers },
      );
      assert.equal(answer, 'hello');
    });
  }

  it('follows tls.setDefaultCACertificates', async function () {
    if (nodeMajor < 22) this.skip();
    const extra = authority();
    const ports = [(await serve(extra.issue())).port, (await serve(root.issue())).port];
    const outcomes = await inNode(
      async ({ ports, other }, { get, outcome }) => {
        require('win-ca-store');
        const before = await outcome(get(ports[0]));
        require('node:tls').setDefaultCACertificates([other]);
        return [before, await outcome(get(ports[0])), await outcome(get(ports[1]))];
      },
      { ports, other: authority().pem },
      { env: { NODE_EXTRA_CA_CERTS: temporaryFile(extra.pem) } },
    );
    assert.deepEqual(outcomes, ['hello', noIssuer, 'hello']);
  });

  for (const way of ['options', 'addContext', 'SNICallback']) {
    it(`a server made with ${way} accepts and advertises no authority of Windows'`, async () => {
      const input = {
        way,
        name: root.name,
        server: identity(root.issue()),
        client: { ...identity(root.issue({ purposes: ['clientAuth'] })), ca: root.pem },
      };
      const seen = await inNode(async ({ way, name, server: own, client }, { host }) => {
        require('win-ca-store');
        const tls = require('node:tls');
        const { once } = require('node:events');
        const context = tls.createSecureContext(own);
        const options = { requestCert: true, rejectUnauthorized: false, maxVersion: 'TLSv1.2' };
        if (way === 'options') Object.assign(options, own);
        if (way === 'SNICallback') options.SNICallback = (servername, done) => done(null, context);
        const server = tls.createServer(options);
        if (way === 'addContext') server.addContext('localhost', own);
        await once(server.listen(0, host), 'listening');
        const target = { host, port: server.address().port, servername: 'localhost' };

        // A client uses the server's context first. That must not add Windows' CAs to it.
        const first = tls.connect({ ...target, secureContext: context });
        await Promise.all([once(first, 'secureConnect'), once(server, 'secureConnection')]);
        first.destroy();

        // TLS 1.2 sends the list of accepted CAs unencrypted, so the root's name can be counted on
        // the wire. It should appear once, as the issuer of the server's own certificate.
        const wire = require('node:net').connect(target);
        const relay = require('node:stream').Duplex.from({ readable: wire, writable: wire });
        const received = [];
        relay.on('data', (chunk) => received.push(chunk)).on('error', () => {});
        const second = tls
          .connect({ ...client, socket: relay, servername: 'localhost' })
          .on('error', () => {});
        const [{ authorized, authorizationError }] = await once(server, 'secureConnection');
        second.destroy();
        wire.destroy();
        server.close();
        const mentions = Buffer.concat(received).toString('latin1').split(name).length - 1;
        return { authorized, authorizationError, mentions };
      }, input);
      assert.deepEqual(seen, {
        authorized: false,
        authorizationError: 'SELF_SIGNED_CERT_IN_CHAIN',
        mentions: 1,
      });
    });
  }
});
