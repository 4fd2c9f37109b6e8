// The documented npm commands, with each major version of npm.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const http = require('node:http');
const path = require('node:path');
const { repositoryOfSources } = require('../../scripts/lib/fixtures');
const { prebuildFile } = require('../../scripts/lib/prebuilds');
const { run: runWithOwnSettings } = require('../../scripts/lib/shell');
const { fixtures, listen, node, temporaryFolder } = require('../rig');
const { assertLoadsEveryWay } = require('../rig/installed');
const { isolatedNpm, npmProject, registryWith } = require('../rig/registry');

const describeOffWindows = process.platform === 'win32' ? describe.skip : describe;
const scriptOf = (major, name) =>
  path.join(fixtures[`npm${major}`], 'node_modules', 'npm', 'bin', `${name}-cli.js`);

describeOffWindows('npx --no-install', () => {
  let registry, env;
  beforeEach(async () => {
    // Someone else's package, published under our name.
    registry = registryWith('win-ca-store');
    env = isolatedNpm(`http://127.0.0.1:${await listen(http.createServer(registry.handler))}/`);
  });

  for (const major of [10, 11, 12]) {
    const npx = (args, cwd) => node([scriptOf(major, 'npx'), ...args], { cwd, env });

    it(`of npm ${major} runs the installed command with its arguments unchanged`, async () => {
      const ours = async (...args) =>
        (await npx(['--no-install', 'win-ca-store', ...args], fixtures.fromTarball)).stdout;
      assert.match(await ours('--help'), /win-ca-store doctor/);
      assert.equal(await ours('run', '--', 'echo', '--yes', '--', 'a b'), '--yes -- a b\n');
      assert.deepEqual(registry.requests, []);
    });

    it(`of npm ${major} downloads no package where ours is missing, as plain npx would`, async () => {
      const cwd = npmProject();
      const { code, stdout, stderr } = await npx(['--no-install', 'win-ca-store', 'list'], cwd);
      assert.deepEqual([code, stdout], [1, '']);
      assert.match(stderr, /canceled due to missing packages/);
      assert.ok(!registry.requests.includes('/package.tgz'));
      assert.equal((await npx(['win-ca-store', 'list'], cwd)).stdout, 'from the registry\n');
    });
  }
});

describeOffWindows('installing the tarball', () => {
  for (const major of [11, 12]) {
    for (const flags of [['--global'], []]) {
      it(`with npm ${major} ${flags[0] ?? 'into a project'} gives no warning about an install script`, async () => {
        const registry = registryWith('library');
        const env = isolatedNpm(
          `http://127.0.0.1:${await listen(http.createServer(registry.handler))}/`,
        );
        const cwd = npmProject();
        const args = [scriptOf(major, 'npm'), 'install', '--no-audit', ...flags, fixtures.tarball];
        const { code, stdout, stderr } = await node(args, { cwd, env });
        assert.equal(code, 0, stderr);
        assert.match(stdout, /added 1 package/);
        assert.doesNotMatch(stdout + stderr, /script/i);
        assert.deepEqual(registry.requests, []);
      });
    }
  }
});

// tarball.test.js covers the npm that runs the tests.
describeOffWindows('npm 12', function () {
  this.timeout(600_000);

  it('builds and installs the package from git, but only with --allow-git', async () => {
    const cwd = npmProject();
    const url = repositoryOfSources(temporaryFolder());
    // The build needs the development dependencies, so this uses the user's registry and cache.
    // The log level is given, because `npm test --silent` would pass its own on.
    const install = (...flags) =>
      runWithOwnSettings(
        process.execPath,
        [
          scriptOf(12, 'npm'),
          'install',
          '--prefer-offline',
          '--no-audit',
          '--loglevel=error',
          ...flags,
          url,
        ],
        { cwd },
      );
    assert.throws(() => install(), /EALLOWGIT/);
    install('--allow-git=root');
    await assertLoadsEveryWay(cwd);
    assert.ok(fs.existsSync(path.join(cwd, 'node_modules', 'win-ca-store', prebuildFile('x64'))));
  });
});
