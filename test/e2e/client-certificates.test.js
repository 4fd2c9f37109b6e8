// getClientCertificate(), with keys that cannot be exported, against servers that demand one.
const assert = require('node:assert/strict');
const crypto = require('node:crypto');
const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');
const rig = require('../rig');
const { foldedBundle } = require('../rig/bundle');
const { withoutNpmSettings } = require('../rig/doctor');
const { cngFlags, createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');
const { servePostgres } = require('../rig/postgres');

const { authority, expired, fillStores, inDays, inNode, serve, temporaryFile, underWine } = rig;

/** What a server answers to the certificate that the query finds: a name and a protocol. */
function logIn({ query, ports }, { get, outcome }) {
  return (async () => {
    const options = await require('win-ca-store').getClientCertificate(query);
    const answers = [];
    for (const port of ports) answers.push(await outcome(get(port, options)));
    return answers;
  })();
}

/** For each query, the thumbprints of the chain that it finds, or its error. */
async function find({ queries }) {
  const { X509Certificate } = require('node:crypto');
  const thumbprintOf = (pem) => new X509Certificate(pem).fingerprint.replaceAll(':', '');
  const results = [];
  for (const query of queries) {
    const result = await require('win-ca-store/api')
      .getClientCertificate(query)
      .then(
        ({ cert }) => cert.match(/-----BEGIN[^]+?END CERTIFICATE-----/g).map(thumbprintOf),
        ({ code, message }) => ({ code, message }),
      );
    results.push(result);
  }
  return results;
}

const thumbprints = (...certificates) => certificates.map(({ thumbprint }) => thumbprint);

function assertError(result, kind, ...patterns) {
  assert.equal(result.code, `ERR_WIN_CA_STORE_${kind}`, JSON.stringify(result));
  for (const pattern of patterns) assert.match(result.message, new RegExp(pattern));
}

describe('client certificates', () => {
  // Wine has no P-521.
  const cngKinds = ['RSA', 'P-256', 'P-384', ...(underWine ? [] : ['P-521'])];
  // Real Windows opens the keys of Microsoft's older providers through CNG, and so with PSS.
  const legacyProtocol = underWine ? 'TLSv1.2' : 'TLSv1.3';
  const keys = {};
  const users = {};
  let root, issuer, serverCertificate, demand;

  before(async () => {
    root = authority();
    issuer = root.intermediate();
    serverCertificate = root.issue();
    demand = { requestCert: true, ca: root.pem };
    for (const kind of ['legacy', ...cngKinds]) {
      keys[kind] = await createKey(kind);
      users[kind] = keys[kind].certify(issuer, { name: `User ${kind}` });
    }
  });
  after(removeKeysAndCertificates);

  const useUsualStores = () =>
    Promise.all([fillStores({ root: [root], ca: [issuer] }), fillMy(Object.values(users))]);
  const queryFor = (kind) => ({ thumbprint: users[kind].thumbprint });
  const withKeys = (scenario, input, options) =>
    inNode(scenario, input, { flags: cngFlags, ...options });

  /** A server that knows only the root. It answers with the client's name and the protocol. */
  const serveMutual = (options, certificate = serverCertificate) =>
    serve(certificate, {
      ...demand,
      ...options,
      handler: ({ socket }, response) =>
        response.end(`${socket.getPeerCertificate().subject.CN} ${socket.getProtocol()}`),
    });

  describe('in a handshake', () => {
    before(useUsualStores);

    it('a key of the older API logs in to TLS 1.2 servers and a default one @versions', async () => {
      const sites = [
        await serveMutual({ maxVersion: 'TLSv1.2' }),
        await serveMutual({ maxVersion: 'TLSv1.2', sigalgs: 'RSA+SHA512' }),
        await serveMutual(),
        await serveMutual({}, root.issue({ key: rig.ecKey() })),
      ];
      const ports = sites.map(({ port }) => port);
      // There is no preload here, so nothing stands in for any part of Windows.
      assert.deepEqual(await inNode(logIn, { query: queryFor('legacy'), ports }), [
        ...Array(2).fill('User legacy TLSv1.2'),
        ...Array(2).fill(`User legacy ${legacyProtocol}`),
      ]);
    });

    for (const kind of cngKinds) {
      it(`a CNG key, ${kind}, logs in with TLS 1.3 and 1.2 @versions`, async () => {
        const sites = [
          await serveMutual({ minVersion: 'TLSv1.3' }),
          await serveMutual({ maxVersion: 'TLSv1.2' }),
          await serveMutual({ maxVersion: 'TLSv1.2', sigalgs: 'RSA+SHA384:ECDSA+SHA384' }),
        ];
        const input = { query: queryFor(kind), ports: sites.map(({ port }) => port) };
        assert.deepEqual(
          await withKeys(logIn, input),
          ['TLSv1.3', 'TLSv1.2', 'TLSv1.2'].map((protocol) => `User ${kind} ${protocol}`),
        );
      });
    }

    it("works through undici, http2, pg, a worker, and the package's own clients", async () => {
      const { port } = await serveMutual();
      const database = await servePostgres(serverCertificate, demand);
      const pg = require.resolve('pg', { paths: [rig.fixtures.pg] });
      const answers = await inNode(
        async ({ query, port, database, pg }, { clients, get, host, overSocket }) => {
          const api = require('win-ca-store/api');
          const options = await api.getClientCertificate(query);
          const answers = {
            Agent: await get(port, { agent: new api.Agent(options) }),
            connect: await overSocket(api.connect({ host, port, ...options })),
          };
          api.install();
          answers.http2 = await clients.http2(port, options);
          answers.context = await clients['its own createSecureContext()'](port, options);

          const undici = require('undici');
          const dispatcher = new undici.Agent({ connect: options });
          const response = await undici.fetch(`https://${host}:${port}`, { dispatcher });
          answers.undici = await response.text();
          await dispatcher.close();

          const client = new (require(pg).Client)({
            host,
            port: database,
            user: 'a',
            ssl: { ...options },
          });
          await client.connect();
          answers.pg = (await client.query('SELECT 1')).rows[0].greeting;
          await client.end();

          const worker = new (require('node:worker_threads').Worker)(
            `const { parentPort, workerData } = require('node:worker_threads');
             require(workerData.entry);
             require(workerData.clients).get(workerData.port, workerData.options)
               .then((answer) => parentPort.postMessage(answer));`,
            {
              eval: true,
              workerData: {
                entry: require.resolve('win-ca-store'),
                clients: require.resolve('./clients'),
                port,
                options,
              },
            },
          );
          [answers.worker] = await require('node:events').once(worker, 'message');
          return answers;
        },
        { query: queryFor('legacy'), port, database: database.port, pg },
      );
      const names = ['Agent', 'connect', 'http2', 'context', 'undici', 'worker'];
      assert.deepEqual(answers, {
        ...Object.fromEntries(names.map((name) => [name, `User legacy ${legacyProtocol}`])),
        pg: 'hello',
      });
    });

    it('sends no certificate on a connection that was not given one', async () => {
      const { port } = await serve(serverCertificate, { ...demand, rejectUnauthorized: false });
      const answers = await inNode(
        async ({ query, port }, { get }) => {
          const options = await require('win-ca-store').getClientCertificate(query);
          return [await get(port, options), await get(port)];
        },
        { query: queryFor('legacy'), port },
      );
      assert.deepEqual(answers, ['User legacy', 'hello']);
    });

    it('says what is wrong if only `cert` and `key` are passed on, and the key needs more', async function () {
      if (!underWine) this.skip(); // No key of Windows' own providers lacks PSS.
      const { port } = await serveMutual();
      const message = await inNode(
        async ({ query, port }, { get }) => {
          const { cert, key } = await require('win-ca-store').getClientCertificate(query);
          return get(port, { cert, key }).catch((error) => error.message);
        },
        { query: queryFor('legacy'), port },
      );
      assert.match(message, /Pass on every option that getClientCertificate\(\) returns/);
    });

    it('works in a bundle that was built on another system', async () => {
      const { port } = await serveMutual();
      const file = path.join(rig.copyPackage(undefined, ['prebuilds']), 'bundle.js');
      const program = `api.getClientCertificate({ subject: 'legacy' }).then((options) =>
        require('node:https').get('https://127.0.0.1:${port}', options, (response) => response.pipe(process.stdout)));`;
      fs.writeFileSync(file, foldedBundle('/ROOT') + program);
      const { stdout, stderr } = await rig.node([file]);
      assert.equal(stdout, `User legacy ${legacyProtocol}`, stderr);
    });

    it('runs the example', async () => {
      const { port } = await serveMutual();
      const example = path.join(rig.projectRoot, 'examples', 'client-certificate.js');
      const result = await rig.node([example, `https://127.0.0.1:${port}`, 'user LEGACY']);
      assert.equal(result.stdout.trim(), `200 User legacy ${legacyProtocol}`, result.stderr);
    });
  });

  describe('the key reference', () => {
    before(useUsualStores);

    it('is refused if it is from another process, damaged, or with another certificate @versions', async () => {
      const [query, other] = [queryFor('legacy'), queryFor('RSA')];
      const foreign = await inNode(
        async (query) => (await require('win-ca-store').getClientCertificate(query)).key,
        query,
      );
      const { port } = await serveMutual();
      const results = await withKeys(
        async ({ query, other, foreign, port }, { get, outcome }) => {
          const { getClientCertificate } = require('win-ca-store');
          const options = await getClientCertificate(query);
          const [begin, token, end] = options.key.split('\n');
          const flipped = (token[0] === '0' ? '1' : '0') + token.slice(1);
          const changes = {
            foreign: { key: foreign },
            flipped: { key: [begin, flipped, end].join('\n') },
            short: { key: [begin, token.slice(0, 60), end].join('\n') },
            long: { key: [begin, token.repeat(100), end].join('\n') },
            empty: { key: [begin, end].join('\n') },
            unfinished: { key: [begin, token].join('\n') },
            otherCertificate: { cert: (await getClientCertificate(other)).cert },
            crlf: { key: Buffer.from(options.key.replaceAll('\n', '\r\n')) },
            byteOrderMark: { key: `\ufeff${options.key}` },
            afterCertificate: { key: options.cert + options.key },
          };
          const results = {};
          for (const [name, change] of Object.entries(changes)) {
            results[name] = await outcome(get(port, { ...options, ...change }));
          }
          return results;
        },
        { query, other, foreign, port },
      );
      const unreadable = ['foreign', 'flipped', 'short', 'long', 'empty', 'unfinished'];
      assert.deepEqual(results, {
        ...Object.fromEntries(unreadable.map((name) => [name, 'ERR_OSSL_UNSUPPORTED'])),
        otherCertificate: 'ERR_OSSL_X509_KEY_VALUES_MISMATCH',
        crlf: `User legacy ${legacyProtocol}`,
        byteOrderMark: `User legacy ${legacyProtocol}`,
        afterCertificate: `User legacy ${legacyProtocol}`,
      });
    });

    for (const kind of ['RSA', 'P-384']) {
      it(`as a KeyObject, ${kind}, shows no private part and crashes nothing @versions`, async () => {
        const results = await withKeys(async (query) => {
          const crypto = require('node:crypto');
          const { cert, key: reference } =
            await require('win-ca-store').getClientCertificate(query);
          const key = crypto.createPrivateKey(reference);
          const certificate = new crypto.X509Certificate(cert);
          const { publicKey } = certificate;
          const data = Buffer.alloc(32, 1);
          const isRsa = key.asymmetricKeyType === 'rsa';
          const algorithm = isRsa
            ? { name: 'RSA-PSS', hash: 'SHA-256', saltLength: 32 }
            : { name: 'ECDSA', hash: 'SHA-384', namedCurve: 'P-384' };
          const webKey = () => key.toCryptoKey(algorithm, true, ['sign']);
          const der = (type) => key.export({ type, format: 'der' });
          const spki = (each) => each.export({ type: 'spki', format: 'pem' });
          const other = crypto.generateKeyPairSync('ec', { namedCurve: 'P-384' });
          const uses = {
            details: () =>
              key.asymmetricKeyDetails.modulusLength ?? key.asymmetricKeyDetails.namedCurve,
            publicPart: () => spki(crypto.createPublicKey(key)) === spki(publicKey),
            matches: () => certificate.checkPrivateKey(key),
            signs: () => crypto.verify('sha256', data, publicKey, crypto.sign('sha256', data, key)),
            jwk: () => key.export({ format: 'jwk' }),
            pkcs8: () => der('pkcs8').toString('hex'),
            traditional: () => der(isRsa ? 'pkcs1' : 'sec1').toString('hex'),
            encrypted: () =>
              key.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'a' }),
            sha1: () => crypto.sign('sha1', data, key),
            noHash: () => crypto.sign(null, data, key),
            p1363: () => crypto.sign('sha256', data, { key, dsaEncoding: 'ieee-p1363' }),
            noPadding: () => crypto.sign('sha256', data, { key, padding: 3 }),
            salt: () => crypto.sign('sha256', data, { key, padding: 6, saltLength: 1 }),
            stream: () => crypto.createSign('sha256').update(data).sign(key),
            verify: () => crypto.verify('sha256', data, key, data),
            verifyStream: () => crypto.createVerify('sha256').update(data).verify(key, data),
            decrypt: () => crypto.privateDecrypt(key, Buffer.alloc(256, 1)),
            rawSign: () => crypto.privateEncrypt(key, data),
            encrypt: () => crypto.publicEncrypt(key, data),
            recover: () => crypto.publicDecrypt(key, Buffer.alloc(256, 1)),
            agree: () => crypto.diffieHellman({ privateKey: key, publicKey: other.publicKey }),
            asPeer: () => crypto.diffieHellman({ privateKey: other.privateKey, publicKey: key }),
            encapsulate: () => crypto.encapsulate(key),
            decapsulate: () => crypto.decapsulate(key, Buffer.alloc(256, 1)),
            equals: () => [
              key.equals(crypto.createPrivateKey(reference)),
              other.privateKey.equals(key),
            ],
            clone: () => structuredClone(key).asymmetricKeyType,
            raw: () => key.export({ format: 'raw-private' }).toString('hex'),
            rawPublic: () => crypto.createPublicKey(key).export({ format: 'raw-public' }),
            webSign: () => crypto.subtle.sign(algorithm, webKey(), data),
            webAgree: () => {
              const ecdh = { name: 'ECDH', namedCurve: 'P-384' };
              const [own, peer] = [
                key.toCryptoKey(ecdh, true, ['deriveBits']),
                other.publicKey.toCryptoKey(ecdh, true, []),
              ];
              return crypto.subtle.deriveBits({ name: 'ECDH', public: peer }, own, 256);
            },
            webAsPeer: () => {
              const ecdh = { name: 'ECDH', namedCurve: 'P-384' };
              const [own, peer] = [
                other.privateKey.toCryptoKey(ecdh, true, ['deriveBits']),
                crypto.createPublicKey(key).toCryptoKey(ecdh, true, []),
              ];
              return crypto.subtle.deriveBits({ name: 'ECDH', public: peer }, own, 256);
            },
            webDecrypt: () => {
              const oaep = { name: 'RSA-OAEP', hash: 'SHA-256' };
              return crypto.subtle.decrypt(
                oaep,
                key.toCryptoKey(oaep, true, ['decrypt']),
                Buffer.alloc(256, 1),
              );
            },
            webEncrypt: () => {
              const oaep = { name: 'RSA-OAEP', hash: 'SHA-256' };
              return crypto.subtle.encrypt(
                oaep,
                crypto.createPublicKey(key).toCryptoKey(oaep, true, ['encrypt']),
                data,
              );
            },
            webPublicPart: async () =>
              crypto.subtle.exportKey(
                'spki',
                await crypto.subtle.getPublicKey(webKey(), ['verify']),
              ),
            publicJwk: () => crypto.createPublicKey(key).export({ format: 'jwk' }),
            publicPkcs1: () => crypto.createPublicKey(key).export({ type: 'pkcs1', format: 'pem' }),
            verifiesCertificate: () => certificate.verify(crypto.createPublicKey(key)),
            webJwk: () => crypto.subtle.exportKey('jwk', webKey()),
            webPkcs8: async () =>
              Buffer.from(await crypto.subtle.exportKey('pkcs8', webKey())).toString('hex'),
          };
          const results = {};
          for (const [name, use] of Object.entries(uses)) {
            process.stderr.write(`${name}\n`); // This shows which one crashed.
            try {
              results[name] = await use();
            } catch (error) {
              results[name] = { threw: error.code || error.message };
            }
          }
          return results;
        }, queryFor(kind));

        assert.equal(results.details, kind === 'RSA' ? 2048 : 'secp384r1');
        assert.deepEqual([results.publicPart, results.matches, results.signs], [true, true, true]);
        for (const name of ['sha1', 'decrypt', 'rawSign', 'agree', 'webAgree', 'decapsulate']) {
          assert.ok(results[name].threw, name);
        }
        for (const name of ['d', 'p', 'q', 'dp', 'dq', 'qi']) {
          assert.match(results.jwk[name] ?? '', /^A*$/, `${name} is absent or zero`);
        }
        // Only under Wine does the test know the private numbers.
        if (!underWine) return;
        const { d, p = d } = keys[kind].key.export({ format: 'jwk' });
        const forms = [d, p].flatMap((n) => [n, Buffer.from(n, 'base64url').toString('hex')]);
        for (const secret of forms) assert.ok(!JSON.stringify(results).includes(secret));
      });
    }

    it('leaves ordinary keys, key generation and TLS servers as they were @versions', async () => {
      const ordinary = issuer.issue({ name: 'From a file', purposes: ['clientAuth'] });
      const results = await withKeys(
        async ({ queries, copy, server, client, ca }, { get, host, outcome }) => {
          const crypto = require('node:crypto');
          const data = Buffer.from('data');
          const ours = [];
          for (const query of queries) {
            const { key } = await require('win-ca-store/api').getClientCertificate(query);
            ours.push(crypto.createPrivateKey(key));
          }
          // OpenSSL caches what it looks up for our signatures under the very names by which it
          // looks up the code for ordinary keys. Loading another provider empties that cache, so
          // that our signatures are the first to fill it.
          const loading = require(copy).getClientCertificate(queries[0]);
          for (const key of ours) crypto.sign('sha256', data, key);
          const pairs = [
            crypto.generateKeyPairSync('rsa', { modulusLength: 1024 }),
            crypto.generateKeyPairSync('ec', { namedCurve: 'P-256' }),
          ];
          const results = pairs.map(({ privateKey, publicKey }) => {
            const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
            const forms = [
              pem,
              `-----BEGIN UNKNOWN-----\nAAAA\n-----END UNKNOWN-----\n${pem}`,
              { key: privateKey.export({ format: 'jwk' }), format: 'jwk' },
            ];
            return forms.every((form) => {
              const key = crypto.createPrivateKey(form);
              const signature = crypto.createSign('sha256').update(data).sign(key);
              return key.equals(privateKey) && crypto.verify('sha256', data, publicKey, signature);
            });
          });
          // A block that is cut short swallows the key that follows it, as it does in Node alone.
          const cut = `-----BEGIN UNKNOWN-----\nAAAA\n${server.key}`;
          results.push(await outcome((async () => crypto.createPrivateKey(cut).type)()));
          const site = require('node:https').createServer(
            { ...server, ca, requestCert: true, ecdhCurve: 'P-256' },
            (request, response) => response.end(request.socket.getPeerCertificate().subject.CN),
          );
          await require('node:events').once(site.listen(0, host), 'listening');
          results.push(await get(site.address().port, { ...client, ca }));
          site.close();
          await loading;
          return results;
        },
        {
          queries: [queryFor('legacy'), queryFor('P-256')],
          copy: path.join(rig.copyPackage(), 'dist', 'api.js'),
          server: rig.identity(serverCertificate),
          client: rig.identity([ordinary, issuer]),
          ca: root.pem,
        },
      );
      assert.deepEqual(results, [true, true, 'ERR_OSSL_UNSUPPORTED', 'From a file']);
    });

    it('outlives the workers that asked for it, which may end in mid-signature @versions', async () => {
      const { port } = await serveMutual();
      const openings = temporaryFile('');
      const answers = await withKeys(
        async ({ query, port, ca }, { get }) => {
          const { once } = require('node:events');
          const { Worker } = require('node:worker_threads');
          const code = `
            const { parentPort, workerData } = require('node:worker_threads');
            const asked = require(workerData.api).getClientCertificate(workerData.query);
            if (workerData.isBrief) parentPort.postMessage(null);
            asked.then((options) => {
              const sign = (...callback) => crypto.sign('sha256', Buffer.of(1), options.key, ...callback);
              const crypto = require('node:crypto');
              for (let i = 0; i < 4; i++) sign(() => {});
              parentPort.postMessage(options);
              for (;;) sign();
            });`;
          const api = require.resolve('win-ca-store/api');
          const ask = async (isBrief) => {
            const worker = new Worker(code, { eval: true, workerData: { api, query, isBrief } });
            const [options] = await once(worker, 'message');
            await worker.terminate();
            return options;
          };
          // The main thread never loads the package, so only the workers keep the addon loaded.
          const [first, second] = await Promise.all([false, false, true, true].map(ask));
          return [first.key === second.key, await get(port, { ...first, ca })];
        },
        { query: queryFor('RSA'), port, ca: root.pem },
        { env: { WIN_CA_STORE_TEST_KEY_OPENINGS: openings } },
      );
      assert.deepEqual(answers, [true, 'User RSA TLSv1.3']);
      if (underWine) assert.equal(fs.statSync(openings).size, 1, 'the key is opened once');
    });

    it('works from two copies of the package in one process', async () => {
      const { port } = await serveMutual();
      const answers = await inNode(
        async ({ query, port, copy, ca }, { get }) => {
          const all = [];
          for (const api of ['win-ca-store/api', copy]) {
            all.push(await require(api).getClientCertificate(query));
          }
          const answers = all.map((options) => get(port, { ...options, ca }));
          return [all[0].key === all[1].key, ...(await Promise.all(answers))];
        },
        {
          query: queryFor('legacy'),
          port,
          copy: path.join(rig.copyPackage(), 'dist', 'api.js'),
          ca: root.pem,
        },
      );
      assert.deepEqual(answers, [false, ...Array(2).fill(`User legacy ${legacyProtocol}`)]);
    });

    it('costs nothing until the first call, and later calls do not open the key again', async () => {
      const openings = temporaryFile('');
      const { port } = await serve(serverCertificate);
      const result = await withKeys(
        async ({ query, port, openings }, { get }) => {
          const store = require('win-ca-store');
          const count = () => require('node:fs').readFileSync(openings, 'latin1');
          await get(port);
          store.listCertificates({ stores: ['My'] });
          const loaded = Object.keys(require.cache).filter((file) => /identity\.js$/.test(file));
          const before = count();
          const both = await Promise.all([query, query].map(store.getClientCertificate));
          const all = [...both, await store.getClientCertificate(query)];
          return { loaded, before, after: count(), keys: new Set(all.map(({ key }) => key)).size };
        },
        { query: queryFor('legacy'), port, openings },
        { env: { WIN_CA_STORE_TEST_KEY_OPENINGS: openings } },
      );
      // The first call opens a key of the older API for the prompt, and then in silent mode.
      assert.deepEqual(result, { loaded: [], before: '', after: underWine ? 'ps' : '', keys: 1 });
    });
  });

  describe('choosing one', () => {
    it('takes the renewal, and not an expired one or a later one that cannot be used', async () => {
      const jane = (options) => keys.legacy.certify(issuer, { name: 'Doe, Jané', ...options });
      const later = { notBefore: inDays(-1) };
      const [older, renewal] = [-9, -5].map((days) => jane({ notBefore: inDays(days) }));
      const banned = jane(later);
      const unusable = [
        jane(expired),
        jane(rig.notYetValid),
        jane({ ...later, purposes: ['codeSigning'] }),
        jane({ ...later, usage: ['keyEncipherment'] }),
        banned,
      ];
      await fillStores({ ca: [issuer], disallowed: [banned] });
      await fillMy([older, renewal, ...unusable]);
      const sha256 = crypto.createHash('sha256').update(older.der).digest('hex');
      const results = await inNode(find, {
        queries: [
          { subject: 'doe, JANÉ' },
          { subject: 'CN=Doe\\, J', issuer: issuer.name.toLowerCase() },
          { thumbprint: `\u200e${older.thumbprint.toLowerCase().replace(/../g, '$& ')}` },
          { thumbprint: sha256.match(/../g).join(':') },
          ...unusable.map(({ thumbprint }) => ({ thumbprint })),
        ],
      });
      const chosen = [renewal, renewal, older, older].map((each) => thumbprints(each, issuer));
      assert.deepEqual(results.slice(0, 4), chosen);
      ['has expired', 'not valid yet', 'not for client', 'key usage', 'disallows'].forEach(
        (cause, i) =>
          assertError(results[4 + i], 'NO_CLIENT_CERTIFICATE', unusable[i].thumbprint, cause),
      );
    });

    it('explains two people, no match, a match without a key, and the wrong location', async () => {
      const [ann, bob, host] = ['Staff Ann', 'Staff Bob', 'Host'].map((name) =>
        keys.legacy.certify(issuer, { name }),
      );
      const keyless = issuer.issue({ name: 'Keyless', purposes: ['clientAuth'] });
      const { privateKey: key } = crypto.generateKeyPairSync('ed25519');
      const edwards = keys.legacy.certify(issuer, { name: 'Edwards', key });
      const nameless = ['a.test', 'b.test'].map((name) =>
        keys.legacy.certify(root, { subject: rig.distinguishedName(), hosts: [name] }),
      );
      await fillStores({ ca: [issuer] });
      await fillMy([ann, bob, keyless, edwards, ...nameless], [host]);
      const results = await inNode(find, {
        queries: [
          { subject: 'Staff' },
          { issuer: root.name },
          { subject: 'Ann', location: 'localMachine' },
          { subject: 'Ann', issuer: 'another' },
          { subject: 'Keyless' },
          { subject: 'Edwards' },
          { subject: 'Host', location: 'localMachine' },
        ],
      });
      assertError(results[0], 'AMBIGUOUS_CERTIFICATE', ...thumbprints(ann, bob), 'thumbprints');
      assertError(results[1], 'AMBIGUOUS_CERTIFICATE', ...thumbprints(...nameless));
      assertError(results[2], 'NO_CLIENT_CERTIFICATE', "location: 'currentUser'", 'CN=Host');
      assertError(results[3], 'NO_CLIENT_CERTIFICATE', 'No certificate');
      assertError(results[4], 'NO_CLIENT_CERTIFICATE', 'no private key. Import the .pfx');
      assertError(results[5], 'NO_CLIENT_CERTIFICATE', 'not RSA, P-256');
      assert.deepEqual(results[6], thumbprints(host, issuer));
    });

    it('does not take a longer name for the one whose certificate has expired', async () => {
      const own = keys.legacy.certify(root, { name: 'jdoe', ...expired });
      const admin = keys.legacy.certify(root, { name: 'jdoe-admin' });
      await fillMy([own, admin]);
      const queries = ['CN=jdoe', 'JDoe', 'jdoe-'].map((subject) => ({ subject }));
      const results = await inNode(find, { queries });
      assertError(results[0], 'NO_CLIENT_CERTIFICATE', own.thumbprint, 'has expired');
      assertError(results[1], 'NO_CLIENT_CERTIFICATE', own.thumbprint, 'has expired');
      assert.deepEqual(results[2], thumbprints(admin));
    });

    it('tells holders apart by an escaped comma, and by their principal names', async () => {
      const own = keys.legacy.certify(root, { name: 'Doe, Jane', ...expired });
      const admin = keys.legacy.certify(root, { name: 'Doe, Jane, Admin' });
      const withPrincipal = (name, upn, options) =>
        keys.legacy.certify(root, { name, extensions: [rig.principalName(upn)], ...options });
      const accounts = ['al@corp.test', 'al-admin@corp.test'].map((upn) =>
        withPrincipal('Al', upn),
      );
      const renewal = withPrincipal('Bo', 'bo@corp.test');
      const older = keys.legacy.certify(root, { name: 'Bo', notBefore: inDays(-9) });
      const lapsed = [
        withPrincipal('Cy', 'cy@corp.test', expired),
        withPrincipal('Cy', 'cy-admin@corp.test'),
      ];
      await fillMy([own, admin, ...accounts, renewal, older, ...lapsed]);
      const queries = ['Doe, Jane', 'CN=Al', 'CN=Bo', 'CN=Cy'].map((subject) => ({ subject }));
      const results = await inNode(find, { queries });
      assertError(results[0], 'NO_CLIENT_CERTIFICATE', own.thumbprint, 'has expired');
      assertError(results[1], 'AMBIGUOUS_CERTIFICATE', ...thumbprints(...accounts));
      assert.deepEqual(results[2], thumbprints(renewal));
      assertError(results[3], 'AMBIGUOUS_CERTIFICATE', ...thumbprints(...lapsed));
    });

    it('sends the issuers that lead to a root, and no root', async () => {
      const lower = issuer.intermediate();
      const decoys = [
        authority().intermediate({ ...lower.nameAndKey, notAfter: inDays(90) }),
        issuer.intermediate({ ...lower.nameAndKey, ...expired }),
        issuer.intermediate({ name: lower.name, keyId: lower.keyId, notAfter: inDays(90) }),
      ];
      const [deep, direct] = [lower, root].map((each) => keys.legacy.certify(each));
      await fillStores({ root: [root], ca: [...decoys, lower, issuer, root] });
      await fillMy([deep, direct]);
      const queries = thumbprints(deep, direct).map((thumbprint) => ({ thumbprint }));
      assert.deepEqual(await inNode(find, { queries }), [
        thumbprints(deep, lower, issuer),
        thumbprints(direct),
      ]);
    });
  });

  describe('on the command line', () => {
    let keyless, machines, stranger;
    before(async () => {
      keyless = issuer.issue({ name: 'Keyless', purposes: ['clientAuth'] });
      machines = keys.legacy.certify(issuer, { name: 'Machine' });
      stranger = keys.legacy.certify(authority(), { name: 'Stranger' });
      await fillStores({ root: [root], ca: [issuer] });
      await fillMy([users.legacy, users.RSA, keyless, stranger], [machines]);
    });

    it('list shows the keys, and which certificates can be used', async () => {
      const list = async (...more) => (await rig.cli(['list', '--store', 'my', ...more])).stdout;
      const entries = JSON.parse(await list('--json'));
      const fieldsOf = ({ thumbprint }) => {
        const entry = entries.find((each) => each.thumbprint === thumbprint);
        const names = ['hasPrivateKey', 'usableAsClient', 'clientReason', 'trusted', 'reason'];
        return names.map((name) => entry[name]);
      };
      assert.deepEqual(fieldsOf(users.legacy), [true, true, undefined, false, 'wrong-purpose']);
      assert.deepEqual(fieldsOf(keyless), [false, false, 'no-private-key', false, 'wrong-purpose']);
      const text = await list();
      assert.match(text, new RegExp(`User legacy .* usable as client +${users.legacy.thumbprint}`));
      assert.match(text, new RegExp(`Keyless .* no-private-key +${keyless.thumbprint}`));
    });

    const runDoctor = ({ port }, thumbprint, ...more) => {
      const flag = thumbprint ? ['--client-certificate', thumbprint] : [];
      return rig.cli(['doctor', `127.0.0.1:${port}`, ...flag, ...more], {
        env: withoutNpmSettings(),
      });
    };

    /** The gist of doctor's report, and whether the server was shown a certificate. */
    async function doctor(site, certificate) {
      let wasShown = false;
      site.server.prependListener('secureConnection', (socket) => {
        wasShown ||= Boolean(socket.getPeerCertificate()?.subject);
      });
      const { stdout, stderr, code } = await runDoctor(site, certificate?.thumbprint, '--json');
      assert.ok(stdout, stderr);
      const { clientAuthentication, finding, trusted } = JSON.parse(stdout);
      return [clientAuthentication, finding, trusted, code, wasShown];
    }

    it('doctor tells a server that rejects the certificate from one that is not trusted', async () => {
      const old = { maxVersion: 'TLSv1.2' };
      const optional = { rejectUnauthorized: false };
      const unknown = authority();
      const untrusted = [unknown.issue(), unknown];
      const user = users.legacy;
      const rejected = ['rejected', 'client-certificate-rejected'];
      const rows = [
        [serveMutual(), user, ['accepted', 'needs-package', true, 0, true]],
        [serveMutual(old), machines, ['accepted', 'needs-package', true, 0, true]],
        [serveMutual(), stranger, [...rejected, true, 1, false]],
        [serveMutual(old), stranger, [...rejected, true, 1, false]],
        [serveMutual(optional, untrusted), user, ['not-tried', 'untrusted-root', false, 1, false]],
        [serveMutual(old, untrusted), user, ['not-tried', 'server-not-trusted', false, 1, false]],
        [serve(serverCertificate), user, ['not-requested', 'needs-package', true, 0, false]],
        [serveMutual(optional), undefined, [undefined, 'needs-package', true, 0, false]],
      ];
      if (underWine) {
        const outcome = ['failed', 'client-key-lacks-pss', true, 1, false];
        rows.push([serveMutual({ minVersion: 'TLSv1.3' }), user, outcome]);
      }
      const actual = [];
      // Three at a time, because most of a run is spent waiting to see whether the server hangs up.
      for (let at = 0; at < rows.length; at += 3) {
        const some = rows.slice(at, at + 3).map(async ([site, sent]) => doctor(await site, sent));
        actual.push(...(await Promise.all(some)));
      }
      assert.deepEqual(
        actual,
        rows.map(([, , expected]) => expected),
      );
    });

    for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
      it(`doctor hangs up on a server that changes to an untrusted certificate, in ${maxVersion}`, async () => {
        const options = { maxVersion, rejectUnauthorized: false };
        const [good, bad] = [
          await serveMutual(options),
          await serveMutual(options, authority().issue()),
        ];
        let connections = 0;
        const sentToBad = [];
        // The first three connections examine the server, and the fourth has the certificate.
        const port = await rig.listen(
          net.createServer((client) => {
            const site = ++connections <= 3 ? good : bad;
            const server = net.connect(site.port, '127.0.0.1').on('error', () => {});
            if (site === bad) client.on('data', (chunk) => sentToBad.push(chunk));
            client.pipe(server).pipe(client);
          }),
        );
        const args = ['doctor', `127.0.0.1:${port}`, '--client-certificate', users.RSA.thumbprint];
        const { stdout, stderr, code } = await rig.node(
          [...cngFlags, rig.cliScript, ...args, '--json'],
          { env: withoutNpmSettings() },
        );
        assert.ok(stdout, `${code} ${stderr}`);
        const { clientAuthentication, finding } = JSON.parse(stdout);
        assert.deepEqual([clientAuthentication, finding, code], ['not-tried', 'server-changed', 1]);
        const bytes = Buffer.concat(sentToBad);
        assert.equal(bytes.length, 5 + bytes.readUInt16BE(3), 'nothing follows the ClientHello');
      });
    }

    it('doctor gives the thumbprint of a certificate that it advises installing', async () => {
      const [unknown, own] = [authority(), rig.selfSigned()];
      for (const [chain, top] of [
        [[unknown.issue(), unknown], unknown],
        [own, own],
      ]) {
        const { stdout } = await runDoctor(await serve(chain));
        assert.match(stdout, new RegExp(`check its thumbprint with the owner: ${top.thumbprint}`));
      }
    });

    it('doctor prints the outcome, and stops before connecting if the certificate is unusable', async () => {
      const site = await serveMutual();
      const [malformed, unusable] = [
        await runDoctor(site, 'Password=P@ss'),
        await runDoctor(site, keyless.thumbprint),
      ];
      assert.deepEqual([malformed.code, unusable.code, site.handshakes], [2, 1, 0]);
      assert.match(malformed.stderr, /--client-certificate takes a SHA-1 or SHA-256/);
      assert.doesNotMatch(malformed.stderr, /P@ss/);
      assert.match(unusable.stderr, /It has no private key/);
      const { stdout } = await runDoctor(site, stranger.thumbprint);
      assert.match(stdout, /Client certificate: +rejected by the server/);
    });
  });

  describe('a key that fails', () => {
    before(() => fillStores({ root: [root], ca: [issuer] }));

    it("is reported if it is gone, or is not the certificate's", async () => {
      const key = await createKey('legacy');
      const gone = key.certify(issuer);
      const mismatched = keys.legacy.certify(issuer, { key: rig.rsaKey(2048) });
      await key.remove();
      await fillMy([gone, mismatched]);
      const queries = thumbprints(gone, mismatched).map((thumbprint) => ({ thumbprint }));
      const results = await inNode(find, { queries });
      assertError(results[0], 'KEY_UNAVAILABLE', gone.thumbprint, 'The key is gone', '0x8009');
      assertError(results[1], 'KEY_UNAVAILABLE', "not the certificate's key");
    });

    it('is reported if it is denied, its prompt is cancelled, or the error is unknown', async function () {
      if (!underWine) this.skip(); // Only the tests' addon can cause these at will.
      const errors = { 0x80090010: 'Grant it access', 0x8010006e: 'cancelled', 0x1f: 'certutil' };
      const certificates = [];
      for (const error of Object.keys(errors)) {
        const key = await createKey('P-256');
        fs.writeFileSync(key.name, Uint32Array.of(Number(error)));
        certificates.push(key.certify(issuer));
      }
      await fillMy(certificates);
      const queries = thumbprints(...certificates).map((thumbprint) => ({ thumbprint }));
      const results = await withKeys(find, { queries });
      Object.values(errors).forEach((text, i) => assertError(results[i], 'KEY_UNAVAILABLE', text));
    });

    it('falls back on TLS 1.2 if its PSS is wrong, and is refused if it signs only once', async function () {
      if (!underWine) this.skip(); // Only the tests' addon can cause these at will.
      await fillMy([users.RSA]);
      const { port } = await serveMutual();
      const withFault = (fault) => ({ env: { WIN_CA_STORE_TEST_KEY_FAULT: fault } });
      const query = queryFor('RSA');
      const answers = await withKeys(logIn, { query, ports: [port] }, withFault('long-salt'));
      assert.deepEqual(answers, ['User RSA TLSv1.2']);
      const [result] = await withKeys(find, { queries: [query] }, withFault('signs-once'));
      assertError(result, 'KEY_UNAVAILABLE', 'PIN or consent for each signature');
    });

    it('fails the next connection when it is deleted, and the process lives @versions', async () => {
      const key = await createKey('legacy');
      const user = key.certify(issuer, { name: 'Leaver' });
      await fillMy([user, users.legacy]);
      const { port } = await serveMutual();
      const results = await inNode(
        async ({ port, other }, { ask, get, host }) => {
          const { getClientCertificate } = require('win-ca-store');
          const options = await getClientCertificate({ subject: 'Leaver' });
          const first = await get(port, { ...options, agent: false });
          await ask('removeKey');
          const socket = require('node:tls').connect({ host, port, ...options });
          const [{ code, message }] = await require('node:events').once(socket, 'error');
          const again = await getClientCertificate({ subject: 'Leaver' }).catch((e) => e.code);
          const last = await get(port, await getClientCertificate(other));
          return { first, code, message, again, last };
        },
        { port, other: queryFor('legacy') },
        { actions: { removeKey: () => key.remove() } },
      );
      const { message, ...rest } = results;
      assert.match(message, /could not sign.*Call getClientCertificate\(\) again/);
      assert.deepEqual(rest, {
        first: `Leaver ${legacyProtocol}`,
        code: 'ERR_SSL_WIN_CA_STORE_KEY_UNAVAILABLE',
        again: 'ERR_WIN_CA_STORE_KEY_UNAVAILABLE',
        last: `User legacy ${legacyProtocol}`,
      });
    });
  });
});
