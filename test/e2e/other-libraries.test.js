// The package beside libraries that take over sockets or replace globals, and in programs that
// depend on the exact events and errors of a socket.
const assert = require('node:assert/strict');
const { authority, behindAia, fillStores, inNode, nodeMajor, publish } = require('../rig');
const {
  identity,
  refusal,
  request,
  selfSigned,
  serve,
  serveTls,
  temporaryFile,
} = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const disallowed = 'ERR_WIN_CA_STORE_DISALLOWED';

describe('other libraries and programs @versions', () => {
  let root, disallowedIssuer;
  before(async () => {
    root = authority();
    disallowedIssuer = root.intermediate();
    await fillStores({ root: [root], disallowed: [disallowedIssuer] });
  });

  /**
   * Servers under a root in the store, an issuer behind AIA, a disallowed one and an unknown root.
   */
  const serveFour = async () => [
    await serve(root.issue()),
    await serve((await behindAia(root, { delay: 100 })).leaf),
    await serve([disallowedIssuer.issue(), disallowedIssuer]),
    await serve((await behindAia(authority(), { delay: 100 })).leaf),
  ];
  const usual = ['hello', 'hello', disallowed, noIssuer];
  /** A leaf whose AIA URL never answers. */
  const leafWithHangingAia = async () => root.intermediate().issue({ aia: (await publish()).url });

  const mocks = {
    nock: async () => {
      const nock = (await require('./import')('nock')).default;
      nock('https://mocked.test').persist().get('/').reply(200, 'mocked');
    },
    msw: async () => {
      const [{ http }, { setupServer }] = await Promise.all(
        ['msw', 'msw/node'].map(require('./import')),
      );
      const handler = http.get('https://mocked.test/', () => new Response('mocked'));
      setupServer(handler).listen({ onUnhandledFrame: 'bypass' });
    },
  };
  for (const [name, mock] of Object.entries(mocks)) {
    for (const order of ['before', 'after']) {
      it(`${name}, loaded ${order}, answers for its host, and what it lets through is verified`, async function () {
        if (nodeMajor < 22) this.skip(); // nock and msw need Node 22.
        const sites = await serveFour();
        const seen = await inNode(
          async ({ mock, order, sites }, { clients, get, outcome }) => {
            if (order === 'after') require('win-ca-store');
            await new Function('require', `return ${mock}`)(require)();
            const { Agent } = require('win-ca-store');
            const host = 'mocked.test';
            const mocked = [
              await get(443, { host }),
              await get(443, { host, agent: new Agent() }),
              await (await fetch(`https://${host}/`)).text(),
            ];
            const each = async (attempt) => {
              const outcomes = [];
              for (const { port } of sites) outcomes.push(await outcome(attempt(port)));
              return outcomes;
            };
            const scoped = await each((port) => get(port, { agent: new Agent() }));
            return { mocked, scoped, https: await each(get), fetch: await each(clients.fetch) };
          },
          { mock: String(mock), order, sites },
        );
        assert.deepEqual(seen, {
          mocked: Array(3).fill('mocked'),
          // A mock opens the real socket itself. Our Agent sees it only after the handshake, which
          // is too late for the fallback to Windows' verifier.
          scoped: usual.with(1, noIssuer),
          https: usual,
          fetch: usual,
        });
        assert.deepEqual(
          sites.map(({ requests }) => requests),
          [3, 2, 0, 0],
        );
      });
    }
  }

  it('holds what is written to a socket that a mock has let through, until the verdict', async function () {
    if (nodeMajor < 22) this.skip();
    const site = await serveTls((await behindAia(authority(), { delay: 800 })).leaf, () => {});
    const code = await inNode(
      async ({ mock, port }, { host, sleep }) => {
        require('win-ca-store');
        await new Function('require', `return ${mock}`)(require)();
        const socket = require('node:tls').connect(port, host);
        const failed = require('node:events').once(socket, 'error');
        for (let i = 0; i < 100 && !socket.destroyed; i++)
          await sleep(30, socket.write('secret\r\n'));
        return (await failed)[0].code;
      },
      { mock: String(mocks.msw), port: site.port },
    );
    assert.deepEqual([code, site.received], [noIssuer, 0]);
  });

  const replacements = {
    "bluebird's Promise": () => (globalThis.Promise = require('bluebird')),
    'zone.js': () => require('zone.js/node'),
    'fake timers, and a Date of 2020': () =>
      require('node:test').mock.timers.enable({ now: Date.UTC(2020, 0, 1) }),
  };
  for (const [name, replace] of Object.entries(replacements)) {
    it(`gives the same outcomes with ${name}`, async () => {
      const sites = [...(await serveFour()), await serve(await leafWithHangingAia())];
      const seen = await inNode(
        async ({ replace, sites, pem }, { get, outcome }) => {
          new Function('require', `return ${replace}`)(require)();
          const store = require('win-ca-store');
          const results = [];
          for (const { port } of sites.slice(0, 4)) results.push(await outcome(get(port)));
          store.install({ timeout: 200 });
          results.push(await outcome(get(sites[4].port)));
          await store.refresh();
          results.push(
            store.getCACertificates().includes(pem),
            (await store.verify([pem], { timeout: 30_000 })).reason,
          );
          require('node:test').mock.timers.reset();
          return results;
        },
        { replace: String(replace), sites, pem: root.pem },
      );
      assert.deepEqual(seen, [...usual, noIssuer, true, 'wrong-purpose']);
    });
  }

  describe('with `rejectUnauthorized: false`', () => {
    const connectInTurn = async ({ port, count, install }, { host }) => {
      require('win-ca-store').install(install);
      const results = [];
      for (let i = 0; i < count; i++) {
        const socket = require('node:tls').connect({ host, port, rejectUnauthorized: false });
        // A socket has its own `push` only if its reads were held, which shows that it waited.
        await require('node:events').once(socket, 'secureConnect');
        results.push([socket.authorized, Object.hasOwn(socket, 'push')]);
        socket.destroy();
      }
      return results;
    };

    it('only the first connection waits for an AIA URL that never answers, and not for the timeout', async () => {
      const { port } = await serve(await leafWithHangingAia());
      const waiting = inNode(connectInTurn, { port, count: 5 });
      assert.deepEqual(await waiting, [[false, true], ...Array(4).fill([false, false])]);
    });

    it('the verification finishes in the background, and counts for the next connection', async () => {
      const { leaf, aia } = await behindAia(root, { delay: 1200 });
      const seen = await inNode(
        async ({ port }, { get, sleep }) => {
          require('win-ca-store');
          const agent = new (require('node:https').Agent)({ rejectUnauthorized: false });
          const results = [];
          const { createConnection } = agent;
          agent.createConnection = (...args) => {
            const socket = createConnection.apply(agent, args);
            return socket.on('secureConnect', () => results.push(socket.authorized));
          };
          while (results.length < 50 && !results.at(-1))
            await sleep(100, await get(port, { agent }));
          return [results[0], results.at(-1)];
        },
        await serve(leaf),
      );
      assert.deepEqual([seen, aia.hits], [[false, true], 1]);
    });

    it('is authorized where the AIA URL answers at once', async () => {
      // The first verification has to start Windows' chain engines, and on a busy machine any one
      // may miss the half second. So one success in four is enough.
      const sites = [];
      for (let i = 0; i < 4; i++) sites.push(await serve((await behindAia(root)).leaf));
      const authorized = await inNode(async (sites, { host }) => {
        require('win-ca-store');
        for (const { port } of sites) {
          const socket = require('node:tls').connect({ host, port, rejectUnauthorized: false });
          await require('node:events').once(socket, 'secureConnect');
          if (socket.destroy().authorized) return true;
        }
      }, sites);
      assert.equal(authorized, true);
    });

    it("waits as long as the program's own timeout says", async () => {
      const { port } = await serve((await behindAia(root, { delay: 1200 })).leaf);
      const seen = await inNode(connectInTurn, { port, count: 1, install: { timeout: 10_000 } });
      assert.deepEqual(seen, [[true, true]]);
    });
  });

  it('a bare TLSSocket that looks at the result itself waits for a slow issuer', async () => {
    const site = await serve((await behindAia(root, { delay: 1200 })).leaf);
    assert.equal(await request(site, { client: 'new TLSSocket()' }), 'hello');
  });

  /** The socket's events, with the package and without it. */
  async function eventsAt(site, withPackage, options) {
    return inNode(
      async ({ port, withPackage, options }, { host }) => {
        if (withPackage) require('win-ca-store');
        const socket = require('node:tls').connect({ host, port, ...options });
        const log = [];
        socket.write('early');
        for (const name of [
          'connect',
          'secure',
          'secureConnect',
          'session',
          'data',
          'end',
          'error',
        ])
          socket.on(name, (value) => log.push(value?.code ?? name));
        await new Promise((resolve) => socket.on('close', resolve));
        return log;
      },
      { port: site.port, withPackage, options },
    );
  }

  for (const rejectUnauthorized of [true, false]) {
    it(`an unknown self-signed server gives the same events as in Node alone (rejectUnauthorized: ${rejectUnauthorized})`, async () => {
      const seen = [];
      for (const withPackage of [false, true]) {
        let handshakes = 0;
        const site = await serveTls(selfSigned(), (socket) => {
          handshakes++;
          socket.once('data', () => socket.end('bye'));
        });
        seen.push([
          await eventsAt(site, withPackage, { rejectUnauthorized }),
          handshakes,
          site.received,
        ]);
      }
      assert.deepEqual(seen[1], seen[0]);
    });
  }

  it("its error has our reason and the doctor command, and not Node's advice", async () => {
    const leaf = selfSigned();
    const site = await serve(leaf);
    const error = await inNode(({ port }, { get }) => {
      require('win-ca-store');
      return get(port).catch((error) => ({
        ...error,
        message: error.message,
        verdict: error.verdict,
      }));
    }, site);
    assert.deepEqual(
      [
        error.code,
        error.windowsReason,
        error.verdict.code,
        error.verdict.chain,
        error.verdict.certificate,
      ],
      ['DEPTH_ZERO_SELF_SIGNED_CERT', 'untrusted-root', 'CERT_UNTRUSTED', [leaf.pem], leaf.pem],
    );
    const unknown = await serve(authority().issue());
    for (const [{ message }, { port }] of [
      [error, site],
      [await refusal(unknown), unknown],
    ]) {
      assert.ok(
        message.endsWith(`npx --no-install win-ca-store doctor 127.0.0.1:${port}`),
        message,
      );
      assert.doesNotMatch(message, /use-system-ca/);
    }
  });

  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    it(`after a wait, sessions and data come in Node's order (${maxVersion})`, async () => {
      const { leaf, middle } = await behindAia(root, { delay: 300 });
      const greet = (socket) => socket.once('data', () => socket.end()).write('hi');
      const site = await serveTls(leaf, greet, { maxVersion });

      assert.deepEqual(
        await eventsAt(site, true),
        await eventsAt(site, false, { ca: middle.pem + root.pem }),
      );
    });
  }

  it("after a wait, a program that awaits 'secureConnect' still gets the socket's session", async () => {
    const { leaf } = await behindAia(root, { delay: 300 });
    const seen = await inNode(
      async ({ port }, { host }) => {
        require('win-ca-store');
        const { once } = require('node:events');
        const socket = require('node:tls').connect(port, host);
        await once(socket, 'secureConnect');
        const isCurrent = await new Promise((resolve) =>
          socket.once('session', (session) => resolve(session.equals(socket.getSession()))),
        );
        socket.destroy();
        return isCurrent;
      },
      await serveTls(leaf, () => {}),
    );
    assert.equal(seen, true);
  });

  it('after a wait, `onread` gets the buffer that its function last gave', async () => {
    const { leaf } = await behindAia(root, { delay: 300 });
    const site = await serveTls(leaf, (socket) => {
      socket.write('a'.repeat(50));
      socket.once('data', () => socket.end('b'.repeat(50)));
    });
    const seen = await inNode(async ({ port }, { host }) => {
      require('win-ca-store');
      const [parts, inOtherBuffers] = [[], []];
      let last;
      const onread = {
        buffer: () => (last = Buffer.alloc(parts.length % 2 ? 3 : 20)),
        callback: (length, buffer) =>
          void (buffer === last ? parts : inOtherBuffers).push(buffer.subarray(0, length)),
      };
      const socket = require('node:tls').connect({ host, port, onread });
      socket.write('go');
      await require('node:events').once(socket, 'close');
      return [String(Buffer.concat(parts)), inOtherBuffers.length];
    }, site);
    assert.deepEqual(seen, ['a'.repeat(50) + 'b'.repeat(50), 0]);
  });

  it("destroy() fails a held write with Node's own error", async () => {
    const site = await serveTls(await leafWithHangingAia(), () => {});
    const error = await inNode(({ port }, { host }) => {
      require('win-ca-store');
      const socket = require('node:tls').connect(port, host);
      socket.on('connect', () => setTimeout(() => socket.destroy(), 500));
      return new Promise((resolve) =>
        socket.write('secret', (error) => resolve({ ...error, message: error.message })),
      );
    }, site);
    const message = 'write ECANCELED Canceled because of SSL destruction';
    assert.deepEqual(
      [error, site.received],
      [{ errno: -4081, code: 'ECANCELED', syscall: 'write', message }, 0],
    );
  });

  it('sends what was written early, though a listener throws', async () => {
    const site = await serveTls(root.issue(), (socket) => socket.pipe(socket));
    const echo = await inNode(({ port }, { host }) => {
      require('win-ca-store');
      process.once('uncaughtException', () => {});
      const socket = require('node:tls').connect(port, host, () => require('node:assert').fail());
      return require('node:stream/consumers').text(socket.end('early'));
    }, site);
    assert.equal(echo, 'early');
  });

  const sourcesOfWindowsRoots = {
    'a list that is handed back to Node': () => ({}),
    'the copy of the stores that `run` makes': () => {
      const copy = temporaryFile(root.pem);
      return { NODE_EXTRA_CA_CERTS: copy, WIN_CA_STORE_RUN_EXTRA_BUNDLE: copy };
    },
  };
  for (const [what, variables] of Object.entries(sourcesOfWindowsRoots)) {
    it(`a server gains no root of Windows' from ${what}`, async function () {
      if (nodeMajor < 22) this.skip();
      const site = await serve(root.issue());
      const [own, client] = [selfSigned(), root.issue({ purposes: ['clientAuth'] })].map(identity);
      const seen = await inNode(
        async ({ site, own, client }, { get, host }) => {
          const [tls, { once }] = [require('node:tls'), require('node:events')];
          require('win-ca-store');
          // A library may wrap this function, which must make no difference.
          const { getCACertificates } = tls;
          tls.getCACertificates = (type) => getCACertificates(type);
          if (!process.env.NODE_EXTRA_CA_CERTS)
            tls.setDefaultCACertificates([...tls.getCACertificates(), own.cert]);
          const server = tls.createServer({ ...own, requestCert: true, rejectUnauthorized: false });
          await once(server.listen(0, host), 'listening');
          tls.connect({ host, port: server.address().port, ca: own.cert, ...client }).resume();
          const [clientSocket] = await once(server, 'secureConnection');
          server.close();
          return [clientSocket.end().resume().authorizationError, await get(site.port)];
        },
        { site, own, client },
        { env: variables() },
      );
      assert.deepEqual(seen, [noIssuer, 'hello']);
    });
  }

  it("tls.getCACertificates() has Windows' certificates while installed", async function () {
    if (nodeMajor < 22) this.skip();
    const own = authority();
    const sites = [await serve(root.issue()), await serve(own.issue())];
    const seen = await inNode(
      async ({ sites, own, pem }, { get }) => {
        const tls = require('node:tls');
        const lists = () => ['bundled', 'extra'].map((type) => tls.getCACertificates(type)).join();
        const [before, others, imported] = [
          tls.getCACertificates(),
          lists(),
          await require('./import')('node:tls'),
        ];
        const { uninstall } = require('win-ca-store');
        const list = imported.getCACertificates();
        const results = [
          list === tls.getCACertificates('default'),
          Object.isFrozen(list),
          lists() === others,
        ];
        results.push(
          before.every((each, index) => list[index] === each),
          list.includes(pem),
        );
        for (const { port } of sites) results.push(await get(port, { ca: [...list, own] }));
        uninstall();
        return [...results, tls.getCACertificates() === before];
      },
      { sites, own: own.pem, pem: root.pem },
    );
    assert.deepEqual(seen, [true, true, true, true, true, 'hello', 'hello', true]);
  });
});
