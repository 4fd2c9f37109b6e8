// The first steps on a machine whose proxy inspects TLS, as docs/packaging.md gives them. To npm,
// such a proxy looks like a registry whose certificate comes from a root that only Windows has.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { authority, fillStores, fixtures, node, projectRoot, run, serve } = require('../rig');
const { nodeMajor, temporaryFile } = require('../rig');
const { isolatedNpm, npmProject, registryWith } = require('../rig/registry');

describe('behind a proxy that inspects TLS', function () {
  this.timeout(240_000);
  const oldWine = `--require ${JSON.stringify(require.resolve('../rig/old-wine'))}`;
  const hasSystemCa = process.allowedNodeEnvironmentFlags.has('--use-system-ca');
  const pathName = Object.keys(process.env).find((name) => name.toUpperCase() === 'PATH');
  let root, options;

  beforeEach(async () => {
    root = authority({ name: 'Example Corp Root CA' });
    await fillStores({ root: [root] });
    const { port } = await serve([root.issue(), root], {
      handler: registryWith('library').handler,
    });
    const settings = isolatedNpm(`https://127.0.0.1:${port}/`);
    // npm 12 does not support Node 20.
    const npm = nodeMajor > 20 ? fixtures.npm12 : fixtures.npm11;
    const folders = [settings.npm_config_prefix, npm, path.dirname(process.execPath)];
    const env = {
      ...settings,
      [pathName]: [...folders, process.env.PATH].join(';'),
      NODE_OPTIONS: oldWine,
      npm_execpath: path.join(npm, 'node_modules/npm/bin/npm-cli.js'),
    };
    options = { cwd: npmProject({ dependencies: { library: '*' } }), env };
  });

  const inCmd = (line) => run(line, [], { ...options, shell: true });

  it('the tarball installs without the network, and then gets npm through @versions', async function () {
    // Wine 8's cmd.exe cannot run the .cmd file that npm makes for a command. Node 24 gets Wine 10.
    if (nodeMajor !== 24) this.skip();
    const tarball = path.basename(fixtures.tarball);
    const steps = [`npm install --global ./${tarball}`, 'win-ca-store run -- npm install'];
    const page = fs.readFileSync(path.join(projectRoot, 'docs', 'packaging.md'), 'utf8');
    assert.ok(page.includes(steps.join('\n')));

    assert.match((await inCmd('npm install')).stderr, /SELF_SIGNED_CERT_IN_CHAIN/);
    fs.copyFileSync(fixtures.tarball, path.join(options.cwd, tarball));
    for (const step of steps) {
      const { code, stderr } = await inCmd(step);
      assert.equal(code, 0, stderr);
    }
    assert.ok(fs.existsSync(path.join(options.cwd, 'node_modules', 'library', 'cli.js')));
  });

  /** Asks the registry in the way that `npm start` and `npm test` make all their downloads. */
  const downloadAsScriptsDo = `console.log(require(${JSON.stringify(
    path.join(projectRoot, 'scripts', 'lib', 'shell.js'),
  )}).npm(['view', 'library', 'version']).trim())`;

  it("a clone's scripts download with the system's roots, where Node can", async function () {
    if (!hasSystemCa) this.skip();
    const { stdout, stderr } = await node(['-e', downloadAsScriptsDo], options);
    assert.equal(stdout.trim(), '9.0.0', stderr);
  });

  it("a clone's scripts download with the root that is given to npm start --cafile", async () => {
    await fillStores({});
    const scripts = { start: 'node start.js' };
    fs.writeFileSync(path.join(options.cwd, 'package.json'), JSON.stringify({ scripts }));
    fs.writeFileSync(path.join(options.cwd, 'start.js'), downloadAsScriptsDo);
    const { stdout, stderr } = await inCmd(`npm start --cafile="${temporaryFile(root.pem)}"`);
    assert.match(stdout, /^9\.0\.0/m, stderr);
  });
});
