// The load tests. docs/performance.md lists what each one requires.
const assert = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');
const { authority, fillStores, inNode, publish, run, serve, wineHelper } = require('../rig');
const { cngFlags, createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');

const scale = process.env.WIN_CA_STORE_TEST_BRIEF ? 0.2 : 1;
const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';

async function handlesOf(pid) {
  const { stdout } = wineHelper
    ? await run(wineHelper, ['handles', String(pid)])
    : await run('powershell.exe', [
        '-NoProfile',
        '-Command',
        `(Get-Process -Id ${pid}).HandleCount`,
      ]);
  return Number(stdout);
}

/**
 * Warms up, runs `work` another `count` times, and returns the megabytes that this added. It fails
 * if the number of handles grew.
 */
async function growthFrom(work, count, input) {
  const [before, after] = await inNode(
    async ({ work, count, input }, { ask, sleep }) => {
      const step = new Function('require', `return ${work}`)(require);
      const samples = [];
      let index = 0;
      for (const times of [count / 4, count]) {
        for (let i = 0; i < times; i++) {
          await step(index++, input);
          // Without this, the figure would be the garbage that V8 lets pile up, and not what is
          // kept.
          if (index % 100 === 0) globalThis.gc();
        }
        await sleep(1000);
        globalThis.gc();
        samples.push({
          megabytes: process.memoryUsage().rss / 2 ** 20,
          handles: await ask('handlesOf', process.pid),
        });
      }
      return samples;
    },
    { work: String(work), count, input },
    { flags: ['--expose-gc', '--max-semi-space-size=1'], actions: { handlesOf } },
  );
  console.log(
    `      handles ${before.handles} -> ${after.handles}, MB ${before.megabytes.toFixed(1)} -> ${after.megabytes.toFixed(1)}`,
  );
  assert.ok(before.handles > 10 && after.handles - before.handles <= 8, 'handles grew');
  return after.megabytes - before.megabytes;
}

describe('under load', function () {
  this.timeout(15 * 60_000);

  it(`${10_000 * scale} connections, 500 at a time, get no wrong outcome while the stores change`, async () => {
    const [root, toggled, bystander] = [authority(), authority(), authority()];
    const [fetched, disallowed] = [root.intermediate(), root.intermediate()];
    const leaves = [
      root.issue(),
      fetched.issue({ aia: (await publish(fetched.der)).url }),
      authority().issue(),
      [disallowed.issue(), disallowed],
      toggled.issue(),
    ];
    const sites = await Promise.all(leaves.map((chain) => serve(chain)));
    const expected = ['hello', 'hello', noIssuer, 'ERR_WIN_CA_STORE_DISALLOWED'];

    // `bystander` is added and removed all the time. `toggled` changes when the program asks for
    // it.
    let [running, hasToggled] = [true, false];
    const fill = (turn) =>
      fillStores({
        root: [root, ...(turn % 2 ? [bystander] : []), ...(hasToggled ? [toggled] : [])],
        disallowed: [disallowed],
      });
    await fill(0);
    const changing = (async () => {
      for (let turn = 1; running; turn++) await Promise.all([fill(turn), sleep(300)]);
    })();

    // A phase starts when the program has noticed the change. A clock would fail on a busy machine.
    const results = await inNode(
      async ({ sites, count, pem }, { ask, get, outcome, sleep }) => {
        const { getCACertificates, install } = require('win-ca-store');
        install({ timeout: 600_000 });
        const results = [];
        let [started, phases, phase] = [0, 0, undefined];
        const isDone = () => started >= count && phases >= 3;
        const alternate = async () => {
          for (; !isDone(); phases++) {
            const trusted = await ask('setToggled', phases % 2 === 1);
            while (getCACertificates('system').includes(pem) !== trusted) await sleep(50);
            phase = { trusted, connections: 0 };
            while (phase.connections < 20 && !isDone()) await sleep(50);
            phase = undefined;
          }
        };
        const lane = async () => {
          while (!isDone()) {
            const [site, first] = [started++ % sites.length, phase];
            const result = await outcome(
              get(sites[site].port, started % 2 ? {} : { agent: false }),
            );
            const within = first === phase ? phase : undefined;
            if (within && site === sites.length - 1) within.connections++;
            results.push({ site, result, trusted: within?.trusted });
          }
        };
        await Promise.all([alternate(), ...Array.from({ length: 500 }, lane)]);
        return results;
      },
      { sites, count: 10_000 * scale, pem: toggled.pem },
      { actions: { setToggled: (wanted) => (hasToggled = wanted) } },
    ).finally(() => (running = false));
    await changing;

    const wrong = results.filter(({ site, result, trusted }) => {
      if (site < expected.length) return result !== expected[site];
      if (trusted === undefined) return ![noIssuer, 'hello', 'CERT_UNTRUSTED'].includes(result);
      return result !== (trusted ? 'hello' : noIssuer);
    });
    assert.deepEqual([wrong.slice(0, 5), sites[2].requests, sites[3].requests], [[], 0, 0]);
    assert.ok(results.length >= 10_000 * scale);
    for (const state of [true, false])
      assert.ok(results.some(({ site, trusted }) => site === 4 && trusted === state));
  });

  it(`${2000 * scale} verdicts, several at once and on new engines, all come`, async () => {
    const [root, unknownRoot] = [authority(), authority()];
    await fillStores({ root: [root] });
    const chains = [[root.issue()], [unknownRoot.issue()], [unknownRoot.issue(), unknownRoot]];
    const reasons = await inNode(
      async ({ chains, rounds }) => {
        const { refresh, verify } = require('win-ca-store/api');
        const seen = new Set();
        for (let round = 0; round < rounds; round++) {
          // Equal requests share one verification, so each round gets a different timeout.
          const ask = (chain) => verify(chain, { timeout: 600_000 + round });
          const [, ...verdicts] = await Promise.all([refresh(), ...chains.map(ask)]);
          seen.add(verdicts.map(({ reason }) => reason).join());
        }
        return [...seen];
      },
      { chains: chains.map((chain) => chain.map(({ pem }) => pem)), rounds: (2000 * scale) / 3 },
    );
    assert.deepEqual(reasons, [',issuer-missing,untrusted-root']);
  });

  async function usualStore() {
    const root = authority();
    const { key } = authority();
    await fillStores({ root: [root, ...Array.from({ length: 80 }, () => authority({ key }))] });
    return { root, key };
  }

  it(`${1000 * scale} refreshes and verdicts leave memory and handles flat`, async () => {
    const { root, key } = await usualStore();
    const leaves = Array.from({ length: 1250 * scale }, () => root.issue({ key }).pem);
    const work = async (index, leaves) => {
      const { refresh, verify } = require('win-ca-store/api');
      const [verdict] = await Promise.all([verify([leaves[index]]), refresh()]);
      if (!verdict.trusted) throw new Error(verdict.message);
    };
    assert.ok((await growthFrom(work, 1000 * scale, leaves)) < 10, 'memory grew');
  });

  it(`${2000 * scale} handshakes with a key in the store leave memory and handles flat`, async () => {
    const root = authority();
    const { port } = await serve(root.issue(), { requestCert: true, ca: root.pem });
    // Each handshake has a new context, so it decodes the key reference again.
    const work = async (index, { port, ca }) => {
      const { getClientCertificate } = require('win-ca-store/api');
      if (index % 20 === 0) globalThis.options = await getClientCertificate({ subject: 'Busy' });
      const options = { ...globalThis.options, ca, agent: false };
      const answer = await require('./clients').get(port, options);
      if (answer !== 'Busy') throw new Error(answer);
    };
    try {
      await fillMy([(await createKey('legacy')).certify(root, { name: 'Busy' })]);
      assert.ok((await growthFrom(work, 2000 * scale, { port, ca: root.pem })) < 10, 'memory grew');
    } finally {
      await removeKeysAndCertificates();
    }
  });

  it(`${2000 * scale} handshakes of a server with a key in the store leave memory and handles flat`, async () => {
    const root = authority();
    // The server renews its certificate now and then, as one that runs for long does.
    const work = async (index, { ca }) => {
      const renewed = () => require('win-ca-store/api').getServerCertificate({ subject: 'Busy' });
      const { get, host } = require('./clients');
      if (index === 0) {
        globalThis.server = require('node:https').createServer((request, reply) => reply.end('hi'));
        await require('node:events').once(globalThis.server.listen(0, host).unref(), 'listening');
      }
      if (index % 20 === 0) globalThis.server.setSecureContext(await renewed());
      const answer = await get(globalThis.server.address().port, { ca, agent: false });
      if (answer !== 'hi') throw new Error(answer);
    };
    try {
      const options = { name: 'Busy', purposes: ['serverAuth'], hosts: ['127.0.0.1'] };
      await fillMy([(await createKey('legacy')).certify(root, options)]);
      assert.ok((await growthFrom(work, 2000 * scale, { ca: root.pem })) < 10, 'memory grew');
    } finally {
      await removeKeysAndCertificates();
    }
  });

  it(`ordinary keys work after ${2000 * scale} cache flushes amid signatures in the store`, async function () {
    // native/keys/provider.cc tells why it matters when OpenSSL's algorithm cache is emptied.
    if (!wineHelper) this.skip(); // The tests' addon does that.
    const scenario = async ({ rounds, addon }) => {
      const crypto = require('node:crypto');
      const { once } = require('node:events');
      const { Worker } = require('node:worker_threads');
      const { key } = await require('win-ca-store/api').getClientCertificate({ subject: 'Busy' });
      const source = `const { parentPort, workerData: { key, paused } } = require('node:worker_threads');
        parentPort.postMessage('started');
        for (;;) {
          try { require('node:crypto').sign('sha256', Buffer.of(1), key); } catch {}
          const round = Atomics.load(paused, 0);
          if (round) { parentPort.postMessage('paused'); Atomics.wait(paused, 0, round); }
        }`;
      const paused = new Int32Array(new SharedArrayBuffer(4));
      const workerData = { key: crypto.createPrivateKey(key), paused };
      const workers = [1, 2].map(() => new Worker(source, { eval: true, workerData }));
      const allReport = () => Promise.all(workers.map((worker) => once(worker, 'message')));
      await allReport();
      for (let round = 1; round <= rounds; round++) {
        process.dlopen({ exports: {} }, addon);
        // The repair comes within the signature that needs it, so let those that have begun end.
        Atomics.store(paused, 0, round);
        await allReport();
        crypto.generateKeyPairSync('ec', { namedCurve: 'P-256' });
        Atomics.store(paused, 0, 0);
        Atomics.notify(paused, 0);
        await require('node:timers/promises').setTimeout(round % 3);
      }
      await Promise.all(workers.map((worker) => worker.terminate()));
      return 'working';
    };
    try {
      await fillMy([(await createKey('P-256')).certify(authority(), { name: 'Busy' })]);
      const input = { rounds: 2000 * scale, addon: require.resolve('../../build/wine-keys.node') };
      const env = { WIN_CA_STORE_TEST_KEY_FAULT: 'flush-cache' };
      assert.equal(await inNode(scenario, input, { flags: cngFlags, env }), 'working');
    } finally {
      await removeKeysAndCertificates();
    }
  });

  it(`${100 * scale} workers, terminated in mid-read and mid-verdict, leak no memory and no handle`, async () => {
    const { root } = await usualStore();
    const work = async (index, { pem, calls }) => {
      const { Worker } = require('node:worker_threads');
      const source = `const { parentPort, workerData: { api, pem, calls, isVerifying } } = require('worker_threads');
        const { refresh, verify } = require(api);
        for (let i = 1; i <= calls; i++) isVerifying ? verify([pem], { timeout: 9000 + i }) : refresh();
        parentPort.postMessage('busy');`;
      const workerData = {
        api: require.resolve('win-ca-store'),
        pem,
        calls,
        isVerifying: index % 2 === 1,
      };
      const worker = new Worker(source, { eval: true, workerData });
      await require('node:events').once(worker, 'message');
      await require('node:timers/promises').setTimeout((index * 7) % 30);
      await worker.terminate();
    };
    // Node itself keeps some memory for each worker, so idle ones that never load the addon set the
    // bar.
    const { pem } = root.issue();
    const idle = await growthFrom(work, 100 * scale, { pem, calls: 0 });
    assert.ok((await growthFrom(work, 100 * scale, { pem, calls: 20 })) - idle < 10, 'memory grew');
  });
});
