const assert = require('node:assert/strict');
const { setTimeout: sleep } = require('node:timers/promises');
const { authority, fillStores, inNode, publish, run, serve, wineHelper } = require('../rig');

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

/** Warms up, and gives the megabytes that `count` more runs of `work` add. Handles must stay flat. */
async function growthFrom(work, count, input) {
  const [before, after] = await inNode(
    async ({ work, count, input }, { ask, sleep }) => {
      const step = new Function('require', `return ${work}`)(require);
      const samples = [];
      let index = 0;
      for (const times of [count / 4, count]) {
        for (let i = 0; i < times; i++) await step(index++, input);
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
    const [root, fickle, bystander] = [authority(), authority(), authority()];
    const [fetched, banned] = [root.intermediate(), root.intermediate()];
    const leaves = [
      root.issue(),
      fetched.issue({ aia: (await publish(fetched.der)).url }),
      authority().issue(),
      [banned.issue(), banned],
      fickle.issue(),
    ];
    const sites = await Promise.all(leaves.map((chain) => serve(chain)));
    const expected = ['hello', 'hello', noIssuer, 'ERR_WIN_CA_STORE_DISALLOWED'];

    // One root comes and goes all the time, and the fickle one now and then.
    const phases = [];
    let running = true;
    const fill = (turn) =>
      fillStores({
        root: [root, ...(turn % 2 ? [bystander] : []), ...(phases.length % 2 ? [fickle] : [])],
        disallowed: [banned],
      });
    await fill(0);
    const changing = (async () => {
      while (running) {
        await fill(0);
        const phase = { trusted: phases.length % 2 === 1, from: Date.now() + 2000 };
        for (let turn = 1; running && Date.now() < phase.from + 5000; turn++)
          await Promise.all([fill(turn), sleep(300)]);
        phases.push({ ...phase, to: Date.now() });
      }
    })();

    const results = await inNode(
      async ({ sites, count }, { get, outcome }) => {
        require('win-ca-store');
        const results = [];
        let started = 0;
        const lane = async () => {
          while (started < count) {
            const [site, from] = [started++ % sites.length, Date.now()];
            const result = await outcome(
              get(sites[site].port, started % 2 ? {} : { agent: false }),
            );
            results.push({ site, result, from, to: Date.now() });
          }
        };
        await Promise.all(Array.from({ length: 500 }, lane));
        return results;
      },
      { sites, count: 10_000 * scale },
    ).finally(() => (running = false));
    await changing;

    const wrong = results.filter(({ site, result, from, to }) => {
      if (site < expected.length) return result !== expected[site];
      const phase = phases.find((each) => each.from <= from && to <= each.to);
      return phase
        ? result !== (phase.trusted ? 'hello' : noIssuer)
        : ![noIssuer, 'hello', 'CERT_UNTRUSTED'].includes(result);
    });
    assert.deepEqual(
      [results.length, wrong.slice(0, 5), sites[2].requests, sites[3].requests],
      [10_000 * scale, [], 0, 0],
    );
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

  it(`${100 * scale} workers, terminated in mid-read and mid-verdict, leak no memory and no handle`, async () => {
    const { root } = await usualStore();
    const work = async (index, { pem, calls }) => {
      const { Worker } = require('node:worker_threads');
      const source = `const { parentPort, workerData: { api, pem, calls, judging } } = require('worker_threads');
        const { refresh, verify } = require(api);
        for (let i = 1; i <= calls; i++) judging ? verify([pem], { timeout: 9000 + i }) : refresh();
        parentPort.postMessage('busy');`;
      const workerData = {
        api: require.resolve('win-ca-store'),
        pem,
        calls,
        judging: index % 2 === 1,
      };
      const worker = new Worker(source, { eval: true, workerData });
      await require('node:events').once(worker, 'message');
      await require('node:timers/promises').setTimeout((index * 7) % 30);
      await worker.terminate();
    };
    // Node itself keeps some memory for each worker, so idle ones that never load the addon set the bar.
    const { pem } = root.issue();
    const idle = await growthFrom(work, 100 * scale, { pem, calls: 0 });
    assert.ok((await growthFrom(work, 100 * scale, { pem, calls: 20 })) - idle < 10, 'memory grew');
  });
});
