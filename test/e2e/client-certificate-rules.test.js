// The option `clientCertificates`, with keys that cannot be exported. The servers ask every client for
// a certificate, and answer with the name in it.
const assert = require('node:assert/strict');
const rig = require('../rig');
const { cngFlags, createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');
const { servePostgres } = require('../rig/postgres');

const { asking, authority, clientOf, fillStores, inDays, inNode, nodeMajor, serve } = rig;
const { serveProxy, temporaryFile, underWine } = rig;

const noCertificate = 'ERR_WIN_CA_STORE_NO_CLIENT_CERTIFICATE';
const ruleFor = (subject, ...hosts) => [{ hosts, subject }];
const anaAtApi = ruleFor('Ana', 'api.corp.test');

/** Each resolves to the answer. It goes through `proxy` if there is one, as its users would. */
const libraries = {
  fetch: async (url, proxy) => {
    const { Agent, ProxyAgent, setGlobalDispatcher } = require('undici');
    if (proxy) setGlobalDispatcher(new ProxyAgent(proxy));
    return (await fetch(url).finally(() => proxy && setGlobalDispatcher(new Agent()))).text();
  },
  https: async (url, proxy, { get }) => {
    const { HttpsProxyAgent } = await require('./import')('https-proxy-agent');
    const { hostname, port } = new URL(url);
    return get(port, { host: hostname, agent: proxy && new HttpsProxyAgent(proxy) });
  },
  http2: async (url, proxy, { overHttp2, tunnelThrough }) => {
    const socket = proxy && (await tunnelThrough(proxy, url));
    return overHttp2(require('node:http2').connect(url, { socket }));
  },
  axios: async (url, proxy) => {
    process.env.HTTPS_PROXY = proxy ?? '';
    const { data } = await require('axios')
      .get(url)
      .finally(() => delete process.env.HTTPS_PROXY);
    return data;
  },
  got: async (url, proxy) => {
    const agent = { https: proxy && new (require('hpagent').HttpsProxyAgent)({ proxy }) };
    return (await require('./import')('got')).default(url, { agent, retry: { limit: 0 } }).text();
  },
  undici: async (url, proxy) => {
    const { Agent, ProxyAgent, request } = require('undici');
    const dispatcher = proxy ? new ProxyAgent(proxy) : new Agent();
    return (await request(url, { dispatcher })).body.text();
  },
  ...(nodeMajor >= 22 && {
    "Node's Agent with proxyEnv": (url, proxy, { get }) => {
      const agent = new (require('node:https').Agent)({ proxyEnv: { HTTPS_PROXY: proxy } });
      return get(new URL(url).port, { host: new URL(url).hostname, agent });
    },
  }),
  "the package's Agent": (url, proxy, { get }) => {
    const agent = new (require('win-ca-store').Agent)({ proxyEnv: { HTTPS_PROXY: proxy } });
    return get(new URL(url).port, { host: new URL(url).hostname, agent });
  },
};

describe('rules for client certificates', () => {
  let root, issuer, serverCertificate, legacyKey, ana, ben;

  before(async () => {
    root = authority();
    issuer = root.intermediate();
    const hosts = ['api.corp.test', 'other.test', 'proxy.test', 'localhost', '127.0.0.1'];
    serverCertificate = root.issue({ hosts });
    legacyKey = await createKey('legacy');
    ana = legacyKey.certify(issuer, { name: 'Ana' });
    ben = (await createKey('RSA')).certify(issuer, { name: 'Ben' });
    await Promise.all([fillStores({ root: [root], ca: [issuer] }), fillMy([ana, ben])]);
  });
  after(removeKeysAndCertificates);

  /** It sends a request with `?to=URL` there, and names only a client whose chain it accepts. */
  const serveAsking = (options, answer = clientOf) =>
    serve(serverCertificate, {
      ...asking,
      ca: root.pem,
      ...options,
      handler({ url, socket }, response) {
        const location = new URL(url, 'https://a.test').searchParams.get('to');
        if (location) return response.writeHead(302, { location }).end();
        const isRefused = clientOf(socket) !== 'nobody' && !socket.authorized;
        response.end(isRefused ? socket.authorizationError : answer(socket));
      },
    });

  /** Runs the scenario in a Node in which every name is loopback, and that has these rules. */
  const withRules = (rules, scenario, input, options) =>
    inNode(
      ({ rules, scenario, input }, tools) => {
        require('./loopback-names');
        if (rules) require('win-ca-store').install({ clientCertificates: rules });
        return new Function('require', `return ${scenario}`)(require)(input, tools);
      },
      { rules, scenario: String(scenario), input },
      options,
    );

  describe('with real libraries @versions', () => {
    /** For each library, its outcomes for these requests. */
    const outcomes = (rules, requests, names = Object.keys(libraries)) =>
      withRules(
        rules,
        async ({ sources, requests }, tools) => {
          const results = {};
          for (const [name, source] of sources) {
            const use = new Function('require', `return ${source}`)(require);
            results[name] = [];
            for (const [url, proxy] of requests) {
              const relay = proxy && (await tools.relayTo(proxy));
              results[name].push(await tools.outcome(use(url, relay, tools)));
            }
          }
          return results;
        },
        { sources: names.map((name) => [name, String(libraries[name])]), requests },
      );
    const forEach = (expected, names = Object.keys(libraries)) =>
      Object.fromEntries(names.map((name) => [name, expected]));
    // Node 20 has no `proxyEnv`, so there the package's Agent goes past the proxy.
    const proxiedCount = Object.keys(libraries).length - (nodeMajor < 22 ? 1 : 0);

    it('each logs in to the named host only, directly and through proxies that get nothing', async () => {
      const { port } = await serveAsking();
      const [plain, secure] = [await serveProxy(), await serveProxy({ chain: serverCertificate })];
      const proxies = [
        [],
        [`http://proxy.test:${plain.port}`],
        [`https://proxy.test:${secure.port}`],
      ];
      const requests = proxies.flatMap((proxy) =>
        ['api.corp.test', 'other.test'].map((host) => [`https://${host}:${port}`, ...proxy]),
      );
      const expected = proxies.flatMap(() => ['Ana', 'nobody']);
      assert.deepEqual(await outcomes(anaAtApi, requests), forEach(expected));
      assert.equal(plain.tunnels.length, 2 * proxiedCount);
      assert.equal(secure.tunnels.length, 2 * proxiedCount);
      assert.deepEqual(new Set(secure.clients), new Set(['nobody']));
    });

    it('a redirect takes the certificate to the named host, and never away from it', async () => {
      const { port } = await serveAsking();
      const proxy = `http://proxy.test:${(await serveProxy()).port}`;
      const [named, other] = [`https://api.corp.test:${port}`, `https://other.test:${port}`];
      const urls = [`${named}/?to=${other}`, `${other}/?to=${named}`];
      const requests = [...urls.map((url) => [url]), ...urls.map((url) => [url, proxy])];
      const names = ['fetch', 'axios', 'got'];
      const expected = forEach(['nobody', 'Ana', 'nobody', 'Ana'], names);
      assert.deepEqual(await outcomes(anaAtApi, requests, names), expected);
    });

    it("each gets getClientCertificate's error if the rule matches nothing, and only there", async () => {
      const [named, other] = [await serveAsking(), await serveAsking()];
      const url = `https://api.corp.test:${named.port}`;
      const proxy = `http://proxy.test:${(await serveProxy()).port}`;
      const requests = [[url], [url, proxy], [`https://other.test:${other.port}`]];
      assert.deepEqual(
        await outcomes(ruleFor('Carla', 'api.corp.test'), requests),
        forEach([noCertificate, noCertificate, 'nobody']),
      );
      assert.equal(named.handshakes, 0);
    });

    it("a process's first request logs in through a proxy, although the choice blocks", async () => {
      const port = await rig.delayed((await serveAsking()).port, 150);
      const answer = await withRules(
        anaAtApi,
        async ({ port, proxy }, { get }) => {
          const { HttpsProxyAgent } = await require('./import')('https-proxy-agent');
          return get(port, { host: 'api.corp.test', agent: new HttpsProxyAgent(proxy) });
        },
        { port, proxy: `http://proxy.test:${(await serveProxy()).port}` },
      );
      assert.equal(answer, 'Ana');
    });

    it('pg logs in, directly and through a proxy', async () => {
      const database = await servePostgres(serverCertificate, { requestCert: true, ca: root.pem });
      const proxy = await serveProxy();
      const rules = [...anaAtApi, ...ruleFor('Carla', 'localhost')];
      const [direct, proxied, unnamed, unmatched] = await withRules(
        rules,
        async ({ port, proxy }, { outcome, tunnelThrough }) => {
          async function query(host, stream) {
            const client = new (require('pg').Client)({ host, port, user: 'a', ssl: true, stream });
            await client.connect();
            const { rows } = await client.query('SELECT 1').finally(() => client.end());
            return rows[0].greeting;
          }
          // pg connects its stream by itself, and a tunnel is connected already.
          const tunnel = await tunnelThrough(proxy, `https://api.corp.test:${port}`);
          tunnel.connect = () => process.nextTick(() => tunnel.emit('connect'));
          const ways = [
            ['api.corp.test'],
            ['api.corp.test', () => tunnel],
            ['other.test'],
            ['localhost'],
          ];
          const results = [];
          for (const way of ways) results.push(await outcome(query(...way)));
          return results;
        },
        { port: database.port, proxy: `http://proxy.test:${proxy.port}` },
      );
      assert.deepEqual([direct, proxied, unmatched], ['hello', 'hello', noCertificate]);
      assert.match(unnamed, /CERTIFICATE_REQUIRED/);
      assert.deepEqual([database.requests, proxy.tunnels.length], [2, 1]);
    });
  });

  describe('which host it is @versions', () => {
    it('is the name that Node checks, in each form of tls.connect', async () => {
      const { port } = await serveAsking();
      const answers = await withRules(
        [...anaAtApi, ...ruleFor('Ben', 'localhost')],
        async ({ port }, { overSocket }) => {
          const { connect } = await require('./import')('node:tls');
          const plain = (host) => require('node:net').connect(port, host);
          const ways = {
            'port, host': () => connect(port, 'API.corp.test.'),
            'host overridden': () => connect(port, 'api.corp.test', { host: 'other.test' }),
            'no host': () => connect(port),
            'a host after no port': () => connect(undefined, 'other.test', { port }),
            'address and servername': () =>
              connect(port, '127.0.0.1', { servername: 'api.corp.test' }),
            'address alone': () => connect(port, '127.0.0.1'),
            'another servername': () =>
              connect(port, 'api.corp.test', { servername: 'other.test' }),
            'another host': () => connect(port, 'other.test', { servername: 'api.corp.test' }),
            "the socket's host": () => connect({ socket: plain('api.corp.test') }),
            'a socket without a name': () => connect({ socket: plain('127.0.0.1') }),
          };
          const answers = {};
          for (const [name, open] of Object.entries(ways)) answers[name] = await overSocket(open());
          return answers;
        },
        { port },
        { flags: cngFlags },
      );
      assert.deepEqual(answers, {
        'port, host': 'Ana',
        'host overridden': 'nobody',
        'no host': 'Ben',
        'a host after no port': 'nobody',
        'address and servername': 'Ana',
        'address alone': 'nobody',
        'another servername': 'nobody',
        'another host': 'nobody',
        "the socket's host": 'Ana',
        'a socket without a name': 'nobody',
      });
    });

    it('is not a proxy or another host that is sent the named one as Host header', async () => {
      const { port } = await serveAsking();
      const proxy = await serveProxy({ chain: serverCertificate });
      const answers = await withRules(
        anaAtApi,
        async ({ port, proxyPort }, { get, host, outcome, relayTo }) => {
          const { HttpsProxyAgent } = await require('./import')('https-proxy-agent');
          const headers = { host: 'api.corp.test' };
          // axios sends a request for an http URL to the proxy as it is.
          for (const host of ['proxy.test', '127.0.0.1', 'localhost']) {
            const proxy = { protocol: 'https', host, port: proxyPort };
            await outcome(require('axios').get('http://api.corp.test', { proxy, maxRedirects: 0 }));
          }
          // Agents such as tunnel-agent ask for a tunnel in this way.
          const path = `api.corp.test:${port}`;
          const request = require('node:https').request({
            host,
            port: proxyPort,
            method: 'CONNECT',
            agent: false,
            path,
            headers,
          });
          (await require('node:events').once(request.end(), 'connect'))[1].destroy();
          const agent = new HttpsProxyAgent(await relayTo(`https://proxy.test:${proxyPort}`));
          return [
            await get(port, { host: 'other.test', headers }),
            await get(port, { hostname: 'other.test', headers, agent }),
            await get(port, { hostname: '127.0.0.1', headers, agent }),
            // This agent does not pass `host` on, so nothing shows where its tunnel leads.
            await get(port, { host: 'other.test', headers, agent }),
          ];
        },
        { port, proxyPort: proxy.port },
      );
      assert.deepEqual(
        [answers, proxy.clients],
        [Array(4).fill('nobody'), Array(7).fill('nobody')],
      );
    });

    it("is not known in axios's tunnel beside a Host header, and one warning says so", async () => {
      const { port } = await serveAsking();
      const [answers, warnings] = await withRules(
        anaAtApi,
        async ({ port, proxy }, { relayTo, sleep, warnings }) => {
          process.env.HTTPS_PROXY = await relayTo(proxy);
          const get = async (host, headers) =>
            (await require('axios').get(`https://${host}:${port}`, { headers })).data;
          const answers = [
            await get('api.corp.test'),
            await get('other.test', { host: 'other.test' }),
          ];
          await sleep(0);
          answers.push(warnings.length);
          for (let i = 0; i < 2; i++)
            answers.push(await get('api.corp.test', { host: 'api.corp.test' }));
          return [answers, warnings];
        },
        { port, proxy: `http://proxy.test:${(await serveProxy()).port}` },
      );
      assert.deepEqual(answers, ['Ana', 'nobody', 0, 'nobody', 'nobody']);
      assert.deepEqual(
        warnings.map(({ code }) => code),
        ['ERR_WIN_CA_STORE_NO_CLIENT_CERTIFICATE'],
      );
      assert.match(warnings[0].message, /Leave out the Host header/);
    });

    it("is not an address behind a proxy, although Node checks that for the proxy's name", async () => {
      const { port } = await serveAsking();
      const proxy = await serveProxy({ chain: serverCertificate });
      const answer = await withRules(
        ruleFor('Ana', 'proxy.test'),
        async ({ port, proxy }, { get, relayTo }) => {
          const { HttpsProxyAgent } = await require('./import')('https-proxy-agent');
          return get(port, { agent: new HttpsProxyAgent(await relayTo(proxy)) });
        },
        { port, proxy: `https://proxy.test:${proxy.port}` },
      );
      assert.deepEqual([answer, proxy.clients], ['nobody', ['Ana']]);
    });
  });

  describe("beside a connection's own options @versions", () => {
    it('leave its own certificate or context alone, and keep its own ca', async () => {
      const { port } = await serveAsking();
      const own = root.issue({ name: 'Own', purposes: ['clientAuth'] });
      const input = { port, cert: own.pem, key: own.keyPem, pfx: rig.pfx(own).toString('hex') };
      const answers = await withRules(
        anaAtApi,
        async ({ port, cert, key, pfx, rightCa, wrongCa }, { get, outcome }) => {
          const secureContext = require('node:tls').createSecureContext();
          const all = [{ cert, key }, { pfx: Buffer.from(pfx, 'hex') }, { secureContext }];
          all.push({ cert: null, key: null }, { ca: rightCa }, { ca: wrongCa });
          const answers = [];
          for (const options of all) {
            answers.push(
              await outcome(get(port, { host: 'api.corp.test', agent: false, ...options })),
            );
          }
          return answers;
        },
        { ...input, rightCa: root.pem, wrongCa: authority().pem },
      );
      assert.deepEqual(answers.slice(0, -1), ['Own', 'Own', 'nobody', 'Ana', 'Ana']);
      assert.match(answers.at(-1), /UNABLE_TO_VERIFY_LEAF_SIGNATURE|SELF_SIGNED_CERT_IN_CHAIN/);
    });

    it("limit the protocol for the rule's hosts only", async () => {
      const answer = (socket) => `${clientOf(socket)} ${socket.getProtocol()}`;
      const any = await serveAsking({}, answer);
      const newest = await serveAsking({ minVersion: 'TLSv1.3' }, answer);
      const answers = await withRules(
        [
          ...anaAtApi,
          { hosts: ['localhost'], subject: 'Ben', maxVersion: 'TLSv1.2' },
          { hosts: ['127.0.0.1'], subject: 'Ben', maxVersion: 'TLSv1.3' },
        ],
        async ({ any, newest }, { get }) => [
          await get(any.port, { host: 'api.corp.test' }),
          await get(newest.port, { host: 'other.test' }),
          await get(any.port, { host: 'localhost' }),
          await get(any.port, { host: 'localhost', secureProtocol: 'TLSv1_2_method' }),
          await get(any.port, { host: 'localhost', secureProtocol: 'TLS_method' }),
          await get(any.port),
          await get(any.port, { maxVersion: 'TLSv1.2' }),
        ],
        { any, newest },
        { flags: cngFlags },
      );
      assert.deepEqual(answers, [
        // Real Windows opens the keys of Microsoft's older providers through CNG, and so with PSS.
        `Ana ${underWine ? 'TLSv1.2' : 'TLSv1.3'}`,
        'nobody TLSv1.3',
        ...['TLSv1.2', 'TLSv1.2', 'TLSv1.2', 'TLSv1.3', 'TLSv1.2'].map(
          (protocol) => `Ben ${protocol}`,
        ),
      ]);
    });

    it('show the certificate to a server that is then refused, as Node does, but send it no request', async () => {
      const own = root.issue({ name: 'Own', purposes: ['clientAuth'] });
      const impostor = await serve(authority().issue({ hosts: ['api.corp.test'] }), {
        ...asking,
        maxVersion: 'TLSv1.2',
      });
      const seen = [];
      const bothSeen = new Promise((resolve) => {
        impostor.server.prependListener(
          'secureConnection',
          (socket) => seen.push(clientOf(socket)) === 2 && resolve(),
        );
      });
      const attempt = ({ port, options }, { get, outcome }) =>
        outcome(get(port, { host: 'api.corp.test', ...options }));
      const { port } = impostor;
      const alone = await withRules(undefined, attempt, {
        port,
        options: { cert: own.pem, key: own.keyPem },
      });
      const ours = await withRules(anaAtApi, attempt, { port });
      await bothSeen;
      const refused = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
      assert.deepEqual(
        [alone, ours, seen, impostor.requests],
        [refused, refused, ['Own', 'Ana'], 0],
      );
    });
  });

  describe('in Agent and connect @versions', () => {
    it('patch nothing, and replace the installed rules', async () => {
      const { port } = await serveAsking();
      const proxy = await serveProxy({ chain: serverCertificate });
      const result = await withRules(
        undefined,
        async ({ port, proxy, ca, anaAtApi, benAtBoth, carla }, { get, outcome, overSocket }) => {
          const tls = require('node:tls');
          const { connect } = tls;
          const api = require('win-ca-store/api');
          async function answersWith(options) {
            const agent = new api.Agent(options);
            const answers = [];
            for (const host of ['api.corp.test', 'other.test']) {
              answers.push(await outcome(get(port, { host, agent })));
              answers.push(await outcome(overSocket(api.connect(port, host, options))));
            }
            return answers.join();
          }
          const own = { clientCertificates: anaAtApi };
          const alone = [
            await answersWith(own),
            await answersWith({ ...own, proxyEnv: { HTTPS_PROXY: proxy } }),
            await answersWith({ clientCertificates: carla }),
          ];
          const isPatched = tls.connect !== connect;
          api.install({ clientCertificates: benAtBoth });
          const installed = [];
          for (const options of [{}, own, { ...own, ca }, { clientCertificates: [], ca }]) {
            installed.push(await answersWith(options));
          }
          return { alone, isPatched, installed };
        },
        {
          port,
          proxy: `https://proxy.test:${proxy.port}`,
          ca: root.pem,
          anaAtApi,
          benAtBoth: ruleFor('Ben', 'api.corp.test', 'other.test'),
          carla: ruleFor('Carla', 'api.corp.test'),
        },
        { flags: cngFlags },
      );
      const asAna = 'Ana,Ana,nobody,nobody';
      assert.deepEqual(result, {
        alone: [asAna, asAna, `${noCertificate},${noCertificate},nobody,nobody`],
        isPatched: false,
        installed: ['Ben,Ben,Ben,Ben', asAna, asAna, 'nobody,nobody,nobody,nobody'],
      });
      assert.deepEqual(proxy.clients, nodeMajor >= 22 ? ['nobody', 'nobody'] : []);
    });

    it('give out sessions that Node alone cannot resume', async () => {
      const { port } = await serveAsking();
      const answers = await withRules(
        undefined,
        async ({ port, ca, clientCertificates }, { outcome, overSocket }) => {
          const options = { port, host: 'api.corp.test', ca, maxVersion: 'TLSv1.2' };
          const first = require('win-ca-store/api').connect({ ...options, clientCertificates });
          first.on('session', (session) => (options.session = session));
          const answer = await overSocket(first);
          const second = require('node:tls').connect(options);
          const connected = require('node:events').once(second, 'secureConnect');
          return [answer, await outcome(connected.finally(() => second.destroy()))];
        },
        { port, ca: root.pem, clientCertificates: anaAtApi },
      );
      assert.deepEqual(answers, ['Ana', 'ERR_SSL_ATTEMPT_TO_REUSE_SESSION_IN_DIFFERENT_CONTEXT']);
    });
  });

  describe('over time', () => {
    const restoreMy = () => fillMy([ana, ben]);

    it('a later connection presents the renewal, also where it could resume a session @versions', async () => {
      const renewal = legacyKey.certify(issuer, { name: 'Ana', notBefore: inDays(-0.5) });
      const { port } = await serveAsking({}, (socket) => {
        const thumbprint = socket.getPeerCertificate().fingerprint.replaceAll(':', '');
        return `${thumbprint} ${socket.isSessionReused() ? 'resumed' : 'new'}`;
      });
      const answers = await withRules(
        undefined,
        async ({ port, rules }, { ask, get, moveableClock }) => {
          const advance = moveableClock();
          const store = require('win-ca-store');
          store.install({ clientCertificates: rules });
          const agents = [undefined, new store.Agent({ clientCertificates: rules })];
          const both = () =>
            Promise.all(agents.map((agent) => get(port, { host: 'api.corp.test', agent })));
          const answers = [await both()];
          await ask('renew');
          answers.push(await both());
          advance(5 * 60_000);
          return [...answers, await both()];
        },
        { port, rules: anaAtApi },
        { actions: { renew: () => fillMy([ana, renewal]) } },
      ).finally(restoreMy);
      const expected = [
        `${ana.thumbprint} new`,
        `${ana.thumbprint} resumed`,
        `${renewal.thumbprint} new`,
      ];
      assert.deepEqual(
        answers,
        expected.map((answer) => [answer, answer]),
      );
    });

    it('a key that stops signing is replaced, and a failed choice is made again @versions', async () => {
      const lost = await createKey('legacy');
      await fillMy([lost.certify(issuer, { name: 'Ana' })]);
      const { port } = await serveAsking();
      const answers = await withRules(
        undefined,
        async ({ port, rules }, { ask, get, moveableClock, outcome }) => {
          const advance = moveableClock();
          require('win-ca-store').install({ clientCertificates: rules });
          const attempt = () => outcome(get(port, { host: 'api.corp.test', agent: false }));
          const answers = [await attempt()];
          await ask('removeKey');
          answers.push(await attempt());
          advance(5000);
          answers.push(await attempt());
          await ask('restoreMy');
          advance(5000);
          return [...answers, await attempt()];
        },
        { port, rules: anaAtApi },
        { actions: { removeKey: () => lost.remove().then(() => true), restoreMy } },
      ).finally(restoreMy);
      assert.match(
        answers.join(' '),
        /^Ana \w*(EPROTO|KEY_UNAVAILABLE) ERR_WIN_CA_STORE_KEY_UNAVAILABLE Ana$/,
      );
    });

    it('another copy of the package keeps the rules as it loads, and can replace and end them', async () => {
      const { port } = await serveAsking();
      const answers = await withRules(
        anaAtApi,
        async ({ port, copy, ca, rules }, { get }) => {
          const hosts = ['api.corp.test', 'other.test'];
          const both = async (options) =>
            (await Promise.all(hosts.map((host) => get(port, { host, ...options })))).join();
          const other = require(copy);
          const answers = [await both({ ca }), await both({ agent: new other.Agent() })];
          other.install({ clientCertificates: rules });
          answers.push(await both({ ca }));
          other.uninstall();
          return [...answers, await both({ ca })];
        },
        { port, copy: rig.copyPackage(), ca: root.pem, rules: ruleFor('Ana', 'other.test') },
      );
      assert.deepEqual(answers, ['Ana,nobody', 'Ana,nobody', 'nobody,Ana', 'nobody,nobody']);
    });

    it('nothing more is patched or loaded without rules, and no key is opened before its host is met', async () => {
      const { port } = await serveAsking();
      const steps = await withRules(
        undefined,
        async ({ port, rules }, { get }) => {
          const tls = require('node:tls');
          const { connect } = tls;
          const store = require('win-ca-store');
          const isLoaded = (pattern) =>
            Object.keys(require.cache).some((file) => pattern.test(file));
          const calls = [];
          store.install({ clientCertificates: [] });
          await get(port, { agent: new store.Agent() });
          const without = [tls.connect !== connect, isLoaded(/dist.(config|identity)\.js$/)];

          const slot = Object.getOwnPropertySymbols(globalThis).find(({ description }) =>
            /^win-ca-store.core/.test(description),
          );
          const source = globalThis[slot].certificateSource;
          for (const [name, call] of Object.entries(source)) {
            source[name] = (...args) => (calls.push(name), call(...args));
          }
          store.install({ clientCertificates: rules });
          await get(port, { host: 'other.test' });
          store.uninstall();
          const unused = [tls.connect !== connect, calls.length];

          store.install({ clientCertificates: rules });
          const logIn = () => get(port, { host: 'api.corp.test', agent: false });
          await logIn();
          const forFirst = calls.splice(0).length;
          await Promise.all(Array.from({ length: 10 }, logIn));
          return { without, unused, used: [forFirst > 0, calls.length] };
        },
        { port, rules: anaAtApi },
      );
      assert.deepEqual(steps, { without: [false, false], unused: [false, 0], used: [true, 0] });
    });
  });

  describe('in the file that WIN_CA_STORE_CONFIG names', () => {
    const naming = (contents) => ({
      env: { WIN_CA_STORE_CONFIG: temporaryFile(contents, 'rules.json') },
    });

    /** The answer after loading, and after an install() with each of these options. */
    async function answersAfter({ port, installs = [], asElectron }, { get, outcome, warnings }) {
      if (asElectron) process.versions.electron = '40.0.0';
      const store = require('win-ca-store');
      const attempt = () => outcome(get(port, { host: 'api.corp.test', agent: false }));
      const answers = [await attempt()];
      for (const options of installs) {
        store.install(options);
        answers.push(await attempt());
      }
      return { answers, warnings };
    }

    it("are defaults, and the program's options win one by one", async () => {
      const { port } = await serveAsking();
      const text = JSON.stringify({ revocation: 'strict', clientCertificates: anaAtApi });
      const installs = [
        { revocation: 'off' },
        { clientCertificates: [] },
        { revocation: 'off', clientCertificates: [] },
      ];
      const file = naming(Buffer.from(`\ufeff${text}`, 'utf16le'));
      const unknown = 'UNABLE_TO_GET_CRL';
      assert.deepEqual(await withRules(undefined, answersAfter, { port, installs }, file), {
        answers: [unknown, 'Ana', unknown, 'nobody'],
        warnings: [],
      });
    });

    it('give one warning if the file is unusable, and the trust is installed without it', async () => {
      const { port } = await serveAsking();
      const file = naming(JSON.stringify({ clientCertificates: ruleFor('Ana', '*') }));
      const { answers, warnings } = await withRules(
        undefined,
        answersAfter,
        { port, installs: [{}] },
        file,
      );
      assert.deepEqual(answers, ['nobody', 'nobody']);
      assert.deepEqual(
        warnings.map(({ code }) => code),
        ['ERR_WIN_CA_STORE_BAD_FILE'],
      );
      assert.match(warnings[0].message, /WIN_CA_STORE_CONFIG.*rules\.json.*every host/);
    });

    it('give one warning in Electron, where the other options still hold', async () => {
      const { port } = await serveAsking();
      const file = naming(JSON.stringify({ revocation: 'strict', clientCertificates: anaAtApi }));
      const input = { port, asElectron: true, installs: [{ revocation: 'off' }] };
      const { answers, warnings } = await withRules(undefined, answersAfter, input, file);
      assert.deepEqual(answers, ['UNABLE_TO_GET_CRL', 'nobody']);
      assert.deepEqual(
        warnings.map(({ code }) => code),
        ['ERR_WIN_CA_STORE_UNSUPPORTED'],
      );
    });
  });
});
