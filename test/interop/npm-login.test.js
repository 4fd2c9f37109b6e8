// The real npm, unedited, against a registry that requires the user's certificate, behind a proxy. The
// file of rules and two of the commands are those of docs/client-certificates.md.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const rig = require('../rig');
const { createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');
const { isolatedNpm, npmProject, registryWith } = require('../rig/registry');

const { authority, cli, fillStores, fixtures, serve, serveProxy } = rig;

const page = fs.readFileSync(path.join(rig.projectRoot, 'docs', 'client-certificates.md'), 'utf8');
const [doctorCommand, installCommand] = page.match(/(?<=^win-ca-store ).*/gm);

describe('npm with a file of rules', function () {
  this.timeout(180_000);
  let root, key;
  before(async () => {
    root = authority();
    const issuer = root.intermediate({ name: 'Example Corp Users' });
    key = await createKey('legacy');
    await Promise.all([fillStores({ root: [root], ca: [issuer] }), fillMy([key.certify(issuer)])]);
  });
  after(removeKeysAndCertificates);

  async function setUp() {
    const { handler, requests } = registryWith('x');
    const certificate = root.issue({ hosts: ['npm.corp.example'] });
    const { port } = await serve(certificate, {
      requestCert: true,
      ca: root.pem,
      ALPNProtocols: ['http/1.1'],
      handler,
    });
    const proxy = await serveProxy();
    const cwd = npmProject({ dependencies: { x: '*' } });
    fs.writeFileSync(path.join(cwd, 'rules.json'), /```json\n([^`]+)```/.exec(page)[1]);
    const pathName = Object.keys(process.env).find((name) => name.toUpperCase() === 'PATH');
    const env = {
      ...isolatedNpm(`https://npm.corp.example:${port}/`),
      npm_config_audit: 'false',
      HTTPS_PROXY: `http://127.0.0.1:${proxy.port}`,
      NODE_OPTIONS: ['old-wine', 'loopback-names']
        .map((name) => `--require ${JSON.stringify(require.resolve(`../rig/${name}`))}`)
        .join(' '),
      [pathName]: [fixtures.npm, path.dirname(process.execPath), process.env.PATH].join(';'),
    };
    const run = (words) => cli(words.split(' '), { cwd, env });
    return { cwd, port, proxy, requests, run };
  }

  it('views and installs a package, which it cannot do without the file', async () => {
    const { cwd, proxy, requests, run } = await setUp();
    const without = await run('run -- npm view x');
    assert.match(without.stderr, /CERTIFICATE_REQUIRED/);
    assert.deepEqual(requests, []);

    const view = await run('run --config rules.json -- npm view x version');
    assert.match(view.stdout, /^9\.0\.0$/m, view.stderr);
    const install = await run(installCommand);
    assert.equal(install.code, 0, install.stderr);
    assert.ok(fs.existsSync(path.join(cwd, 'node_modules', 'x', 'cli.js')));
    assert.ok(proxy.tunnels.length >= 3);
  });

  it('is tried first with doctor', async () => {
    const { port, run } = await setUp();
    const { code, stdout } = await run(doctorCommand.replace('.example', `.example:${port}`));
    assert.equal(code, 0, stdout);
    assert.match(stdout, /accept/i);
  });

  it('needs the key only in a process that connects there', async () => {
    const { run } = await setUp();
    await key.remove();
    const offline = await run('run --config rules.json -- npm pkg get name');
    assert.deepEqual([offline.stderr, offline.code], ['', 0]);
    const view = await run('run --config rules.json -- npm view x');
    assert.match(view.stderr, /ERR_WIN_CA_STORE_KEY_UNAVAILABLE/);
  });
});
