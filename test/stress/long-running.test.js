// What a long-running program keeps. Each test runs the same work in Node alone, which gets the roots
// from NODE_EXTRA_CA_CERTS, and compares how much resident memory the two processes gain.
const assert = require('node:assert/strict');
const tls = require('node:tls');
const { authority, fillStores, identity, inNode, serveTls, temporaryFile } = require('../rig');

const scale = process.env.WIN_CA_STORE_TEST_BRIEF ? 0.5 : 1;

/** Runs `work` for `warmUp` steps and then for `count` more. Returns the megabytes that those added. */
function growthOf(work, { warmUp, count, input, withPackage }, options) {
  return inNode(
    async ({ work, warmUp, count, input, withPackage }, tools) => {
      const store = withPackage && require('win-ca-store');
      const connect = (options) =>
        new Promise((resolve) => {
          const socket = require('node:tls').connect({ host: tools.host, ...options });
          socket.on('secureConnect', () => resolve(socket)).on('error', () => resolve(socket));
        });
      const step = new Function('require', `return ${work}`)(require);
      const samples = [];
      let index = 0;
      for (const times of [warmUp, count]) {
        for (let i = 0; i < times; i++) {
          await step(index++, input, { ...tools, connect, store });
          // Without this, the figure would be the garbage that V8 lets pile up.
          if (index % 20 === 0) globalThis.gc();
        }
        await tools.sleep(300);
        globalThis.gc();
        samples.push(process.memoryUsage());
      }
      globalThis.open?.forEach((socket) => socket.destroy());
      const gain = (of) => (of(samples[1]) - of(samples[0])) / 2 ** 20;
      return { resident: gain(({ rss }) => rss), heap: gain((u) => u.heapUsed + u.arrayBuffers) };
    },
    { work: String(work), warmUp, count, input, withPackage },
    { flags: ['--expose-gc', '--max-semi-space-size=1'], ...options },
  );
}

/** How many more megabytes the work takes with the package than in Node alone. */
async function excessOf(work, root, plan, options) {
  const env = { NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) };
  const alone = await growthOf(work, plan, { ...options, env });
  const ours = await growthOf(work, { ...plan, withPackage: true }, options);
  const shown = ({ resident, heap }) => `${resident.toFixed(1)} resident, ${heap.toFixed(1)} heap`;
  console.log(`      MB gained in Node alone: ${shown(alone)}. With the package: ${shown(ours)}.`);
  return { resident: ours.resident - alone.resident, heap: ours.heap - alone.heap };
}

function usualStore() {
  const [root, { key }] = [authority(), authority()];
  return { root, key, roots: [root, ...Array.from({ length: 60 }, () => authority({ key }))] };
}

describe('a long-running program @versions', function () {
  this.timeout(15 * 60_000);

  it(`keeps none of ${1000 * scale} sockets that lose their listeners`, async () => {
    const { root, roots } = usualStore();
    await fillStores({ root: roots });
    const work = async (index, { port }, { connect }) => {
      const socket = await connect({ port });
      if (!socket.authorized) throw new Error(socket.authorizationError);
      socket.destroy().removeAllListeners();
    };
    const input = await serveTls(root.issue(), () => {});
    const { resident } = await excessOf(work, root, { warmUp: 200, count: 1000 * scale, input });
    assert.ok(resident < 8, 'memory grew');
  });

  it(`loses no memory on ${2000 * scale} connections to a server under an unknown root`, async () => {
    const { root, roots, key } = usualStore();
    await fillStores({ root: roots });
    const chain = [authority()];
    while (chain.length < 5) chain.unshift(chain[0].intermediate({ key }));
    const work = async (index, { port }, { connect }) => {
      const socket = await connect({ port, rejectUnauthorized: index % 2 === 0 });
      if (socket.authorizationError !== 'SELF_SIGNED_CERT_IN_CHAIN') throw new Error('not refused');
      socket.destroy();
    };
    const input = await serveTls([chain[0].issue(), ...chain], () => {});
    const { resident } = await excessOf(work, root, { warmUp: 200, count: 2000 * scale, input });
    assert.ok(resident < 8, 'memory grew');
  });

  for (const prepared of [false, true]) {
    it(`rotates among 200 client certificates, as ${prepared ? 'contexts' : 'options'}, in bounded memory`, async () => {
      const { root, roots, key } = usualStore();
      await fillStores({ root: roots });
      const issuer = authority();
      const clients = Array.from({ length: 200 }, () => identity(issuer.issue({ key })));
      const work = async (index, { port, clients, prepared }, { connect }) => {
        const { cert, key } = clients[index % clients.length];
        const contexts = (globalThis.contexts ??= {});
        const secureContext =
          prepared && (contexts[cert] ??= require('node:tls').createSecureContext({ cert, key }));
        const socket = await connect(prepared ? { port, secureContext } : { port, cert, key });
        if (!socket.authorized) throw new Error(socket.authorizationError);
        socket.destroy();
      };
      const { port } = await serveTls(root.issue(), () => {});
      const plan = { warmUp: 1, count: 800 * scale, input: { port, clients, prepared } };
      // The 32 long-lived contexts have all the CAs, at under a megabyte each.
      assert.ok((await excessOf(work, root, plan)).resident < 40, 'memory grew');
    });
  }

  it(`keeps no snapshot for a connection that stays open after each of ${60 * scale} changes`, async () => {
    const { root, roots, key } = usualStore();
    // These add to a snapshot, and nothing to a context.
    const unused = Array.from({ length: 400 }, () => authority({ key, purposes: ['codeSigning'] }));
    await fillStores({ root: [...roots, ...unused] });
    const change = () => fillStores({ root: [...roots, ...unused, authority({ key })] });
    const work = async (index, { port }, { ask, connect, store }) => {
      if (store) await ask('change').then(store.refresh);
      (globalThis.open ??= []).push(await connect({ port }));
      if (!globalThis.open.at(-1).authorized) throw new Error('refused');
      globalThis.gc();
    };
    const count = 60 * scale;
    const plan = { warmUp: 5, count, input: await serveTls(root.issue(), () => {}) };
    const { resident, heap } = await excessOf(work, root, plan, { actions: { change } });
    // Each socket needs its context, with OpenSSL's copies of the CAs.
    assert.ok(heap < 0.05 * count && resident < 5 + 0.8 * count, 'memory grew');
  });
});

describe('many open connections', function () {
  this.timeout(15 * 60_000);

  /** Opens a connection to each of 2,000 certificates, makes the change, and counts those closed. */
  async function closedAfter(issuer, sent, after) {
    const { key, keyPem } = issuer.issue();
    const SNICallback = (name, done) => {
      const cert = [issuer.issue({ key, hosts: [name] }), ...sent].map(({ pem }) => pem).join('');
      done(null, tls.createSecureContext({ cert, key: keyPem }));
    };
    const site = await serveTls([issuer.issue(), ...sent], () => {}, { SNICallback });
    const { stall, ...counts } = await inNode(
      async ({ port }, { ask, host, sleep }) => {
        const { onChange } = require('win-ca-store');
        const sockets = [];
        for (let i = 0; i < 2000; i++) {
          sockets.push(require('node:tls').connect({ host, port, servername: `s${i}.test` }));
          await require('node:events').once(sockets[i], 'secureConnect');
          sockets[i].on('error', () => {});
        }
        const delays = require('node:perf_hooks').monitorEventLoopDelay();
        delays.enable();
        await Promise.all([new Promise(onChange), ask('change')]);
        await sleep(15_000);
        const closed = sockets.filter(({ destroyed }) => destroyed).length;
        sockets.forEach((socket) => socket.destroy());
        return { closed, stall: delays.max / 1e6 };
      },
      site,
      { actions: { change: () => fillStores(after) } },
    );
    console.log(`      Longest stall: ${stall.toFixed(0)} ms`);
    return counts.closed;
  }

  it('all stay open when the issuer that they sent leaves CA', async () => {
    const root = authority();
    const middle = root.intermediate();
    await fillStores({ root: [root], ca: [middle] });
    assert.equal(await closedAfter(middle, [middle], { root: [root] }), 0);
  });

  it('all stay open when their root is replaced by one with the same key', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    assert.equal(await closedAfter(root, [], { root: [authority(root.nameAndKey)] }), 0);
  });

  it("keep their sessions resumable past the limit of the sessions' cache", async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const isResumed = await inNode(
      async ({ port }, { host }) => {
        require('win-ca-store');
        const { once } = require('node:events');
        const open = async () => {
          const socket = require('node:tls').connect({ host, port });
          return [socket, (await once(socket, 'session'))[0]];
        };
        const [control, session] = await open();
        const lane = async () => {
          for (let i = 0; i < 420; i++) (await open())[0].destroy();
        };
        await Promise.all(Array.from({ length: 10 }, lane));
        const data = require('node:tls').connect({ host, port, session });
        await once(data, 'secureConnect');
        const isResumed = data.isSessionReused();
        [control, data].forEach((socket) => socket.destroy());
        return isResumed;
      },
      await serveTls(root.issue(), (socket) => socket.on('end', () => socket.destroy())),
    );
    assert.equal(isResumed, true);
  });
});
