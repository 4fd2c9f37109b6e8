// getServerCertificate(), with keys that cannot be exported. The clients are in the test's own process.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const http2 = require('node:http2');
const tls = require('node:tls');
const rig = require('../rig');
const { host, outcome, overHttp2, overSocket } = require('../rig/clients');
const { cngFlags, createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');

const { authority, fillStores, inDays, inNode, underWine } = rig;

describe('server certificates', () => {
  const keys = {};
  const asServer = { purposes: ['serverAuth'], hosts: ['app.corp.test'] };
  let root, issuer;

  before(async () => {
    root = authority();
    issuer = root.intermediate();
    for (const kind of ['legacy', 'RSA', 'P-256']) keys[kind] = await createKey(kind);
    await fillStores({ ca: [issuer] });
  });
  after(removeKeysAndCertificates);

  /** Connects as a client that knows only the root. */
  async function connect(port, options) {
    const socket = tls.connect({
      host,
      port,
      servername: 'app.corp.test',
      ca: root.pem,
      ...options,
    });
    await once(socket, 'secureConnect');
    return socket;
  }

  /** Starts an https and an http2 server in another process, and calls `visit` with their ports. */
  async function whileServing(query, visit) {
    let failure;
    const fields = await inNode(
      async (query, { ask, host }) => {
        const options = await require('win-ca-store/api').getServerCertificate(query);
        const app = (request, response) => response.end(`HTTP/${request.httpVersion}`);
        const servers = [
          require('node:https').createServer(options, app),
          require('node:http2').createSecureServer(options, app),
        ];
        for (const server of servers) {
          await require('node:events').once(server.listen(0, host), 'listening');
        }
        await ask(
          'visit',
          servers.map((server) => server.address().port),
        );
        for (const server of servers) server.close();
        return Object.keys(options);
      },
      query,
      {
        flags: cngFlags,
        actions: { visit: (ports) => visit(...ports).catch((error) => void (failure = error)) },
      },
    );
    if (failure) throw failure;
    return fields;
  }

  for (const kind of ['legacy', 'RSA', 'P-256']) {
    it(`a key of the kind ${kind} serves https and http2 @versions`, async () => {
      await fillMy([], [keys[kind].certify(issuer, asServer)]);
      // Real Windows opens the keys of Microsoft's older providers through CNG, and so with PSS.
      const lacksPss = kind === 'legacy' && underWine;
      const query = { hostname: 'app.corp.test', location: 'localMachine' };
      const fields = await whileServing(query, async (port, http2Port) => {
        const answerWith = async (options) => {
          const socket = await connect(port, options);
          return `${socket.getProtocol()} ${await overSocket(socket)}`;
        };
        // This client wants the server to decrypt. It fails, and the server goes on. The server closes
        // with the client's last messages unread, so a reset can overtake its alert.
        const withRsaExchange = { maxVersion: 'TLSv1.2', ciphers: 'AES128-GCM-SHA256' };
        assert.match(await outcome(answerWith(withRsaExchange)), /^ERR_SSL_.*ALERT|^ECONNRESET$/);
        assert.equal(await answerWith(), `${lacksPss ? 'TLSv1.2' : 'TLSv1.3'} HTTP/1.0`);
        assert.equal(await answerWith({ maxVersion: 'TLSv1.2' }), 'TLSv1.2 HTTP/1.0');
        const trust = { servername: 'app.corp.test', ca: root.pem };
        assert.equal(
          await overHttp2(http2.connect(`https://${host}:${http2Port}`, trust)),
          'HTTP/2.0',
        );
      });
      assert.deepEqual(fields, ['cert', 'key', ...(lacksPss ? ['maxVersion', 'sigalgs'] : [])]);
    });
  }

  it("serves a self-signed certificate for localhost, as ASP.NET's, which is no client's", async () => {
    const key = keys.legacy;
    // Only under Wine does the test have the private key to sign with.
    const own = underWine
      ? key.attachTo(rig.selfSigned({ name: 'localhost', key: key.key }))
      : key.certify(root, { name: 'localhost', purposes: ['serverAuth'], hosts: ['localhost'] });
    const user = key.certify(issuer, { name: 'Only a client' });
    await fillMy([own, user]);
    await whileServing({ hostname: 'localhost' }, async (port) => {
      const socket = await connect(port, { servername: 'localhost', ca: [own.pem, root.pem] });
      assert.equal(await overSocket(socket), 'HTTP/1.0');
    });
    const errors = await inNode(async () => {
      const api = require('win-ca-store/api');
      const results = await Promise.allSettled([
        api.getClientCertificate({ hostname: 'localhost' }),
        api.getServerCertificate({ subject: 'Only a client' }),
        api.getServerCertificate({ hostname: 'other.corp.test' }),
      ]);
      return results.map(({ reason }) => `${reason.code} ${reason.message}`);
    });
    assert.match(errors[0], /^ERR_WIN_CA_STORE_NO_CLIENT_CERTIFICATE [^]*not for client auth/);
    assert.match(errors[1], /^ERR_WIN_CA_STORE_NO_SERVER_CERTIFICATE [^]*not for server auth/);
    assert.match(
      errors[2],
      /^ERR_WIN_CA_STORE_NO_SERVER_CERTIFICATE No certificate[^]*CN=localhost/,
    );
  });

  it('takes a renewal while it serves, and keeps its certificate if the store has none @versions', async () => {
    const first = keys.legacy.certify(issuer, { ...asServer, name: 'App', notBefore: inDays(-9) });
    const renewal = keys['P-256'].certify(issuer, { ...asServer, name: 'App' });
    await fillMy([], [first]);
    let open;
    const actions = {
      keepOpen: async (port) => void (open = await connect(port)),
      useOpen: () => outcome(overSocket(open)),
      async visit(port) {
        const socket = await connect(port);
        const { fingerprint } = socket.getPeerCertificate();
        return [fingerprint.replaceAll(':', ''), socket.getProtocol(), await overSocket(socket)];
      },
      renew: () => fillMy([], [first, renewal]),
      empty: () => fillMy([]),
    };
    const results = await inNode(
      async (input, { ask, host }) => {
        const { getServerCertificate } = require('win-ca-store/api');
        const query = { hostname: 'app.corp.test', location: 'localMachine' };
        const app = (request, response) => response.end('hello');
        const server = require('node:https').createServer(await getServerCertificate(query), app);
        const renew = async () => server.setSecureContext(await getServerCertificate(query));

        await require('node:events').once(server.listen(0, host), 'listening');
        const { port } = server.address();
        const results = { before: await ask('visit', port) };
        await ask('keepOpen', port);
        await ask('renew').then(renew);
        results.after = await ask('visit', port);
        results.open = await ask('useOpen');
        results.error = await ask('empty')
          .then(renew)
          .catch(({ code }) => code);
        results.last = await ask('visit', port);
        server.close();
        return results;
      },
      {},
      { flags: cngFlags, actions },
    );
    assert.deepEqual(results, {
      before: [first.thumbprint, underWine ? 'TLSv1.2' : 'TLSv1.3', 'hello'],
      after: [renewal.thumbprint, 'TLSv1.3', 'hello'],
      open: 'hello',
      error: 'ERR_WIN_CA_STORE_NO_SERVER_CERTIFICATE',
      last: [renewal.thumbprint, 'TLSv1.3', 'hello'],
    });
  });
});
