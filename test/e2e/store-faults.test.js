// Faults below the package: stores that are slow to read or cannot be watched, which only Wine lets a
// test cause, and calls of Node's that fail.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');
const { authority, fillStores, inNode, serve, serveTls, temporaryFile } = require('../rig');
const { temporaryFolder, underWine } = require('../rig');

function skipOffWine() {
  if (!underWine) this.skip();
}

const withFault = (fault, env) => ({
  flags: ['--require', require.resolve('../rig/wine-stores')],
  env: { WIN_CA_STORE_TEST_STORE_FAULT: fault, ...env },
});

/** The stores open when the program creates the file that the variable names. */
const gated = (env) =>
  withFault('slow-read', {
    WIN_CA_STORE_TEST_STORE_GATE: path.join(temporaryFolder(), 'gate'),
    ...env,
  });

describe('while the stores are being read', () => {
  before(skipOffWine);

  const ways = [
    'https.get',
    'fetch',
    'http2',
    'a host name with two addresses',
    'a CONNECT tunnel',
    'a stream that is no socket',
    'new TLSSocket()',
  ];
  it('the event loop goes on, and connections wait with their ClientHello @versions', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const site = await serve(root.issue());
    const seen = await inNode(
      async ({ port, pem, ways }, { ask, clients, get, outcome, sleep }) => {
        const { Agent, verify } = require('win-ca-store');
        const answers = ways.map((way) => clients[way](port));
        answers.push(get(port, { agent: new Agent() }));
        answers.push(verify([pem]).then(({ trusted }) => trusted && 'hello'));
        const all = Promise.all(answers.map(outcome));
        await sleep(1000);
        const early = await ask('handshakes');
        require('node:fs').writeFileSync(process.env.WIN_CA_STORE_TEST_STORE_GATE, '');
        return [early, await all];
      },
      { port: site.port, pem: root.issue().pem, ways },
      { ...gated(), actions: { handshakes: () => site.handshakes } },
    );
    assert.deepEqual(seen, [0, Array(ways.length + 2).fill('hello')]);
  });

  it("a short timeout for verdicts does not cost a program's first request", async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const answer = await inNode(
      async ({ port }, { get, outcome, sleep }) => {
        require('win-ca-store').install({ timeout: 50 });
        const answer = outcome(get(port));
        await sleep(500);
        require('node:fs').writeFileSync(process.env.WIN_CA_STORE_TEST_STORE_GATE, '');
        return answer;
      },
      await serve(root.issue()),
      gated(),
    );
    assert.equal(answer, 'hello');
  });

  it('a program that blocks for longer than the wait still gets the CAs', async () => {
    const root = authority();
    await fillStores({});
    const answer = await inNode(
      async ({ port }, { host, outcome, overSocket, sleep }) => {
        require('win-ca-store');
        const answer = outcome(overSocket(require('node:tls').connect({ host, port })));
        await sleep(500);
        await require('node:timers/promises').setImmediate();
        require('node:fs').writeFileSync(process.env.WIN_CA_STORE_TEST_STORE_GATE, '');
        // This is as long as the wait for the stores, so its timer is due before their result is seen.
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10_000);
        return answer;
      },
      await serve(root.issue()),
      // Under this variable there is no fallback that could make up for a missing CA.
      gated({ WIN_CA_STORE_FILE: temporaryFile(root.pem) }),
    );
    assert.equal(answer, 'hello');
  });

  it('a socket can be destroyed, and the program then ends @versions', async () => {
    const site = await serveTls(authority().issue(), () => {});
    const written = await inNode(
      async ({ port }, { host }) => {
        require('win-ca-store');
        const socket = require('node:tls').connect(port, host);
        await require('node:events').once(socket, 'connect');
        const written = new Promise((resolve) => socket.write('secret', resolve));
        socket.destroy().removeAllListeners();
        return (await written).code;
      },
      site,
      // The watchdog is shorter than the wait for the stores, which must not keep the program alive.
      { ...gated(), timeout: 9000 },
    );
    assert.deepEqual([written, site.received], ['ECANCELED', 0]);
  });

  it('a socket closes if its transport is destroyed and loses its listeners @versions', async () => {
    const site = await serveTls(authority().issue(), () => {});
    const events = await inNode(
      async ({ port }, { host }) => {
        require('win-ca-store');
        const transport = require('node:net').connect(port, host);
        await require('node:events').once(transport, 'connect');
        const socket = require('node:tls').connect({ host, socket: transport });
        transport.destroy().removeAllListeners();
        require('node:fs').writeFileSync(process.env.WIN_CA_STORE_TEST_STORE_GATE, '');
        const events = [];
        socket.on('error', ({ code }) => events.push(code));
        await new Promise((resolve) => socket.on('close', resolve));
        return [...events, 'close'];
      },
      site,
      gated(),
    );
    assert.deepEqual(events, ['close']);
  });

  // Under the second variable there is no fallback that could make up for a missing CA.
  for (const [variable, entry] of [
    ['NODE_EXTRA_CA_CERTS', 'node:tls'],
    ['WIN_CA_STORE_FILE', 'node:tls'],
    ['WIN_CA_STORE_FILE', 'connect()'],
    ['WIN_CA_STORE_FILE', 'Agent'],
  ]) {
    it(`a handshake of ${entry} that another TLS socket starts by writing has the CAs of ${variable} @versions`, async () => {
      const [root, own] = [authority(), authority()];
      // It takes several turns of the event loop to add this many.
      const others = Array.from({ length: 300 }, () => authority({ key: own.key }));
      await fillStores({});
      const options = gated({
        [variable]: temporaryFile(others.map(({ pem }) => pem).join('') + root.pem),
      });
      const inner = await serve(own.issue());
      const outer = await serveTls(root.issue(), (socket) => {
        const onward = net.connect(inner.port, '127.0.0.1').on('error', () => {});
        socket.pipe(onward).pipe(socket);
      });
      // The program blocks as it makes the second socket, so this process has to open the stores.
      const open = () => fs.writeFileSync(options.env.WIN_CA_STORE_TEST_STORE_GATE, '');
      const actions = { openSoon: () => void setTimeout(open, 1000) };
      const answer = await inNode(
        async ({ port, ca, entry }, { ask, host, outcome, overSocket }) => {
          const { Agent, connect } = require('win-ca-store');
          await ask('openSoon');
          const tls = require('node:tls');
          const open = {
            'node:tls': tls.connect,
            'connect()': connect,
            Agent: (options) => new Agent().createConnection(options),
          }[entry];
          const transport = open({ host, port }).on('error', () => {});
          return outcome(overSocket(tls.connect({ host, socket: transport, ca })));
        },
        { port: outer.port, ca: own.pem, entry },
        { ...options, actions },
      );
      assert.equal(answer, 'hello');
    });
  }

  it('nothing is accepted if the read never ends, not even what Node trusts', async () => {
    const root = authority();
    const site = await serve(root.issue());
    const seen = await inNode(
      ({ port, pem }, { get, host }) => {
        const { verify } = require('win-ca-store');
        const lax = require('node:tls').connect({ host, port, rejectUnauthorized: false });
        return Promise.all([
          get(port).catch(({ code, windowsReason }) => [code, windowsReason]),
          require('node:events')
            .once(lax, 'secureConnect')
            .then(() => [lax.destroy().authorized, lax.authorizationError]),
          verify([pem]).then(({ reason }) => reason),
        ]);
      },
      { port: site.port, pem: root.issue().pem },
      gated({ NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) }),
    );
    const code = 'ERR_WIN_CA_STORE_TIMEOUT';
    assert.deepEqual([seen, site.requests], [[[code, 'timeout'], [false, code], 'timeout'], 0]);
  });
});

describe('a context that takes no CA', () => {
  it('leaves its connections to the fallback', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const sites = [await serve(root.issue()), await serve(authority().issue())];
    const outcomes = await inNode(async (sites, { get, outcome }) => {
      const native = Object.getPrototypeOf(require('node:tls').createSecureContext().context);
      native.addCACert = () => {
        throw new Error('out of memory');
      };
      require('win-ca-store');
      return Promise.all(sites.map(({ port }) => outcome(get(port))));
    }, sites);
    assert.deepEqual(outcomes, ['hello', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE']);
  });
});

describe('a tls.connect whose setter throws', () => {
  it('keeps the trust, and refuses rules with a coded error', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const seen = await inNode(
      async ({ port }, { get, outcome }) => {
        const tls = require('node:tls');
        const { connect } = tls;
        const set = () => {
          throw new TypeError('read only');
        };
        Object.defineProperty(tls, 'connect', { get: () => connect, set });
        const { install } = require('win-ca-store');
        const clientCertificates = [{ hosts: ['api.corp.test'], subject: 'jdoe' }];
        const code = await outcome((async () => install({ clientCertificates }))());
        return [code, await outcome(get(port))];
      },
      await serve(root.issue()),
    );
    assert.deepEqual(seen, ['ERR_WIN_CA_STORE_CANNOT_INSTALL', 'hello']);
  });
});

describe('a registry key that cannot be watched', () => {
  before(skipOffWine);

  it('is polled slowly, with one warning', async () => {
    await fillStores({});
    const seen = await inNode(
      async (_, { ask, sleep, warnings }) => {
        let reads = 0;
        const { write } = process.stderr;
        process.stderr.write = (text, ...rest) => {
          if (text.includes('from Root in currentUser\n')) reads++;
          return write.call(process.stderr, text, ...rest);
        };
        const started = performance.now();
        const changed = new Promise(require('win-ca-store/api').onChange);
        await ask('change');
        await changed;
        await sleep(1000);
        // The addon's clock is ten times as fast here.
        const polls = Math.floor((10 * (performance.now() - started)) / 30_000);
        return { reads, polls, warnings };
      },
      {},
      {
        ...withFault('unwatchable', { NODE_DEBUG: 'win-ca-store' }),
        actions: { change: () => fillStores({ root: [authority()] }) },
      },
    );
    assert.ok(seen.reads >= 2 && seen.reads <= 1 + seen.polls, JSON.stringify(seen));
    assert.deepEqual(
      seen.warnings.map(({ code }) => code),
      ['ERR_WIN_CA_STORE_STORE_UNREADABLE'],
    );
    assert.match(seen.warnings[0].message, /cannot be watched.*30 seconds.*refresh\(\)/);
  });
});
