// CAs that have certified each other. Node follows trusted issuers without a limit, so a cycle in a
// context freezes the process. Each process here has a watchdog outside it.
const assert = require('node:assert/strict');
const { X509Certificate } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { authority, cli, fillStores, inNode, request, requestWithoutPackage } = require('../rig');
const { pfx, selfSigned, serve, temporaryFile, temporaryFolder, watchdog } = require('../rig');

const pemOf = (certificates) => certificates.map(({ pem }) => pem).join('');
const inNodesTrust = (certificates) => ({
  ...watchdog,
  env: { NODE_EXTRA_CA_CERTS: temporaryFile(pemOf(certificates)) },
});

/** I under the root, J under I, and I's name and key under J. */
function ring(options) {
  const root = authority(options);
  const i = root.intermediate(options);
  const j = i.intermediate(options);
  return { root, i, j, back: j.intermediate({ ...i.nameAndKey, ...options }) };
}

/** Node takes the first of two issuers that match, so each order of the list is tried. */
const withArray = (site, source, options) =>
  inNode(
    async ({ port, source }, { get, outcome }) => {
      const ca = require('win-ca-store/api').getCACertificates(source);
      return [await outcome(get(port, { ca })), await outcome(get(port, { ca: ca.toReversed() }))];
    },
    { port: site.port, source },
    { ...watchdog, ...options },
  );

const fingerprintsIn = (text) =>
  text
    .match(/-----BEGIN[^]+?END CERTIFICATE-----/g)
    .map((pem) => new X509Certificate(pem).fingerprint);
const fingerprint = ({ pem }) => new X509Certificate(pem).fingerprint;

describe('a cycle of issuers in the stores @versions', () => {
  for (const others of [0, 1, 7, 40]) {
    it(`of a root and a bridge does no harm beside ${others} other roots`, async () => {
      const root = authority();
      const [bridge, middle] = [root.intermediate(), root.intermediate()];
      const rest = Array.from({ length: others }, () => authority({ key: bridge.key }));
      const ca = [bridge, bridge.intermediate(root.nameAndKey)];
      await fillStores({ root: [root, ...rest], ca });
      assert.equal(await request(await serve([middle.issue(), middle]), watchdog), 'hello');
    });
  }

  for (const keyIds of [true, false]) {
    it(`of two intermediates, ${keyIds ? 'with' : 'without'} key identifiers, is in no context and no array`, async () => {
      const { root, i, j, back } = ring({ keyIds });
      await fillStores({ root: [root], ca: [i, j, back] });
      const site = await serve(j.issue({ keyIds }));
      assert.equal(await request(site, watchdog), 'hello');
      assert.deepEqual(await withArray(site, 'default'), ['hello', 'hello']);
      assert.deepEqual(await withArray(site, 'system'), ['hello', 'hello']);
    });
  }

  it("is not closed with Node's own CAs, or with those that a program adds", async () => {
    const { root, i, j, back } = ring();
    await fillStores({ root: [root], ca: [i, j] });
    const site = await serve([j.issue(), j]);
    // The server's chain ends at the CA that closes the cycle, so Node would go on from there.
    const intoCycle = await serve([j.issue(), j, back]);
    assert.equal(await request(intoCycle, inNodesTrust([back])), 'hello');
    const outcomes = await inNode(
      async ({ ports, pem }, { host, outcome, overSocket }) => {
        require('win-ca-store');
        const tls = require('node:tls');
        const outcomes = [];
        for (const port of ports) {
          for (const when of ['before', 'after']) {
            // This gives the shared context its CAs, before the program adds its own to it.
            await overSocket(tls.connect(port, host));
            const secureContext = tls.createSecureContext({ ciphers: tls.DEFAULT_CIPHERS });
            if (when === 'before') secureContext.context.addCACert(pem);
            const socket = tls.connect({ host, port, secureContext });
            if (when === 'after') secureContext.context.addCACert(pem);
            outcomes.push(await outcome(overSocket(socket)));
          }
        }
        return outcomes;
      },
      { ports: [site.port, intoCycle.port], pem: back.pem },
      watchdog,
    );
    assert.deepEqual(outcomes, Array(4).fill('hello'));
  });

  /** Returns the server's answer, and the indexes of those of `cas` that the context was given. */
  const addedBeside = (file, site, cas) =>
    inNode(
      async ({ port, pfx, pems }, { get }) => {
        const native = Object.getPrototypeOf(require('node:tls').createSecureContext().context);
        const { addCACert } = native;
        const added = [];
        native.addCACert = function (pem) {
          if (pems.includes(pem)) added.push(pems.indexOf(pem));
          return addCACert.call(this, pem);
        };
        require('win-ca-store');
        return [await get(port, { pfx: Buffer.from(pfx, 'base64') }), added.sort()];
      },
      { port: site.port, pfx: file.toString('base64'), pems: cas.map(({ pem }) => pem) },
      watchdog,
    );

  it('is not closed with the CAs in a pfx, which cannot be listed', async () => {
    const { root, i, j } = ring();
    await fillStores({ root: [root], ca: [i, j] });
    const site = await serve(j.issue());
    assert.deepEqual(await addedBeside(pfx(selfSigned()), site, [root, i, j]), ['hello', [0]]);
  });

  it("is not closed by the issuers of a pfx's certificate, which it gets only if it lacks them", async () => {
    const { root, i, j, back } = ring();
    const issuer = j.intermediate();
    await fillStores({ root: [root], ca: [i, j, issuer] });
    const client = issuer.issue({ name: 'User', purposes: ['clientAuth'] });
    const withChain = pfx(client, [issuer, back]);
    assert.deepEqual(await addedBeside(withChain, await serve(root.issue()), [root, i, j]), [
      'hello',
      [0],
    ]);
    const asking = await serve(root.issue(), { requestCert: true, ca: root.pem });
    assert.deepEqual(await addedBeside(pfx(client), asking, [root, i, j]), ['User', [0, 1, 2]]);
  });
});

describe('a CA that is left out because of a cycle', () => {
  it('is listed with that reason', async () => {
    const { root, i, j, back } = ring();
    await fillStores({ root: [root], ca: [i, j, back] });
    const listed = JSON.parse((await cli(['list', '--json'])).stdout);
    const reasonFor = ({ thumbprint }) => listed.find((e) => e.thumbprint === thumbprint).reason;
    assert.deepEqual([root, i, j, back].map(reasonFor), [
      undefined,
      undefined,
      undefined,
      'issuer-cycle',
    ]);
  });

  it('is still reached through the fallback', async () => {
    const { root, i, j, back } = ring();
    // J closes a cycle with the user's own CA, and the server sends neither J nor I.
    await fillStores({ root: [root], ca: [i, j] });
    const options = inNodesTrust([back]);
    const listed = JSON.parse((await cli(['list', '--json'], options)).stdout);
    assert.equal(
      listed.find(({ thumbprint }) => thumbprint === j.thumbprint).reason,
      'issuer-cycle',
    );
    assert.equal(await request(await serve(j.issue()), options), 'hello');
  });

  it("is in no bundle, and a child Node that has only run's bundle connects", async () => {
    const { root, i, j, back } = ring();
    await fillStores({ root: [root], ca: [i, j, back] });
    const { port } = await serve(j.issue());
    const out = path.join(temporaryFolder(), 'bundle.pem');
    await cli(['export', '--out', out]);
    const child = `require('tls').connect(${port}, '127.0.0.1', function () {
      console.log(require('fs').readFileSync(process.env.NODE_EXTRA_CA_CERTS, 'utf8'));
      this.destroy();
    })`;
    const withoutPreload = `require('child_process').execFileSync(process.execPath, ['-e', ${JSON.stringify(child)}],
      { env: { ...process.env, NODE_OPTIONS: '' }, stdio: 'inherit', timeout: ${watchdog.timeout} })`;
    const script = temporaryFile(withoutPreload, 'parent.js');
    const { code, stdout, stderr } = await cli(['run', '--', process.execPath, script]);
    assert.equal(code, 0, stderr);
    for (const bundle of [stdout, fs.readFileSync(out, 'utf8')]) {
      const held = [root, i, j, back].map((ca) => fingerprintsIn(bundle).includes(fingerprint(ca)));
      assert.deepEqual(held, [true, true, true, false]);
    }
  });

  it("is left out of run's bundle if the user's own file closes the cycle", async () => {
    const { root, i, j, back } = ring();
    await fillStores({ root: [root], ca: [i, j] });
    const env = { SSL_CERT_FILE: temporaryFile(back.pem) };
    const print = `console.log(require('fs').readFileSync(process.env.NODE_EXTRA_CA_CERTS, 'utf8'))`;
    const { stdout } = await cli(
      ['run', '--', process.execPath, temporaryFile(print, 'print.js')],
      { env },
    );
    const held = [root, i, j, back].map((ca) => fingerprintsIn(stdout).includes(fingerprint(ca)));
    assert.deepEqual(held, [true, true, true, false]);
  });

  it('is never one of two self-signed certificates for the same host', async () => {
    const twins = [0, 1].map(() => selfSigned({ name: 'localhost', keyIds: false }));
    await fillStores({ root: twins });
    const listed = JSON.parse((await cli(['list', '--json'])).stdout);
    for (const twin of twins) {
      assert.equal(listed.find(({ thumbprint }) => thumbprint === twin.thumbprint).trusted, true);
      assert.equal(await request(await serve(twin), watchdog), 'hello');
    }
  });
});

describe("a cycle of issuers in the user's own NODE_EXTRA_CA_CERTS @versions", () => {
  it('leaves a chain that Node refuses refused, as in Node alone', async () => {
    const { j, back } = ring();
    await fillStores({});
    const site = await serve(j.issue());
    const options = inNodesTrust([j, back]);
    const alone = await requestWithoutPackage(site, options);
    assert.notEqual(alone, 'hello');
    assert.equal(await request(site, options), alone);
    assert.equal(
      await request(site, { ...options, options: { rejectUnauthorized: false } }),
      'hello',
    );
  });

  it("lets a chain under Windows' root connect, and shows it to the program", async () => {
    const { root, i, j, back } = ring();
    await fillStores({ root: [root] });
    const site = await serve([j.issue(), j, back, i]);
    const options = inNodesTrust([j, back]);
    const length = await inNode(
      async ({ port }, { host }) => {
        require('win-ca-store');
        const socket = require('node:tls').connect(port, host);
        await require('node:events').once(socket, 'secureConnect');
        const links = new Set([socket.getPeerCertificate(true)]);
        for (const { issuerCertificate } of links)
          if (issuerCertificate) links.add(issuerCertificate);
        socket.destroy();
        return links.size;
      },
      site,
      options,
    );
    assert.ok(length >= 3 && length <= 6, `${length} links`);
  });

  it('is not handed out in the array', async () => {
    const { root, i, j, back } = ring();
    await fillStores({ root: [root] });
    const outcomes = await withArray(await serve(j.issue()), 'default', inNodesTrust([back, j, i]));
    assert.deepEqual(outcomes, ['hello', 'hello']);
  });

  it('does not freeze a bare TLSSocket, for which Node follows no issuer', async () => {
    const { root, i } = ring();
    await fillStores({});
    // OpenSSL accepts through the trusted I. The chain that the server sends leads into the cycle.
    const other = ring();
    const decoy = other.j.intermediate(i.nameAndKey);
    const site = await serve([i.issue(), decoy]);
    const options = inNodesTrust([root, i, other.j, other.back]);
    assert.equal(await request(site, { ...options, client: 'new TLSSocket()' }), 'hello');
  });
});
