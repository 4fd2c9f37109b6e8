// `win-ca-store run`, from a package that is installed under a path with spaces.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { authority, fillStores, fixtures, node, run, serve, temporaryFile } = require('../rig');
const {
  cli,
  nodeMajor,
  start,
  sst,
  temporaryFolder,
  underWine,
  wineHelper,
  withProperties,
} = require('../rig');

describe('win-ca-store run', function () {
  this.timeout(120_000);
  let root, script;
  before(() => {
    script = path.join(fixtures.fromTarball, 'node_modules', 'win-ca-store', 'dist', 'cli.js');
    return fillStores({ root: [(root = authority())] });
  });

  const pathName = Object.keys(process.env).find((name) => name.toUpperCase() === 'PATH');
  const withPath = (...folders) => ({
    [pathName]: [...folders, path.dirname(process.execPath), process.env.PATH].join(';'),
  });
  const runCommand = (words, options) => node([script, 'run', '--', ...words], options);

  async function serveRegistry() {
    const tarball = fs.readFileSync(fixtures.tarball);
    const site = await serve(root.issue(), {
      handler({ url }, response) {
        const version = {
          name: 'win-ca-store',
          version: '0.1.0',
          dist: { tarball: `${registry}package.tgz` },
        };
        const document = {
          name: version.name,
          'dist-tags': { latest: '0.1.0' },
          versions: { '0.1.0': version },
        };
        response.end(url.endsWith('.tgz') ? tarball : JSON.stringify(document));
      },
    });
    const registry = `https://127.0.0.1:${site.port}/`;
    return registry;
  }

  it('lets the real npm install from a registry whose root is only in the store', async () => {
    const registry = await serveRegistry();
    const cwd = temporaryFolder('my project');
    fs.writeFileSync(path.join(cwd, 'package.json'), '{}');
    const install = [
      'install',
      'win-ca-store',
      `--registry=${registry}`,
      '--cache',
      temporaryFolder('npm cache'),
    ];
    install.push('--no-audit', '--no-update-notifier', '--fetch-retries=0');
    const NODE_OPTIONS = `--require ${JSON.stringify(require.resolve('../rig/old-wine'))}`;
    const options = { cwd, env: { ...withPath(fixtures.npm), NODE_OPTIONS } };

    const alone = await node(
      [path.join(fixtures.npm, 'node_modules/npm/bin/npm-cli.js'), ...install],
      options,
    );
    assert.match(alone.stderr, /UNABLE_TO_VERIFY_LEAF_SIGNATURE/);
    const { code, stderr } = await runCommand(['npm', ...install], options);
    assert.equal(code, 0, stderr);
    assert.ok(fs.existsSync(path.join(cwd, 'node_modules', 'win-ca-store', 'dist', 'index.js')));
  });

  const awkward = [
    'a b',
    '',
    'say "hi"',
    'a&b',
    '"&echo x',
    // The cmd.exe of Wine 8 expands what it has already expanded.
    ...(Number(process.env.WINE_MAJOR) < 10 ? [] : ['%PATH%', '100%']),
    'a^b|c<d>e',
    'C:\\a b\\',
    'a\\"b',
    '!x!',
    '(é)',
    '--help',
  ];
  for (const kind of ['program', '.cmd shim']) {
    it(`passes arguments unchanged to a ${kind}, and its exit code back @versions`, async () => {
      const folder = temporaryFolder('tools & (more)');
      const echo = path.join(folder, 'echo.js');
      fs.writeFileSync(
        echo,
        'console.log(JSON.stringify(process.argv.slice(2))); process.exitCode = 42',
      );
      fs.writeFileSync(path.join(folder, 'tool.cmd'), '@node "%~dp0echo.js" %*\r\n');
      fs.writeFileSync(path.join(folder, 'tool'), '#!/bin/sh');
      const command = kind === 'program' ? ['node', echo] : ['tool'];
      const { stdout, stderr, code } = await runCommand([...command, ...awkward], {
        env: withPath(folder),
      });
      assert.deepEqual([stdout.trim(), stderr, code], [JSON.stringify(awkward), '', 42]);
    });
  }

  it('refuses a line break for a batch file, and names a command that is missing', async () => {
    const broken = await runCommand([temporaryFile('@echo off', 'tool.cmd'), 'a\nb']);
    assert.deepEqual([broken.code, /line break/.test(broken.stderr)], [1, true]);
    const missing = await runCommand(['no-such-tool']);
    assert.deepEqual(
      [missing.code, /"no-such-tool" cannot be started: it was not found/.test(missing.stderr)],
      [1, true],
    );
  });

  it("merges the user's values, reaches grandchildren, and removes the bundles", async () => {
    const [mine, forGit] = [authority(), authority()];
    const ports = [(await serve(root.issue())).port, (await serve(mine.issue())).port];
    const grandchild = `Promise.all(${JSON.stringify(ports)}.map((port) => new Promise((done) =>
      require('https').get({ host: '127.0.0.1', port }, (r) => done(r.resume().statusCode))))).then((s) => console.log(s.join()))`;
    const program = `const { env } = process, files = [env.SSL_CERT_FILE, env.GIT_SSL_CAINFO, env.CURL_CA_BUNDLE];
      const statuses = require('child_process').execFileSync(process.execPath, ['-e', ${JSON.stringify(grandchild)}]);
      console.log(JSON.stringify({ files, texts: files.map((f) => fs.readFileSync(f, 'latin1')), limit: http.maxHeaderSize, statuses: String(statuses).trim() }))`;
    const env = {
      SSL_CERT_FILE: temporaryFile(mine.der),
      GIT_SSL_CAINFO: temporaryFile(forGit.pem),
      NODE_OPTIONS: '--max-http-header-size=20000',
    };
    const { files, texts, limit, statuses } = JSON.parse(
      (await runCommand([process.execPath, '-e', program], { env })).stdout,
    );
    assert.deepEqual([limit, statuses], [20000, '200,200']);
    assert.deepEqual(
      texts.map((text) => [root, mine, forGit].map(({ pem }) => text.includes(pem))),
      [
        [true, true, false],
        [true, true, true],
        [true, true, false],
      ],
    );
    assert.deepEqual(files.filter(fs.existsSync), []);
  });

  /** A program for any Node, which prints the status that each server gives or the error's code. */
  const requestsTo = (sites) =>
    `Promise.all([${sites.map(({ port }) => port)}].map((port) => new Promise((done) =>
        require('https').get({ host: '127.0.0.1', port }, (response) => done(response.resume().statusCode))
          .on('error', (error) => done(error.code))))).then((all) => console.log(all.join()))`;
  const requesting = (...sites) => temporaryFile(requestsTo(sites), 'request.js');
  const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';

  /** Servers under the store's root, the user's own, and neither. */
  async function threeServers() {
    const own = authority();
    const sites = await Promise.all([root, own, authority()].map((each) => serve(each.issue())));
    return { sites, ownFile: temporaryFile(own.pem) };
  }

  async function assertConnects(commandFor) {
    const { sites, ownFile } = await threeServers();
    const env = { NODE_EXTRA_CA_CERTS: ownFile };
    const { stdout, stderr } = await runCommand(commandFor(requesting(...sites)), { env });
    assert.deepEqual([stdout.trim(), stderr], [`200,200,${noIssuer}`, '']);
  }

  for (const major of [14, 16, 18]) {
    it(`starts Node ${major}, which connects`, () =>
      assertConnects((program) => [fixtures[`node${major}`], program]));
  }

  it('starts a Node that may load no addon, or read no preload @versions', async () => {
    await assertConnects((program) => [process.execPath, '--no-addons', program]);
    const permission = nodeMajor < 22 ? '--experimental-permission' : '--permission';
    const flags = [permission, '--no-warnings', ...(nodeMajor > 24 ? ['--allow-net'] : [])];
    await assertConnects((program) => [
      process.execPath,
      ...flags,
      `--allow-fs-read=${program}`,
      program,
    ]);
  });

  it('starts Deno, which connects and keeps DENO_CERT @versions', async function () {
    // Once is enough, and it needs the Wine that Node 24 brings.
    if (nodeMajor !== 24 || process.arch !== 'x64') this.skip();
    const { sites, ownFile } = await threeServers();
    const program = `fetch('https://127.0.0.1:${sites[0].port}').then((response) => response.text())
      .then(console.log).then(() => { ${requestsTo(sites)} })`;
    const file = temporaryFile(program, 'request.cjs');
    const { stdout, stderr } = await runCommand(
      [fixtures.deno, 'run', '--allow-net=127.0.0.1', file],
      {
        cwd: path.dirname(file),
        env: { DENO_CERT: ownFile, DENO_NO_UPDATE_CHECK: '1', NO_COLOR: '1' },
      },
    );
    assert.deepEqual([stdout, stderr], [`hello\n200,200,${noIssuer}\n`, '']);
  });

  it('reaches a child whose parent replaces NODE_OPTIONS', () =>
    assertConnects((program) => [
      process.execPath,
      '-e',
      `child_process.spawnSync(process.execPath, [process.argv[1]],
        { stdio: 'inherit', env: { ...process.env, NODE_OPTIONS: '--max-old-space-size=512' } })`,
      program,
    ]));

  it("reaches a script under npm's node-options", async () => {
    const program = requesting(await serve(root.issue()));
    const cwd = path.dirname(program);
    const scripts = { start: 'node request.js' };
    fs.writeFileSync(path.join(cwd, 'package.json'), JSON.stringify({ scripts }));
    fs.writeFileSync(
      path.join(cwd, '.npmrc'),
      'node-options=--no-deprecation\nupdate-notifier=false',
    );
    const options = { cwd, env: withPath(fixtures.npm) };
    const { stdout, stderr } = await runCommand(['npm', 'start', '--silent'], options);
    assert.match(stdout, /^200$/m, stderr);
  });

  it('lets pnpm.exe install from such a registry @versions', async function () {
    // It sets a keep-alive delay, and takes no preload that would mend that for Wine 8.
    if (nodeMajor !== 24 || process.arch !== 'x64') this.skip();
    const cwd = temporaryFolder('my project');
    fs.writeFileSync(path.join(cwd, 'package.json'), '{}');
    const settings = ['update-notifier=false', 'fetch-retries=0', 'node-linker=hoisted'];
    settings.push(`registry=${await serveRegistry()}`, 'store-dir=store', 'cache-dir=cache');
    fs.writeFileSync(path.join(cwd, '.npmrc'), settings.join('\n'));
    const alone = await run(fixtures.pnpm, ['add', 'win-ca-store'], { cwd });
    assert.match(alone.stdout, /unable to verify the first certificate/);
    const { code, stdout } = await runCommand([fixtures.pnpm, 'add', 'win-ca-store'], { cwd });
    assert.equal(code, 0, stdout);
    assert.ok(fs.existsSync(path.join(cwd, 'node_modules', 'win-ca-store', 'dist', 'index.js')));
  });

  it('inside another run, preloads once and names no bundle of the outer one', async () => {
    const { sites, ownFile } = await threeServers();
    const print = [process.execPath, '-p', 'JSON.stringify(process.env)'];
    const mine = { NODE_EXTRA_CA_CERTS: ownFile, PIP_CERT: ownFile, NODE_OPTIONS: '--no-warnings' };
    // The outer run has ended, as for a program that it left running, and was another copy.
    const outer = JSON.parse((await cli(['run', ...print], { env: mine })).stdout);
    const program = `require(${JSON.stringify(requesting(...sites))}); const { env } = process;
      const files = Object.values(env).filter((value) => value.endsWith('.pem'));
      console.log(JSON.stringify({ env, gone: files.filter((file) => !fs.existsSync(file)) }))`;
    const { stdout } = await runCommand([process.execPath, '-e', program], { env: outer });
    const [json, statuses] = stdout.trim().split('\n');
    const { env, gone } = JSON.parse(json);
    assert.deepEqual([gone, statuses], [[], `200,200,${noIssuer}`]);
    assert.match(env.NODE_OPTIONS, /^--require "[^"]*from tarball[^"]*" --no-warnings$/);
    assert.deepEqual(
      [
        env.WIN_CA_STORE_RUN_EXTRA_BUNDLE,
        env.WIN_CA_STORE_RUN_NODE_EXTRA_CA_CERTS,
        env.WIN_CA_STORE_RUN_PIP_CERT,
      ],
      [env.NODE_EXTRA_CA_CERTS, ownFile, ownFile],
    );
  });

  it('keeps no root trusted that is removed while the child runs @versions', async () => {
    const removed = authority();
    await fillStores({ root: [root, removed] });
    const { sites, ownFile } = await threeServers();
    const ports = [await serve(removed.issue()), ...sites].map(({ port }) => port);
    const program = `const { get, outcome } = require(${JSON.stringify(require.resolve('../rig/clients'))});
      const all = async () => {
        const outcomes = [];
        for (const port of [${ports}]) outcomes.push(await outcome(get(port)));
        console.log(outcomes.join());
      };
      const waiting = setTimeout(() => {}, 20000);
      all(); require(${JSON.stringify(path.dirname(script))}).onChange(() => all().then(() => clearTimeout(waiting)))`;
    const words = [script, 'run', process.execPath, '-e', program];
    const { child, ended } = start(process.execPath, words, {
      env: { NODE_EXTRA_CA_CERTS: ownFile },
    });
    await once(child.stdout, 'data');
    await fillStores({ root: [root] });
    // Node 20 can drop our bundle from a context. Later ones verify with it, and are overruled.
    const refused = nodeMajor > 20 ? 'CERT_UNTRUSTED' : noIssuer;
    const { code, stdout, stderr } = await ended;
    assert.equal(code, 0, stderr);
    assert.deepEqual(stdout.trim().split('\n'), [
      `hello,hello,hello,${noIssuer}`,
      `${refused},hello,hello,${noIssuer}`,
    ]);
  });

  it('merges no root that an .sst file limits to another purpose', async () => {
    const [open, limited] = [authority(), authority()];
    const file = temporaryFile(sst([open, withProperties(limited, { purposes: ['codeSigning'] })]));
    const program = `for (const name of ['SSL_CERT_FILE', 'GIT_SSL_CAINFO'])
      console.log(fs.readFileSync(process.env[name], 'latin1'))`;
    const env = { SSL_CERT_FILE: file, GIT_SSL_CAINFO: file };
    const { stdout } = await runCommand([process.execPath, '-e', program], { env });
    assert.deepEqual(
      [open, limited].map(({ pem }) => stdout.split(pem).length - 1),
      [2, 0],
    );
  });

  it('lets the command handle Ctrl-C, and then cleans up', async function () {
    if (!underWine) this.skip(); // The helper that presses the keys is built for Wine only.
    const ready = path.join(temporaryFolder(), 'ready');
    const program = `process.on('SIGINT', () => setTimeout(process.exit, 200, 7));
      fs.writeFileSync(${JSON.stringify(ready)}, process.env.SSL_CERT_FILE); setTimeout(() => {}, 20000)`;
    const { code } = await run(wineHelper, [
      'ctrl-c',
      ready,
      process.execPath,
      script,
      'run',
      process.execPath,
      '-e',
      program,
    ]);
    assert.deepEqual([code, fs.existsSync(fs.readFileSync(ready, 'utf8'))], [7, false]);
  });
});
