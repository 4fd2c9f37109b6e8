// JavaScript bundles in which the bundler has replaced process.platform and __dirname with fixed
// values. The package must find its addon anyway, and never load one from the fake __dirname.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { authority, fillStores, node, projectRoot, serve, temporaryFolder } = require('../rig');
const { foldedBundle } = require('../rig/bundle');

const prebuild = `prebuilds/win32-${process.arch}/win-ca-store.node`;
const inPackage = `node_modules/win-ca-store/${prebuild}`;
// The contents of a planted addon. An attempt to load it gives a warning other than "not found".
const planted = 'MZ';

async function probe(require, ports) {
  const warnings = [];
  process.on('warning', ({ code, message }) => {
    if (code?.startsWith('ERR_WIN_CA_STORE_')) warnings.push(message);
  });
  await require('node:timers/promises').setImmediate(); // Warnings come a tick late.
  const outcomes = [];
  for (const port of ports) {
    const socket = require('node:tls').connect(port, '127.0.0.1');
    const connected = require('node:events').once(socket, 'secureConnect');
    outcomes.push(
      await connected.then(
        () => 'connects',
        ({ code }) => code,
      ),
    );
    socket.destroy();
  }
  console.log(JSON.stringify({ outcomes, warnings }));
}

describe('a bundle that was built on another system', () => {
  let root, banned, addon, top, ports;
  before(() => {
    [root, banned] = [authority(), authority()];
    addon = fs.readFileSync(path.join(projectRoot, prebuild));
    return fillStores({ root: [root], disallowed: [banned] });
  });
  beforeEach(async () => {
    top = temporaryFolder();
    ports = [(await serve(root.issue())).port, (await serve(banned.issue())).port];
  });

  const withoutDrive = (folder) => folder.slice(2).replaceAll('\\', '/');
  const program = (fakeFolder = withoutDrive(path.join(top, 'ROOT'))) =>
    `${foldedBundle(fakeFolder)}(${probe})(require, [${ports}]);`;

  /** Node itself trusts the banned root, and the fake __dirname has a planted addon wherever one might be sought. */
  async function outcomeOf(files, args) {
    const targets = [
      prebuild,
      `dist/${prebuild}`,
      'dist/win-ca-store.node',
      'dist/build/Release/win_ca_store.node',
    ];
    const all = {
      ...Object.fromEntries(targets.map((file) => [`ROOT/${file}`, planted])),
      ...files,
    };
    for (const [name, contents] of Object.entries({ ...all, 'banned.pem': banned.pem })) {
      fs.mkdirSync(path.dirname(path.join(top, name)), { recursive: true });
      fs.writeFileSync(path.join(top, name), contents);
    }
    const env = { NODE_EXTRA_CA_CERTS: path.join(top, 'banned.pem'), LOCALAPPDATA: top };
    const { stdout, stderr, code } = await node(args, { cwd: top, env });
    assert.equal(code, 0, stderr);
    return JSON.parse(stdout);
  }

  async function assertInstalls(files, ...args) {
    assert.deepEqual(await outcomeOf(files, args), {
      outcomes: ['connects', 'ERR_WIN_CA_STORE_DISALLOWED'],
      warnings: [],
    });
  }

  async function assertFindsNoAddon(files, ...args) {
    const { outcomes, warnings } = await outcomeOf(files, args);
    assert.deepEqual(outcomes, ['UNABLE_TO_VERIFY_LEAF_SIGNATURE', 'connects']);
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /the addon was not found/);
    assert.doesNotMatch(warnings[0], /ROOT/);
    return warnings[0];
  }

  describe('installs, and refuses a disallowed root', () => {
    it('with the addon beside it @versions', () =>
      assertInstalls({ 'app/main.js': program(), [`app/${prebuild}`]: addon }, 'app/main.js'));

    it('as an ES module that another folder imports @versions', () => {
      const banner = `import { createRequire as make } from 'node:module'; const require = make(import.meta.url);`;
      const files = { 'lib/bundle.mjs': banner + program(), 'lib/win-ca-store.node': addon };
      return assertInstalls(
        { ...files, 'app/main.mjs': `import '../lib/bundle.mjs';` },
        'app/main.mjs',
      );
    });

    it('inside eval, as in a development build, where Error gives no stack', () => {
      const main = `Error.stackTraceLimit = 0; Error.prepareStackTrace = () => ''; Object.freeze(Error);
        eval(${JSON.stringify(`${program()}\n//# sourceURL=${top}/ROOT/dist/api.js`)});`;
      return assertInstalls({ 'app/main.js': main, [`app/${prebuild}`]: addon }, 'app/main.js');
    });

    it('as a chunk, with the addon beside the main script', () => {
      const files = { 'app/main.js': `require('./out/chunk.js')`, 'app/out/chunk.js': program() };
      return assertInstalls({ ...files, [`app/${prebuild}`]: addon }, 'app/main.js');
    });

    it('as a chunk that a framework loads, with the addon traced into node_modules', () => {
      const files = {
        'app/node_modules/framework/start.js': `require('../../out/chunk.js')`,
        'app/out/chunk.js': program(),
        [`app/${inPackage}`]: addon,
      };
      return assertInstalls(files, 'app/node_modules/framework/start.js');
    });
  });

  it('warns of a missing addon before any connection, and does not load one that is there', async () => {
    ports = [];
    const files = { 'app/main.js': program() };
    const { warnings } = await outcomeOf(files, ['app/main.js']);
    assert.match(warnings.join(), /the addon was not found/);
    const withAddon = await outcomeOf({ ...files, [`app/${prebuild}`]: planted }, ['app/main.js']);
    assert.deepEqual(withAddon.warnings, []);
  });

  it('gives a child no preload from the fake __dirname', async () => {
    const main = `${foldedBundle(path.join(top, 'ROOT'))}
      console.log(JSON.stringify(String(api.childEnvironment().NODE_OPTIONS)));`;
    const files = { 'app/main.js': main, [`app/${prebuild}`]: addon };
    const preloads = ['ROOT', 'ROOT/dist'].map((folder) => [
      `${folder}/win_ca_store_preload.js`,
      '',
    ]);
    assert.equal(
      await outcomeOf({ ...files, ...Object.fromEntries(preloads) }, ['app/main.js']),
      'undefined',
    );
  });

  describe('warns, and loads no file that was planted', () => {
    const fakeFolder = {
      'has no drive': () => withoutDrive(path.join(top, 'ROOT')),
      'is relative': () => 'ROOT',
      "is the build machine's": () => path.join(top, 'ROOT'),
    };
    for (const [kind, folder] of Object.entries(fakeFolder)) {
      it(`under a fake __dirname that ${kind}`, async () => {
        const warning = await assertFindsNoAddon(
          { 'app/main.js': program(folder()) },
          'app/main.js',
        );
        assert.ok(warning.includes(`package to ${path.join(top, 'app')}, or mark`), warning);
      });
    }

    it('beside the name that its script had at build time, as in a single executable', () => {
      const name = JSON.stringify(path.join(top, 'ROOT', 'dist', 'bundle.js'));
      const code = JSON.stringify(`(require) => { ${program('/elsewhere')} }`);
      const main = `require('node:vm').runInThisContext(${code}, ${name})(require);`;
      return assertFindsNoAddon({ 'app/main.js': main }, 'app/main.js');
    });

    it('above it, even where its folder is called dist and Node is given that folder', () => {
      const files = { 'dist/index.js': program(), [prebuild]: planted, [inPackage]: planted };
      return assertFindsNoAddon(files, 'dist');
    });

    for (const [document, prelude] of [
      ['inbox/a.js', ''],
      ['a.pdf', ''],
      ['a.js', `process.versions.electron = '1';`],
    ]) {
      it(`beside the document ${document}, which the program is to open`, () => {
        const target = path.join(path.dirname(document), prebuild);
        const files = { 'app/main.js': program(), [document]: '', [target]: planted };
        const main = `${prelude} require('./app/main.js')`;
        return assertFindsNoAddon(files, '-e', main, path.join(top, document));
      });
    }
  });
});
