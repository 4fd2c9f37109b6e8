// jest loads the package again for each test file and gives each file its own globals, but all the
// files share one `tls` module.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { authority, behindAia, fillStores, fixtures, node, projectRoot } = require('../rig');
const { copyPackage, serve, temporaryFolder } = require('../rig');

// The bodies of the jest test files, which run in this order. Each generated file first declares
// `store`, `get`, `outcome`, `input` and `thread`.
const files = {
  'fake timers': async () => {
    jest.useFakeTimers({ now: 0, doNotFake: ['nextTick'] });
    expect(await get(input.ports[0])).toBe('hello');
    thread.firstInit = require('tls').TLSSocket.prototype._init;
  },
  jsdom: async () => {
    expect(typeof globalThis.document).toBe('object');
    expect(require('tls').TLSSocket.prototype._init).toBe(thread.firstInit);
    expect(await get(input.ports[1])).toBe('hello');
    const der = Buffer.from(input.leaf, 'base64');
    const { signal } = new AbortController();
    expect((await store.verify([der, new Uint8Array(der)], { signal })).trusted).toBe(true);
  },
  options: async () => {
    store.install({ network: false });
    expect(await outcome(get(input.ports[2]))).toBe('UNABLE_TO_VERIFY_LEAF_SIGNATURE');
    store.install();
    expect(await get(input.ports[2])).toBe('hello');
  },
  uninstall: async () => {
    store.uninstall();
    expect(await outcome(get(input.ports[0]))).toBe('UNABLE_TO_VERIFY_LEAF_SIGNATURE');
  },
  'installed again': async () => {
    expect(await get(input.ports[3])).toBe('hello');
    await store.refresh();
    expect(store.getCACertificates('system')).toContain(input.root);
    expect(thread.addonLoads).toBe(1);
  },
};
/* global expect, get, input, jest, outcome, store, thread */

// Each copy that had an installation or a watcher of its own would load the addon.
const countLoads = `const { dlopen } = process;
  globalThis.addonLoads = 0;
  process.dlopen = (...args) => ((addonLoads += /win.ca.store\\.node/.test(args[1])), dlopen(...args));`;

describe('jest @versions', function () {
  this.timeout(180_000);

  it('has one installation for all test files, with fake timers and with jsdom', async function () {
    // Its resolver does not load under Wine 8.
    if (Number(process.env.WINE_MAJOR) < 10) this.skip();
    const root = authority();
    await fillStores({ root: [root] });
    const ports = [];
    for (let i = 0; i < 4; i++) ports.push((await serve((await behindAia(root)).leaf)).port);
    const input = { ports, root: root.pem, leaf: root.issue().der.toString('base64') };

    const cwd = temporaryFolder();
    copyPackage(path.join(cwd, 'node_modules', 'win-ca-store'));
    const write = (name, text) => fs.writeFileSync(path.join(cwd, name), text);
    const required = (...parts) => `require(${JSON.stringify(path.join(projectRoot, ...parts))})`;
    const jsdom = require.resolve('jest-environment-jsdom');
    Object.entries(files).forEach(([name, body], index) =>
      write(
        `${index}.test.js`,
        `${name === 'jsdom' ? `/** @jest-environment ${jsdom.replaceAll('\\', '/')} */` : ''}
        const store = require('win-ca-store');
        const { get, outcome } = ${required('test', 'rig', 'clients.js')};
        const input = ${JSON.stringify(input)};
        const thread = require('vm').runInThisContext('globalThis');
        test('${name}', ${body}, 60_000);`,
      ),
    );
    write('count.js', countLoads);
    write(
      'in-order.js',
      `module.exports = class extends require(${JSON.stringify(require.resolve('@jest/test-sequencer'))}).default {
        sort(tests) { return tests.toSorted((a, b) => a.path.localeCompare(b.path)); }
      };`,
    );
    const config = {
      setupFiles: ['win-ca-store'],
      testSequencer: './in-order.js',
      transform: {},
      watchman: false,
      cacheDirectory: path.join(cwd, 'cache'),
    };
    write('jest.config.json', JSON.stringify(config));

    const jest = path.join(projectRoot, 'node_modules', 'jest', 'bin', 'jest.js');
    // Without SKIP_UNRS_RESOLVER_FALLBACK, jest tries to download a resolver that it does not find.
    const env = { NODE_PATH: fixtures.resolver, SKIP_UNRS_RESOLVER_FALLBACK: '1' };
    const { code, stderr } = await node(['-r', './count.js', jest, '--runInBand'], { cwd, env });
    assert.equal(code, 0, stderr);
    assert.match(stderr, /Tests: +5 passed, 5 total/);
    assert.doesNotMatch(stderr, /Warning|torn down|did not exit/);
  });
});
