// Vite's development server, with a certificate whose key stays in Windows.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const http2 = require('node:http2');
const path = require('node:path');
const { once } = require('node:events');
const rig = require('../rig');
const { host, overHttp2 } = require('../rig/clients');
const { createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');

describe('Vite @versions', () => {
  after(removeKeysAndCertificates);

  it("serves with the store's certificate for localhost, and takes a renewal", async function () {
    // Its bundler does not load under Wine 8. Wine 10 loads it.
    if (Number(process.env.WINE_MAJOR) < 10) this.skip();
    const root = rig.authority();
    const key = await createKey('legacy');
    const forLocalhost = { name: 'localhost', purposes: ['serverAuth'], hosts: ['localhost'] };
    const [first, renewal] = [-9, -1].map((days) =>
      key.certify(root, { ...forLocalhost, notBefore: rig.inDays(days) }),
    );
    await fillMy([first]);
    const folder = rig.temporaryFolder();
    fs.writeFileSync(path.join(folder, 'index.html'), '<p>hello</p>');

    async function visit(port) {
      const trust = { servername: 'localhost', ca: root.pem };
      const session = http2.connect(`https://${host}:${port}`, trust);
      const [, socket] = await once(session, 'connect');
      const thumbprint = socket.getPeerCertificate().fingerprint.replaceAll(':', '');
      const page = await overHttp2(session);
      return [thumbprint, page.includes('/@vite/client') && page.includes('<p>hello</p>')];
    }

    const results = await rig.inNode(
      async (root, { ask, host }) => {
        const { getServerCertificate } = require('win-ca-store/api');
        const { createServer } = await require('./import')('vite');
        const query = { hostname: 'localhost' };
        const server = { https: await getServerCertificate(query), host, port: 0, watch: null };
        const vite = await createServer({ root, configFile: false, logLevel: 'error', server });
        await vite.listen();
        const { port } = vite.httpServer.address();
        const before = await ask('visit', port);
        await ask('renew');
        vite.httpServer.setSecureContext(await getServerCertificate(query));
        const after = await ask('visit', port);
        await vite.close();
        return [before, after];
      },
      folder,
      {
        env: rig.fixtures.rolldown && { NODE_PATH: rig.fixtures.rolldown },
        actions: { visit, renew: () => fillMy([first, renewal]) },
      },
    );
    assert.deepEqual(results, [
      [first.thumbprint, true],
      [renewal.thumbprint, true],
    ]);
  });
});
