// What differs in Electron and its BoringSSL, as far as Node can imitate it.
const assert = require('node:assert/strict');
const { authority, behindAia, fillStores, inNode, nodeMajor, serve } = require('../rig');

const usual = ['hello', 'hello', 'ERR_WIN_CA_STORE_DISALLOWED', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'];

describe('a host like Electron @versions', () => {
  let sites;
  beforeEach(async () => {
    const root = authority();
    const disallowed = root.issue();
    await fillStores({ root: [root], disallowed: [disallowed] });
    const leaves = [root.issue(), (await behindAia(root)).leaf, disallowed, authority().issue()];
    sites = await Promise.all(leaves.map((leaf) => serve(leaf, { minVersion: 'TLSv1.3' })));
  });

  /** Runs `load`, and tries a direct root, a fetched issuer, a disallowed leaf and an unknown root. */
  async function outcomesAfter(load) {
    const outcomes = await inNode(
      async ({ load, sites }, { clients, outcome }) => {
        const realProcess = process;
        const extra = await new Function('require', `return ${load}`)(require)(clients);
        const outcomes = [];
        for (const { port } of sites) outcomes.push(await outcome(clients['tls.connect'](port)));
        globalThis.process = realProcess;
        return [...outcomes, ...(extra ?? [])];
      },
      { load: String(load), sites },
    );
    assert.deepEqual(
      sites.map(({ requests }) => requests),
      [1, 1, 0, 0],
    );
    return outcomes;
  }

  it('getPeerFinished() gives nothing after a real handshake', async () => {
    const load = () => {
      require('node:tls').TLSSocket.prototype.getPeerFinished = () => undefined;
      require('win-ca-store');
    };
    assert.deepEqual(await outcomesAfter(load), usual);
  });

  it('a mock still answers there, and what it lets through is verified', async function () {
    if (nodeMajor < 22) this.skip(); // nock needs it.
    const load = async (clients) => {
      require('node:tls').TLSSocket.prototype.getPeerFinished = () => undefined;
      require('win-ca-store');
      const nock = (await require('./import')('nock')).default;
      nock('https://mocked.test').get('/').reply(200, 'mocked');
      return [await clients['https.get'](443, { host: 'mocked.test' })];
    };
    assert.deepEqual(await outcomesAfter(load), [...usual, 'mocked']);
  });

  it("Node's globals are deleted after loading, as after a preload script", async () => {
    const load = () => {
      require('win-ca-store');
      for (const name of ['process', 'Buffer', 'setImmediate', 'clearImmediate', 'global'])
        delete globalThis[name];
    };
    assert.deepEqual(await outcomesAfter(load), usual);
  });

  it('a renderer, where node:vm must not be used', async () => {
    const load = () => {
      process.type = 'renderer';
      const vm = require('node:vm');
      vm.runInNewContext = vm.runInThisContext = () => process.abort();
      require('win-ca-store');
    };
    assert.deepEqual(await outcomesAfter(load), usual);
  });
});
