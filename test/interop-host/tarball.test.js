const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { compileWithMingw, crossBuild, prebuildFile } = require('../../scripts/lib/addon');
const { makeMingwNodeDir } = require('../../scripts/lib/node-dir');
const { npmScript } = require('../../scripts/lib/shell');
const { findMingw } = require('../../scripts/lib/system-packages');
const { assertLoadsEveryWay } = require('../rig/installed');
const { authority, copyPackage, fixtures, node, projectRoot, run, serve } = require('../rig');
const { temporaryFile, temporaryFolder } = require('../rig');

(process.platform === 'win32' ? describe.skip : describe)('packaging, on this system', function () {
  this.timeout(240_000);
  const sources = [
    'package.json',
    'package-lock.json',
    'binding.gyp',
    'dist',
    'lib',
    'native',
    'scripts',
  ];
  const listing = async (tarball) =>
    (await run('tar', ['-tzf', tarball])).stdout
      .trim()
      .replace(/^package\//gm, '')
      .split('\n');

  it('the tarball holds what users need, and no more', async () => {
    const files = await listing(fixtures.tarball);
    const wanted =
      /^(LICENSE|(README|SECURITY|CONTRIBUTING|docs\/[\w-]+)\.md|examples\/[\w/-]+\.(m?js|json)|package\.json|native\/(keys\/)?\w+\.(cc|h)|prebuilds\/win32-\w+\/win-ca-store\.node|dist\/([\w-]+\.js|binding\.gyp|types\/\w+\.d\.ts|node-addon-api\/.*))$/;
    assert.deepEqual(
      files.filter((file) => !wanted.test(file)),
      [],
    );
    assert.ok(files.includes(prebuildFile('x64')));
    const { dependencies, scripts } = require('../../package.json');
    assert.deepEqual(
      [dependencies, Object.keys(scripts).filter((name) => /install|^prepare$/.test(name))],
      [undefined, []],
    );
  });

  it("the manual's links lead to files of the installed folder", () => {
    const folder = path.join(fixtures.fromTarball, 'node_modules', 'win-ca-store');
    const proseOf = (file) => fs.readFileSync(file, 'utf8').replace(/```[^]*?```/g, '');
    const pages = fs.readdirSync(folder, { recursive: true }).filter((name) => /\.md$/.test(name));
    const links = pages.flatMap((page) =>
      (proseOf(path.join(folder, page)).match(/(?<=\]\()(?!\w+:)[^)]+/g) ?? []).map((link) => [
        page,
        link,
      ]),
    );
    const isBroken = ([page, link]) =>
      !fs.existsSync(path.join(folder, path.dirname(page), link.split('#')[0]));
    assert.ok(links.some(([page, link]) => page === 'README.md' && link.startsWith('docs/')));
    assert.deepEqual(links.filter(isBroken), []);
  });

  for (const source of ['fromTarball', 'fromGit']) {
    it(`loads every way, and its command does the main job (${source})`, async () => {
      const cwd = fixtures[source];
      await assertLoadsEveryWay(cwd);
      const root = authority();
      const args = [
        'run',
        '--',
        process.execPath,
        'request.js',
        `https://127.0.0.1:${(await serve(root.issue())).port}/`,
      ];
      const env = { WIN_CA_STORE_FILE: temporaryFile(root.pem) };
      assert.equal(
        (await run(path.join(cwd, 'node_modules/.bin/win-ca-store'), args, { cwd, env })).stdout,
        '200\n',
      );
    });
  }

  it('installs from a lock file, offline, with nothing but Node on the PATH', async () => {
    const cwd = temporaryFolder();
    fs.writeFileSync(path.join(cwd, 'package.json'), '{}');
    for (const args of [['install', fixtures.tarball], ['ci']]) {
      const { code, stderr } = await node([npmScript(), '--offline', '--no-audit', ...args], {
        cwd,
        env: { PATH: '' },
      });
      assert.equal(code, 0, stderr);
    }
    await assertLoadsEveryWay(cwd);
  });

  it("compiles from the tarball's own sources", async () => {
    const cwd = temporaryFolder();
    await run('tar', ['-xzf', fixtures.tarball], { cwd });
    assert.equal(
      fs
        .readFileSync(compileWithMingw('x64', path.join(cwd, 'package', 'dist')), 'latin1')
        .slice(0, 2),
      'MZ',
    );
  });

  it('packs without MinGW, and says what it left out', async () => {
    const cwd = copyPackage(undefined, sources);
    const PATH = temporaryFolder();
    fs.symlinkSync(process.execPath, path.join(PATH, 'node'));
    fs.symlinkSync('/bin/sh', path.join(PATH, 'sh'));
    const { code, stderr } = await node([npmScript(), 'pack'], { cwd, env: { PATH } });
    assert.equal(code, 0, stderr);
    assert.match(stderr, /Not found: MinGW.*win32-x64\/win-ca-store.node is left out/);
  });

  /** With dllimport, the 32-bit linker drops the delay-load stubs of Node-API. */
  async function crashingAddon() {
    const cwd = temporaryFolder();
    makeMingwNodeDir('ia32', cwd);
    const source = `__declspec(dllimport) int napi_get_version(void*, int*);
      int version(void* env) { int value; napi_get_version(env, &value); return value; }`;
    const args = [
      '-shared',
      temporaryFile(source, 'a.c'),
      'libnode_api.a',
      '-ldelayimp',
      '-o',
      'a.dll',
    ];
    await run(findMingw('ia32', 'gcc'), args, { cwd });
    return fs.readFileSync(path.join(cwd, 'a.dll'));
  }

  it('does not pack a prebuild that would crash', async () => {
    const cwd = copyPackage(undefined, [...sources, 'prebuilds']);
    const file = path.join(cwd, prebuildFile('ia32'));
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, await crashingAddon());
    const env = { WIN_CA_STORE_KEEP_PREBUILDS: '1' };
    const { code, stderr } = await node([npmScript(), 'pack'], { cwd, env });
    assert.notEqual(code, 0);
    assert.match(stderr, /Not fit to pack: .*ia32.* would crash/);
  });

  describe('the release check', () => {
    async function check(change, tag = `v${require('../../package.json').version}`) {
      const cwd = temporaryFolder();
      const folder = copyPackage(path.join(cwd, 'package'), ['package.json']);
      const ia32 = fs.readFileSync(crossBuild('ia32'));
      // Debian has no compiler for Windows on arm64, so this is the ia32 addon with another header.
      const arm64 = Buffer.from(ia32);
      arm64.writeUInt16LE(0xaa64, arm64.readUInt32LE(0x3c) + 4);
      const prebuilds = change({
        x64: fs.readFileSync(path.join(projectRoot, prebuildFile('x64'))),
        ia32,
        arm64,
      });
      for (const [arch, bytes] of Object.entries(prebuilds)) {
        fs.mkdirSync(path.dirname(path.join(folder, prebuildFile(arch))), { recursive: true });
        fs.writeFileSync(path.join(folder, prebuildFile(arch)), bytes);
      }
      await run('tar', ['-czf', 'package.tgz', 'package'], { cwd });
      const { code, stderr } = await node([
        'scripts/check-release.js',
        path.join(cwd, 'package.tgz'),
        tag,
      ]);
      return `${code} ${stderr.trim()}`;
    }

    it('passes all three prebuilds, the 32-bit one compiled here', async () =>
      assert.match(await check((all) => all), /^0 /));
    it('refuses a missing one', async () =>
      assert.match(await check(({ x64, ia32 }) => ({ x64, ia32 })), /^1 .*arm64.* is missing/));
    it('refuses one of another architecture', async () =>
      assert.match(await check((all) => ({ ...all, ia32: all.x64 })), /^1 .*not built for ia32/));
    it('refuses one that would crash', async () => {
      const broken = await crashingAddon();
      assert.match(await check((all) => ({ ...all, ia32: broken })), /^1 .*ia32.* would crash/);
    });
    it('refuses one that is cut short', async () =>
      assert.match(
        await check((all) => ({ ...all, x64: all.x64.subarray(0, 9000) })),
        /^1 .*x64.* is cut short/,
      ));
    it('refuses a tag that is not the version', async () =>
      assert.match(await check((all) => all, 'v9.9.9'), /^1 .*tag is v9.9.9/));
  });

  it('the workflows pin every action to a commit', () => {
    const folder = path.join(projectRoot, '.github', 'workflows');
    const uses = fs
      .readdirSync(folder)
      .flatMap((name) => fs.readFileSync(path.join(folder, name), 'utf8').match(/(?<=uses: )\S+/g));
    assert.ok(uses.length > 5);
    assert.deepEqual(
      uses.filter((action) => !/^\.\/|@[0-9a-f]{40}$/.test(action)),
      [],
    );
  });
});
