// Changes to the stores take effect in a running program: for new connections, for open ones, and
// for TLS sessions.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { authority, behindAia, fillStores, inDays, inNode, serve, serveTls } = require('../rig');
const { publish, start, temporaryFile, withProperties } = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';

// A server's certificate that OpenSSL accepts, and one that needs the fallback to Windows'
// verifier.
const verifiers = {
  OpenSSL: async (root) => root.issue(),
  Windows: async (root) => (await behindAia(root)).leaf,
};

const changeTo = (stores) => ({ actions: { change: () => fillStores(stores) } });

describe('live changes', () => {
  for (const [verifier, issue] of Object.entries(verifiers)) {
    for (const place of ['root', 'machineRoot', 'userPolicyRoot']) {
      it(`a root added to ${place} is trusted (verified by ${verifier})`, async () => {
        const root = authority();
        await fillStores({});
        const outcomes = await inNode(
          async ({ port }, { ask, get, onceChangedFrom, outcome }) => {
            require('win-ca-store');
            const before = await outcome(get(port));
            await ask('change');
            return [before, await onceChangedFrom(before, () => get(port))];
          },
          await serve(await issue(root)),
          changeTo({ [place]: [root] }),
        );
        assert.deepEqual(outcomes, [noIssuer, 'hello']);
      });
    }

    for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
      for (const maker of ['the global agent', 'Agent', 'its own context']) {
        it(`a removed root is refused though ${maker} has a session (${maxVersion}, verified by ${verifier}) @versions`, async () => {
          const root = authority();
          await fillStores({ root: [root] });
          const handler = (request, response) =>
            response.end(request.socket.isSessionReused() ? 'resumed' : 'hello');
          const { port } = await serve(await issue(root), { maxVersion, handler });
          const outcomes = await inNode(
            async ({ port, maker }, { ask, get, outcome }) => {
              const { Agent, onChange } = require(
                maker === 'Agent' ? 'win-ca-store/api' : 'win-ca-store',
              );
              const options = {};
              if (maker === 'Agent') options.agent = new Agent();
              if (maker === 'its own context')
                options.secureContext = require('node:tls').createSecureContext();
              const before = [await get(port, options), await get(port, options)];
              await Promise.all([new Promise(onChange), ask('change')]);
              return [...before, await outcome(get(port, options))];
            },
            { port, maker },
            changeTo({}),
          );
          assert.deepEqual(outcomes, ['hello', 'resumed', noIssuer]);
        });
      }
    }

    for (const [change, after] of [
      ['removed', () => ({})],
      ['disallowed', (root) => ({ root: [root], disallowedList: [root.keyHash] })],
    ]) {
      it(`a kept-alive connection ends when its root is ${change} (verified by ${verifier})`, async () => {
        const root = authority();
        await fillStores({ root: [root] });
        const site = await serve(await issue(root));
        const outcomes = await inNode(
          async ({ port }, { ask, get, onceChangedFrom, outcome }) => {
            require('win-ca-store');
            const again = () => get(port, { headers: {} });
            const before = [await again(), await again()];
            await ask('change');
            await onceChangedFrom('hello', again);
            return [...before, await outcome(again())];
          },
          site,
          changeTo(after(root)),
        );
        assert.deepEqual(outcomes, ['hello', 'hello', noIssuer]);
      });
    }

    it(`an open connection outlasts a change that does not concern it (verified by ${verifier})`, async () => {
      const root = authority();
      await fillStores({ root: [root, authority()] });
      const answer = await inNode(
        async ({ port }, { ask, host, sleep }) => {
          const { onChange } = require('win-ca-store');
          const socket = require('node:tls').connect(port, host);
          await require('node:events').once(socket, 'secureConnect');
          await Promise.all([new Promise(onChange), ask('change')]);
          await sleep(1500);
          return require('node:stream/consumers').text(socket.end('still here'));
        },
        await serveTls(await issue(root), (socket) => socket.pipe(socket)),
        changeTo({ root: [root], disallowed: [authority()] }),
      );
      assert.equal(answer, 'still here');
    });
  }

  for (const [verifier, issue] of Object.entries(verifiers)) {
    it(`a session outlasts a change that only adds trust (verified by ${verifier}) @versions`, async () => {
      const root = authority();
      await fillStores({ root: [root] });
      const handler = (request, response) => response.end(String(request.socket.isSessionReused()));
      const resumed = await inNode(
        async ({ port }, { ask, get }) => {
          const { onChange } = require('win-ca-store');
          const first = await get(port);
          await Promise.all([new Promise(onChange), ask('change')]);
          return [first, await get(port)];
        },
        await serve(await issue(root), { handler }),
        changeTo({ root: [root, authority()], ca: [root.intermediate()] }),
      );
      assert.deepEqual(resumed, ['false', 'true']);
    });
  }

  it('an issuer that Windows keeps in CA during a verification disturbs no connection or session', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const { leaf, middle, aia } = await behindAia(root, { delay: 1000 });
    const cacheIssuer = async () => {
      while (aia.hits === 0) await sleep(10);
      await fillStores({ root: [root], ca: [middle] });
    };
    const seen = await inNode(
      async ({ port }, { ask, host, sleep }) => {
        const { once } = require('node:events');
        const changed = new Promise(require('win-ca-store').onChange);
        const first = require('node:tls').connect(port, host);
        const [[session]] = await Promise.all([
          once(first, 'session'),
          ask('cacheIssuer'),
          changed,
        ]);
        await sleep(1500);
        const second = require('node:tls').connect({ host, port, session });
        await once(second, 'secureConnect');
        const { text } = require('node:stream/consumers');
        return [second.isSessionReused(), await text(first.end('1')), await text(second.end('2'))];
      },
      await serveTls(leaf, (socket) => socket.pipe(socket)),
      { actions: { cacheIssuer } },
    );
    assert.deepEqual([seen, aia.hits], [[true, '1', '2'], 1]);
  });

  /**
   * Opens a connection, and makes each change to the stores, 1.5 seconds apart. Returns the reason
   * for which the connection is closed, or 'open'. Each certificate in `stuck` occupies a thread.
   */
  function stateAfter(site, changes, { stuck = [], endsOpen = false } = {}) {
    return inNode(
      async ({ port, stuck, count, endsOpen }, { ask, host, sleep }) => {
        const { once, setMaxListeners } = require('node:events');
        const { connect, verify } = require('win-ca-store/api');
        const socket = connect({ port, host, verdictTimeout: 5000 });
        await once(socket, 'secureConnect');
        const stop = new AbortController();
        setMaxListeners(0, stop.signal);
        for (const pem of stuck)
          verify([pem], { timeout: 60_000, signal: stop.signal }).catch(() => {});
        const closed = once(socket, 'error').then(([error]) => error.windowsReason);
        for (let index = 0; index < count; index++) {
          await ask('change', index);
          await sleep(1500);
        }
        const wait = stuck.length > 0 ? 5000 : 1500;
        const state = await (endsOpen ? Promise.race([closed, sleep(wait, 'open')]) : closed);
        stop.abort();
        socket.destroy();
        return state;
      },
      { port: site.port, stuck, count: changes.length, endsOpen },
      { actions: { change: (index) => fillStores(changes[index]) } },
    );
  }

  /** As many certificates with a silent AIA URL as there are threads for downloads. */
  async function stuckCertificates(root) {
    const [lost, silent] = [root.intermediate(), await publish()];
    const { key } = lost.issue();
    return Array.from({ length: 64 }, (_, i) => lost.issue({ key, aia: `${silent.url}/${i}` }).pem);
  }

  it('an open connection that was sent its issuer outlasts a constrained copy in CA', async () => {
    const root = authority();
    const middle = root.intermediate();
    await fillStores({ root: [root], ca: [middle] });
    const ca = [root.intermediate({ ...middle.nameAndKey, permitted: 'other.test' })];
    const site = await serveTls([middle.issue(), middle], () => {});
    assert.equal(await stateAfter(site, [{ root: [root], ca }], { endsOpen: true }), 'open');
  });

  it('an open connection outlasts a root that its program had added too', async () => {
    const root = authority();
    const middle = root.intermediate();
    await fillStores({ root: [root], ca: [middle] });
    const site = await serveTls([middle.issue(), middle], (socket) => socket.pipe(socket));
    const answer = await inNode(
      async ({ port, pem }, { ask, host, outcome, sleep }) => {
        const { onChange } = require('win-ca-store');
        const secureContext = require('node:tls').createSecureContext();
        secureContext.context.addCACert(pem);
        const socket = require('node:tls').connect({ host, port, secureContext });
        await require('node:events').once(socket, 'secureConnect');
        const answer = outcome(require('node:stream/consumers').text(socket));
        await Promise.all([new Promise(onChange), ask('change')]);
        await sleep(2000);
        socket.end('still here');
        return answer;
      },
      { port: site.port, pem: root.pem },
      changeTo({}),
    );
    assert.equal(answer, 'still here');
  });

  it('an open connection outlasts a policy refresh that comes soon after another change', async () => {
    const [root, other] = [authority(), authority()];
    await fillStores({});
    // A file stands in for the store, because the program can then time the changes by itself.
    const env = { SSL_CERT_FILE: temporaryFile(root.pem) };
    const state = await inNode(
      async ({ port, pem, otherPem }, { host, sleep }) => {
        const { refresh } = require('win-ca-store');
        const write = (text) => require('node:fs').writeFileSync(process.env.SSL_CERT_FILE, text);
        const socket = require('node:tls').connect(port, host);
        await require('node:events').once(socket, 'secureConnect');
        const closed = require('node:events').once(socket, 'error');
        write(pem + otherPem);
        await refresh();
        await sleep(500);
        write(otherPem);
        await refresh();
        await sleep(490);
        // Nothing reports that the root is back, so the recheck has to look for itself.
        write(pem + otherPem);
        const state = await Promise.race([closed.then(([{ code }]) => code), sleep(1500, 'open')]);
        socket.destroy();
        return state;
      },
      { port: (await serveTls(root.issue(), () => {})).port, pem: root.pem, otherPem: other.pem },
      { env },
    );
    assert.equal(state, 'open');
  });

  it('an open connection needs no verification when its issuer only leaves CA', async () => {
    const root = authority();
    const middle = root.intermediate();
    await fillStores({ root: [root], ca: [middle] });
    const site = await serveTls([middle.issue(), middle], () => {});
    const script = `
      const { onChange } = require('win-ca-store');
      const socket = require('tls').connect(${site.port}, '127.0.0.1', () => console.log('open'));
      onChange(() => setTimeout(() => console.log(socket.destroyed) || socket.destroy(), 2000));`;
    const env = { NODE_DEBUG: 'win-ca-store' };
    const { child, ended } = start(process.execPath, ['-e', script], { env });
    await once(child.stdout, 'data');
    await fillStores({ root: [root] });
    const { stdout, stderr } = await ended;
    assert.equal(stdout, 'open\nfalse\n');
    assert.match(stderr, /the stores changed/);
    assert.doesNotMatch(stderr, /verdict on/);
  });

  it('an open connection ends with its root, though its listeners were removed', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const reason = await inNode(
      async ({ port }, { ask, host }) => {
        require('win-ca-store');
        const { once } = require('node:events');
        const socket = require('node:tls').connect(port, host);
        await once(socket, 'secureConnect');
        socket.removeAllListeners();
        globalThis.gc();
        const [[error]] = await Promise.all([once(socket, 'error'), ask('change')]);
        return error.windowsReason;
      },
      await serveTls(root.issue(), () => {}),
      { ...changeTo({}), flags: ['--expose-gc'] },
    );
    assert.equal(reason, 'untrusted-root');
  });

  it('an open connection ends when its issuer in CA is limited to another purpose', async () => {
    const root = authority();
    const middle = root.intermediate();
    await fillStores({ root: [root], ca: [middle] });
    const ca = [withProperties(middle, { purposes: ['codeSigning'] })];
    const site = await serveTls(middle.issue(), () => {});
    assert.equal(await stateAfter(site, [{ root: [root], ca }]), 'wrong-purpose');
  });

  it('an open connection ends with its root, though every thread waits for a silent URL', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const stuck = await stuckCertificates(root);
    const site = await serveTls(root.issue(), () => {});
    assert.equal(await stateAfter(site, [{}], { stuck }), 'untrusted-root');
  });

  it('an open connection stays if its root comes back while that wait goes on', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const options = { stuck: await stuckCertificates(root), endsOpen: true };
    const site = await serveTls(root.issue(), () => {});
    assert.equal(await stateAfter(site, [{}, { root: [root] }], options), 'open');
  });

  it('a removed root is refused though the engine that fetches issuers has seen it', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const sites = [
      await serve((await behindAia(root)).leaf),
      await serve((await behindAia(root)).leaf),
    ];
    const outcomes = await inNode(
      async (sites, { ask, get, outcome }) => {
        const { onChange } = require('win-ca-store');
        const before = await get(sites[0].port);
        await Promise.all([new Promise(onChange), ask('change')]);
        return [before, await outcome(get(sites[1].port))];
      },
      sites,
      changeTo({}),
    );
    assert.deepEqual(outcomes, ['hello', noIssuer]);
  });

  it('a verdict does not outlast a root that came and went unnoticed, though CA has a copy', async () => {
    const root = authority();
    await fillStores({ ca: [root] });
    const progress = temporaryFile('');
    const change = async (step) => {
      await fillStores({ ca: [root], root: step === 'add' ? [root] : [] });
      fs.writeFileSync(progress, step);
    };
    const verdicts = await inNode(
      async ({ pem, progress }, { ask, sleep }) => {
        const { refresh, verify } = require('win-ca-store/api');
        // The event loop is blocked from the first change to the second, so neither is noticed.
        const block = (time) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, time);
        const change = (step) => {
          void ask('change', step);
          while (require('node:fs').readFileSync(progress, 'utf8') !== step) block(20);
        };
        await refresh();
        change('add');
        const pending = verify([pem]);
        // These turns of the microtask queue let the call reach Windows.
        for (let turn = 0; turn < 100; turn++) await null;
        block(2000);
        change('remove');
        const { trusted } = await pending;
        await refresh();
        await sleep(1100);
        return [trusted, (await verify([pem])).reason];
      },
      { pem: root.issue().pem, progress },
      { actions: { change } },
    );
    assert.deepEqual(verdicts, [true, 'untrusted-root']);
  });

  const servers = {
    'is trusted': [(root) => root.issue(), null],
    'has an issuer that leaves CA': [(_, middle) => [middle.issue(), middle], null],
    'is not trusted': [() => authority().issue(), noIssuer],
    'is for another host': [
      (root) => root.issue({ hosts: ['other.test'] }),
      'ERR_TLS_CERT_ALTNAME_INVALID',
    ],
  };
  for (const [state, [issue, error]] of Object.entries(servers)) {
    it(`an open connection's session resumes, as FTPS needs, where the server ${state} @versions`, async () => {
      const root = authority();
      const middle = root.intermediate();
      await fillStores({ root: [root], ca: [middle] });
      const seen = await inNode(
        async ({ port }, { ask, host, sleep }) => {
          const { onChange } = require('win-ca-store');
          const open = async (session) => {
            const socket = require('node:tls').connect({
              host,
              port,
              session,
              rejectUnauthorized: false,
            });
            await require('node:events').once(socket, 'secureConnect');
            return socket;
          };
          const control = await open();
          await Promise.all([new Promise(onChange), ask('change')]);
          await sleep(1200);
          const data = await open(control.getSession());
          const result = [data.isSessionReused(), data.authorizationError];
          [control, data].forEach((socket) => socket.destroy());
          return result;
        },
        await serveTls(issue(root, middle), () => {}, { maxVersion: 'TLSv1.2' }),
        changeTo({ root: [root, authority()] }),
      );
      assert.deepEqual(seen, [true, error]);
    });
  }

  it('a session that has outlasted its issuer in CA ends with its connection @versions', async () => {
    const root = authority();
    const middle = root.intermediate();
    await fillStores({ root: [root], ca: [middle] });
    const seen = await inNode(
      async ({ port }, { ask, host }) => {
        const { once } = require('node:events');
        const { onChange } = require('win-ca-store');
        const control = require('node:tls').connect({ host, port });
        await once(control, 'secureConnect');
        const session = control.getSession();
        const resume = () => {
          const socket = require('node:tls').connect({ host, port, session });
          return once(socket, 'secureConnect')
            .then(
              () => socket.isSessionReused(),
              ({ code }) => code,
            )
            .finally(() => socket.destroy());
        };
        await Promise.all([new Promise(onChange), ask('change')]);
        const whileOpen = await resume();
        await once(control.destroy(), 'close');
        return [whileOpen, await resume()];
      },
      await serveTls(middle.issue(), () => {}, { maxVersion: 'TLSv1.2' }),
      changeTo({ root: [root] }),
    );
    assert.deepEqual(seen, [true, noIssuer]);
  });

  it('refuses a handshake that began before its root was removed', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const site = await serve(root.issue());
    const code = await inNode(
      async ({ port }, { ask, get, outcome }) => {
        const { onChange } = require('win-ca-store');
        const removed = () => Promise.all([new Promise(onChange), ask('change')]);
        const lookup = (name, options, done) =>
          void removed().then(() => done(null, '127.0.0.1', 4));
        return outcome(get(port, { host: 'localhost', autoSelectFamily: false, lookup }));
      },
      site,
      changeTo({}),
    );
    assert.deepEqual([code, site.requests], ['CERT_UNTRUSTED', 0]);
  });

  it('drops a root from the CA list when it expires', async () => {
    await fillStores({});
    const { key } = authority();
    const add = async () => {
      const root = authority({ key, notAfter: inDays(5 / 86_400) });
      await fillStores({ root: [root] });
      return { pem: root.pem, end: root.validity.notAfter.getTime() };
    };
    const seen = await inNode(
      async (_, { ask, sleep }) => {
        const { getCACertificates } = require('win-ca-store');
        const { pem, end } = await ask('add');
        const before = getCACertificates('system').includes(pem);
        await sleep(end + 50 - Date.now());
        return [before, getCACertificates('system').includes(pem)];
      },
      {},
      { actions: { add } },
    );
    assert.deepEqual(seen, [true, false]);
  });

  it('onChange fires for a change, with the CA list renewed, until it is unsubscribed', async () => {
    const root = authority();
    await fillStores({});
    const seen = await inNode(
      async ({ pem }, { ask, sleep }) => {
        const { getCACertificates, onChange, refresh } = require('win-ca-store/api');
        const log = [];
        const unsubscribe = onChange(() => log.push(getCACertificates('system').includes(pem)));
        await refresh();
        await sleep(300);
        await Promise.all([new Promise(onChange), ask('add')]);
        unsubscribe();
        await Promise.all([new Promise(onChange), ask('remove')]);
        return log;
      },
      { pem: root.pem },
      { actions: { add: () => fillStores({ root: [root] }), remove: () => fillStores({}) } },
    );
    assert.deepEqual(seen, [true]);
  });

  it('onChange fires for a store that no connection has needed', async () => {
    await fillStores({});
    const seen = await inNode(
      async (_, { ask, sleep }) => {
        const changed = new Promise(require('win-ca-store/api').onChange);
        await ask('change');
        return Promise.race([changed.then(() => 'fired'), sleep(5000, 'silent', { ref: false })]);
      },
      {},
      changeTo({ ca: [authority().intermediate()] }),
    );
    assert.equal(seen, 'fired');
  });

  it('lets a worker that watches end by itself, or be terminated', async () => {
    const codes = await inNode(async () => {
      const { Worker } = require('node:worker_threads');
      const { once } = require('node:events');
      const watch = `require(${JSON.stringify(require.resolve('win-ca-store'))}).onChange(() => {});`;
      const [ended] = await once(new Worker(watch, { eval: true }), 'exit');
      const busy = new Worker(
        `${watch} require('worker_threads').parentPort.on('message', () => {}).postMessage(1)`,
        { eval: true },
      );
      await once(busy, 'message');
      return [ended, await busy.terminate()];
    });
    assert.deepEqual(codes, [0, 1]);
  });
});
