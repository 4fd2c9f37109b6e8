// Programs that make many connections. test/stress measures their memory; these tests count.
const assert = require('node:assert/strict');
const { authority, behindAia, expired, fillStores, inNode, nodeMajor, serve } = require('../rig');
const { pfx, selfSigned, serveTls, temporaryFile } = require('../rig');

const noIssuer = 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY';

describe('a socket that the program is done with @versions', () => {
  const endings = {
    'is destroyed and loses its listeners': (socket) => socket.destroy().removeAllListeners(),
    'loses its listeners and is destroyed': (socket) => socket.removeAllListeners().destroy(),
  };
  for (const [ending, end] of Object.entries(endings)) {
    it(`is not kept if it ${ending}`, async () => {
      const root = authority();
      await fillStores({ root: [root] });
      const leaves = [root.issue(), (await behindAia(root)).leaf, authority().issue()];
      const sites = await Promise.all(leaves.map((leaf) => serveTls(leaf, () => {})));
      const kept = await inNode(
        async ({ sites, end }, { host, sleep }) => {
          require('win-ca-store');
          const tls = require('node:tls');
          const use = async (options) => {
            const socket = tls.connect({ host, rejectUnauthorized: false, ...options });
            await require('node:events').once(socket, 'secureConnect');
            socket.getSession();
            new Function(`return ${end}`)()(socket);
            return new WeakRef(socket);
          };
          const secureContext = tls.createSecureContext();
          const references = [];
          for (const { port } of [...sites, ...sites])
            references.push(await use({ port }), await use({ port, secureContext }));
          for (let round = 0; round < 5; round++) {
            await sleep(100);
            globalThis.gc();
          }
          return references.filter((reference) => reference.deref()).length;
        },
        { sites, end: String(end) },
        { flags: ['--expose-gc'] },
      );
      assert.equal(kept, 0);
    });
  }
});

describe('connections to a server that OpenSSL refuses @versions', () => {
  it("rarely make the call that leaks on Node 20 and 22, and show the server's chain", async () => {
    const root = authority();
    const middle = root.intermediate();
    await fillStores({});
    const look = async ({ port, withPackage }, { host }) => {
      const tls = require('node:tls');
      const { getPeerX509Certificate } = tls.TLSSocket.prototype;
      let calls = 0;
      tls.TLSSocket.prototype.getPeerX509Certificate = function () {
        calls++;
        return getPeerX509Certificate.call(this);
      };
      if (withPackage) require('win-ca-store');
      const started = performance.now();
      const chains = new Set();
      for (let i = 0; i < 40; i++) {
        const socket = tls.connect({ host, port, rejectUnauthorized: false });
        await require('node:events').once(socket, 'secureConnect');
        const shown = [socket.authorizationError, socket.getPeerCertificate(true)];
        chains.add(require('node:util').inspect(shown, { depth: 9, sorted: true }));
        socket.destroy();
      }
      return { chains: [...chains], calls, seconds: (performance.now() - started) / 1000 };
    };
    const { port } = await serveTls([middle.issue(), middle, root], () => {});
    const alone = await inNode(look, { port });
    const { chains, calls, seconds } = await inNode(look, { port, withPackage: true });
    assert.deepEqual(chains, alone.chains);
    // The list is read again after one second, then after two more, and so on.
    if (nodeMajor < 24) assert.ok(calls <= 1 + Math.log2(1 + seconds), `${calls} calls`);
  });

  it('still show its certificate after the program has read the whole chain', async () => {
    await fillStores({});
    const names = await inNode(
      async ({ port }, { host, sleep }) => {
        require('win-ca-store');
        const socket = require('node:tls').connect({ host, port, rejectUnauthorized: false });
        const first = await new Promise((resolve) =>
          socket.on('secureConnect', () => resolve(socket.getPeerCertificate(true))),
        );
        await sleep(0);
        const later = [
          socket.getPeerCertificate(),
          socket.getPeerX509Certificate()?.toLegacyObject(),
        ];
        socket.destroy();
        return [first, ...later].map((certificate) => certificate?.subject?.CN);
      },
      await serve(selfSigned({ name: 'device' })),
    );
    assert.deepEqual(names, Array(3).fill('device'));
  });

  it('notice when the server starts to send what was missing', async () => {
    const root = authority();
    const upper = root.intermediate();
    const lower = upper.intermediate();
    const leaf = lower.issue();
    // With this copy in CA, the whole chain needs the fallback too.
    await fillStores({
      root: [root],
      ca: [root.intermediate({ ...upper.nameAndKey, pathLength: 0 })],
    });
    const site = await serve([leaf, lower]);
    const mend = () =>
      site.server.setSecureContext(require('../rig').identity([leaf, lower, upper]));
    const outcomes = await inNode(
      async ({ port }, { ask, get, outcome, sleep }) => {
        require('win-ca-store');
        const before = await outcome(get(port, { agent: false }));
        await Promise.all([ask('mend'), sleep(1100)]);
        return [before, await outcome(get(port, { agent: false }))];
      },
      site,
      { actions: { mend } },
    );
    assert.deepEqual(outcomes, ['PATH_LENGTH_EXCEEDED', 'hello']);
  });
});

describe('more client certificates than there are long-lived contexts @versions', () => {
  /** Each client visits each site, twice. Returns the outcomes, and how often a CA was added. */
  const rotate = (input, options) =>
    inNode(
      async ({ clients, sites, prepared }, { get, outcome }) => {
        const tls = require('node:tls');
        const native = Object.getPrototypeOf(tls.createSecureContext().context);
        const { addCACert } = native;
        let added = 0;
        native.addCACert = function (pem) {
          added++;
          return addCACert.call(this, pem);
        };
        require('win-ca-store');
        const all = prepared
          ? clients.map((client) => ({ secureContext: tls.createSecureContext(client) }))
          : clients;
        const rounds = [];
        for (let round = 0; round < 2; round++) {
          const outcomes = sites.map(() => new Set());
          for (const client of all) {
            for (const [index, { port }] of sites.entries())
              outcomes[index].add(await outcome(get(port, { ...client, agent: false })));
          }
          rounds.push({ outcomes: outcomes.map((set) => [...set]), added });
        }
        return rounds;
      },
      input,
      options,
    );

  for (const prepared of [false, true]) {
    it(`all connect, as ${prepared ? 'prepared contexts' : 'options'}, and no context is filled twice`, async () => {
      const [root, clientRoot] = [authority(), authority()];
      const [middle, clientIssuer] = [root.intermediate(), clientRoot.intermediate()];
      const disallowed = root.intermediate();
      await fillStores({
        root: [root, clientRoot],
        ca: [middle, clientIssuer],
        disallowed: [disallowed],
      });
      const { key, keyPem } = clientIssuer.issue();
      const clients = Array.from({ length: 36 }, () => ({
        cert: clientIssuer.issue({ key, name: 'User', purposes: ['clientAuth'] }).pem,
        key: keyPem,
      }));
      // The first server has only the clients' root, so they must send their issuer from the store.
      const sites = [
        await serve(middle.issue(), { requestCert: true, ca: clientRoot.pem }),
        await serve([disallowed.issue(), disallowed]),
        await serve([middle.issue(expired), middle]),
      ];
      const [first, second] = await rotate({ clients, sites, prepared });
      assert.deepEqual(second, first);
      const [good, banned, old] = first.outcomes;
      assert.deepEqual(good, ['User']);
      assert.deepEqual(banned, ['ERR_WIN_CA_STORE_DISALLOWED', noIssuer]);
      assert.deepEqual(old, ['CERT_HAS_EXPIRED']);
    });
  }

  it("all reach Windows' root through an intermediate that only their pfx has", async () => {
    const root = authority();
    const upper = root.intermediate();
    const middle = upper.intermediate();
    const other = root.intermediate();
    await fillStores({ root: [root], ca: [upper] });
    const outcomes = await inNode(
      async ({ ports, file }, { get, outcome }) => {
        require('win-ca-store');
        const options = { agent: false, pfx: Buffer.from(file, 'base64') };
        const outcomes = new Set();
        for (let i = 0; i < 34; i++)
          for (const port of ports)
            outcomes.add(await outcome(get(port, { ...options, sessionTimeout: 100 + i })));
        return [...outcomes];
      },
      {
        ports: [(await serve(middle.issue())).port, (await serve(other.issue())).port],
        file: pfx(middle.issue({ purposes: ['clientAuth'] }), [middle, other]).toString('base64'),
      },
    );
    assert.deepEqual(outcomes, ['hello']);
  });

  const withTrustFrom = {
    'SSL_CERT_FILE, which Windows knows nothing of': 'SSL_CERT_FILE',
    'WIN_CA_STORE_FILE, under which there is no fallback': 'WIN_CA_STORE_FILE',
  };
  for (const [source, variable] of Object.entries(withTrustFrom)) {
    it(`all get the CAs of ${source}`, async () => {
      const root = authority();
      const middle = root.intermediate();
      await fillStores({});
      const clients = Array.from({ length: 34 }, (_, index) => ({ sessionTimeout: 100 + index }));
      const env = { [variable]: temporaryFile(root.pem + middle.pem) };
      const [first, second] = await rotate(
        { clients, sites: [await serve(middle.issue())] },
        { env },
      );
      assert.deepEqual([first.outcomes, second], [[['hello']], first]);
    });
  }

  it('leave a context that gets a CRL after it has connected with all the CAs', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const crl = require('../rig').toPem(root.revocationList(), 'X509 CRL');
    const answer = await inNode(
      async ({ port, crl }, { get, host, outcome, overSocket }) => {
        require('win-ca-store');
        const tls = require('node:tls');
        for (let i = 0; i < 33; i++) await get(port, { agent: false, sessionTimeout: 100 + i });
        const secureContext = tls.createSecureContext();
        await overSocket(tls.connect({ host, port, secureContext }));
        const socket = tls.connect({ host, port, secureContext });
        secureContext.context.addCRL(crl);
        return outcome(overSocket(socket));
      },
      { port: (await serve(root.issue())).port, crl },
    );
    assert.equal(answer, 'hello');
  });
});
