// The package as it is installed and bundled, outside the checkout.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { copy, remove } = require('../../scripts/lib/files');
const { foldedBundle } = require('../rig/bundle');
const { assertLoadsEveryWay } = require('../rig/installed');
const {
  authority,
  copyPackage,
  fillStores,
  fixtures,
  node,
  nodeMajor,
  projectRoot,
  run,
  serve,
  temporaryFolder,
} = require('../rig');

describe('packaging', function () {
  this.timeout(240_000);
  let root, url;
  before(() => fillStores({ root: [(root = authority())] }));
  beforeEach(async () => (url = `https://127.0.0.1:${(await serve(root.issue())).port}/`));

  async function assertConnects(running) {
    const { stdout, stderr, code } = await running;
    assert.deepEqual([stdout.trim(), stderr, code], ['200', '', 0]);
  }

  function movedAway(folder) {
    const elsewhere = temporaryFolder('moved here');
    copy(folder, elsewhere);
    return elsewhere;
  }

  for (const source of ['fromTarball', 'fromGit']) {
    it(`loads every way, and runs the examples (${source})`, async () => {
      const cwd = fixtures[source];
      await assertLoadsEveryWay(cwd);
      for (const example of ['request.js', 'library.mjs', 'own-context.js'])
        await assertConnects(node([example, url], { cwd }));
    });
  }

  it('works without permission to write @versions', async () => {
    const flags = [
      nodeMajor >= 22 ? '--permission' : '--experimental-permission',
      '--allow-fs-read=*',
      '--allow-addons',
      '--no-warnings',
    ];
    if (process.allowedNodeEnvironmentFlags.has('--allow-net')) flags.push('--allow-net');
    await assertConnects(node([...flags, 'request.js', url], { cwd: fixtures.fromTarball }));
  });

  for (const flag of ['-r', '--import']) {
    it(`is preloaded by ${flag}, also for named imports of node:tls @versions`, async () => {
      const program = `import { connect, createSecureContext } from 'node:tls';
        const socket = connect(${new URL(url).port}, '127.0.0.1', { secureContext: createSecureContext() });
        socket.on('secureConnect', () => (console.log(200), socket.destroy()));`;
      await assertConnects(
        node([flag, 'win-ca-store', '--input-type=module', '-e', program], {
          cwd: fixtures.fromTarball,
        }),
      );
    });
  }

  it("is installed by Windows' own npm, offline, and again from the lock file", async () => {
    const cwd = temporaryFolder('my project');
    fs.writeFileSync(path.join(cwd, 'package.json'), '{}');
    fs.copyFileSync(fixtures.tarball, path.join(cwd, 'package.tgz'));
    fs.copyFileSync(path.join(projectRoot, 'examples', 'request.js'), path.join(cwd, 'request.js'));
    const npm = [
      path.join(fixtures.npm, 'node_modules/npm/bin/npm-cli.js'),
      '--offline',
      '--no-audit',
      '--no-update-notifier',
    ];
    for (const args of [['install', './package.tgz'], ['ci']]) {
      const { code, stderr } = await node([...npm, ...args], { cwd });
      assert.equal(code, 0, stderr);
      await assertConnects(node(['request.js', url], { cwd }));
    }
  });

  for (const bundler of ['esbuild', 'webpack', 'webpack-minified']) {
    it(`works when bundled by ${bundler}, and says what to copy when the addon is left behind`, async () => {
      const cwd = movedAway(path.join(fixtures.fromTarball, 'out', bundler));
      await assertConnects(node(['app.js', url], { cwd }));
      remove(path.join(cwd, 'prebuilds'));
      const { stderr } = await node(['app.js', url], { cwd });
      assert.equal(stderr.match(/WinCaStoreWarning/g).length, 1);
      assert.ok(
        stderr.includes(`win-ca-store.node from the win-ca-store package to ${cwd}`),
        stderr,
      );
      assert.match(stderr, /UNABLE_TO_VERIFY_LEAF_SIGNATURE/);
    });
  }

  it('finds the addon beside a bundle in Bun and Deno @versions', async function () {
    // Bun and Deno need Wine 10, which the tests use for Node 24.
    if (nodeMajor !== 24 || process.arch !== 'x64') this.skip();
    const cwd = copyPackage(undefined, ['prebuilds']);
    const program = `import { createRequire } from 'node:module';
      const require = createRequire(import.meta.url);
      ${foldedBundle('/ROOT')}
      console.log(api.getCACertificates('system').join(''));`;
    fs.writeFileSync(path.join(cwd, 'app.mjs'), program);
    const env = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
    for (const [runtime, ...args] of [[fixtures.bun], [fixtures.deno, 'run', '--allow-all']]) {
      const { stdout, stderr } = await run(runtime, [...args, 'app.mjs'], { cwd, env });
      assert.ok(stdout.includes(root.pem), stderr);
    }
  });

  it('works as a single executable in a folder with no node_modules @versions', async () => {
    const env = { NODE_PATH: path.join(projectRoot, 'node_modules') };
    const built = await node(['bundling/single-executable.js'], { cwd: fixtures.fromTarball, env });
    assert.equal(built.code, 0, built.stderr);
    const folder = movedAway(path.join(fixtures.fromTarball, 'out', 'sea'));
    await assertConnects(run(path.join(folder, 'app.exe'), [url], { cwd: temporaryFolder() }));

    // Its script keeps the relative path that it was built under. From this working folder, that
    // path leads to another copy of the addon, which must not be loaded.
    remove(path.join(folder, 'prebuilds'));
    const { stderr } = await run(path.join(folder, 'app.exe'), [url], {
      cwd: fixtures.fromTarball,
    });
    assert.ok(stderr.includes(`from the win-ca-store package to ${folder}, or`), stderr);
  });
});
