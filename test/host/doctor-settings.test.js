// What doctor says of npm's settings and of NODE_EXTRA_CA_CERTS, held against real npm and Node.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { extraCAsIn } = require('../../lib/store/node/trust');
const { authority, cli, cliScript, inNode, run, serve, serveProxy } = require('../rig');
const { temporaryFile, temporaryFolder } = require('../rig');
const { doctor, flawlessRoot, trusting, withoutNpmSettings } = require('../rig/doctor');
const { brokenBlocks, wholeForms } = require('../rig/file-forms');

const describeOffWindows = process.platform === 'win32' ? describe.skip : describe;

describeOffWindows("doctor and npm's settings", () => {
  let root, other, leaf;
  before(() => {
    [root, other] = [flawlessRoot(), authority()];
    leaf = root.issue();
  });

  /** A workspace of a project, a home and a prefix, in which Node itself trusts the registry. */
  async function arrange({ global = '', user = '', project = '', env }) {
    const site = await serve(leaf, { handler: (_, response) => response.end('{}') });
    const top = temporaryFolder();
    const files = {
      'prefix/etc/npmrc': global,
      'home/.npmrc': `//127.0.0.1:${site.port}/:_authToken=s3cret\n${user}`,
      'home/other.pem': other.pem,
      'home/both.pem': other.pem + root.pem,
      'project/.npmrc': project,
      'project/package.json': '{ "workspaces": ["packages/*"] }',
      'project/packages/a/package.json': '{ "name": "a" }',
    };
    for (const [name, text] of Object.entries(files)) {
      fs.mkdirSync(path.dirname(path.join(top, name)), { recursive: true });
      fs.writeFileSync(path.join(top, name), text);
    }
    const options = {
      cwd: path.join(top, 'project/packages/a'),
      env: {
        HOME: path.join(top, 'home'),
        NODE_EXTRA_CA_CERTS: temporaryFile(root.pem),
        npm_config_prefix: path.join(top, 'prefix'),
        npm_config_userconfig: '',
        npm_config_globalconfig: '',
        npm_config_registry: `https://127.0.0.1:${site.port}/`,
        npm_config_fetch_retries: '0',
        npm_config_update_notifier: 'false',
        ...env,
      },
    };
    return {
      options,
      npm: (...args) => run('npm', args, options),
      async notes() {
        const { code, notes, output } = await doctor(site, options.env, { cwd: options.cwd });
        assert.equal(code, 0);
        assert.doesNotMatch(output, /s3cret/);
        return notes;
      },
    };
  }

  function deleteLine(note) {
    const [, key, file] = /(cafile|ca|strict-ssl) .*?\(set in (.*?)\).* deleting its line/.exec(
      note,
    );
    const text = fs.readFileSync(file, 'utf8');
    fs.writeFileSync(file, text.replace(new RegExp(`^${key}\\b.*`, 'm'), ''));
  }

  const inline = ({ pem }) => JSON.stringify(pem);
  const failing = {
    "the user's cafile": () => [
      { user: 'cafile = ~/other.pem ; ours' },
      /cafile .*home\/other\.pem \(set in .*home\/\.npmrc\)/,
    ],
    'the global cafile': () => [{ global: 'cafile="${HOME}/other.pem"' }, /set in .*etc\/npmrc/],
    "the project's ca": () => [
      { user: 'cafile=~/both.pem', project: `ca[]=${inline(other)}` },
      /its ca \(set in .*project\/\.npmrc\)/,
    ],
  };
  for (const [name, settings] of Object.entries(failing)) {
    it(`reports ${name}, with a remedy that works`, async () => {
      const [given, note] = settings();
      const { npm, notes, options } = await arrange(given);
      const [text, ...more] = await notes();
      assert.match(text, note);
      assert.deepEqual(more, []);
      assert.match((await npm('ping')).stderr, new RegExp(/npm fails with (\w+)/.exec(text)[1]));

      deleteLine(text);
      const [, command] = /win-ca-store (run .*)$/.exec(text);
      const mended = await run(
        process.execPath,
        [cliScript, ...command.split(' '), 'ping'],
        options,
      );
      assert.deepEqual([mended.code, await notes()], [0, []]);
    });
  }

  it('lets the environment outrank the files', async () => {
    const bad = await arrange({
      project: 'cafile=~/both.pem',
      env: { NPM_CONFIG_CAFILE: '~/other.pem' },
    });
    assert.match((await bad.notes())[0], /npm fails .* by unsetting NPM_CONFIG_CAFILE/);
    const good = await arrange({
      project: 'cafile=~/other.pem',
      env: { NPM_CONFIG_CAFILE: '~/both.pem' },
    });
    assert.deepEqual([await good.notes(), (await good.npm('ping')).code], [[], 0]);
  });

  it('reports a cafile that is missing, and strict-ssl=false', async () => {
    const { notes } = await arrange({ user: 'cafile=~/gone.pem\nstrict-ssl=false' });
    const texts = await notes();
    assert.match(texts[0], /strict-ssl .* is off, so npm accepts any server/);
    assert.match(texts[1], /gone\.pem .* is missing/);
    texts.forEach(deleteLine);
    assert.deepEqual(await notes(), []);
  });

  it("prints no part of a proxy's login that npm cuts short at a # or ;", async () => {
    for (const login of ['me:P@zq#w', 'zq:12;34']) {
      const { notes } = await arrange({ user: `https-proxy=http://${login}@proxy.test:8080` });
      const [text] = await notes();
      assert.match(text, /cuts short at a # or ;/);
      assert.doesNotMatch(text, /\/\/zq/);
    }
  });

  it("reports npm's own proxy, without its password and without trying it", async () => {
    const proxy = await serveProxy({ credentials: 'me:s3cret' });
    const user = `https-proxy=http://me:s3cret@127.0.0.1:${proxy.port}/`;
    const { npm, notes } = await arrange({ user });
    const [text] = await notes();
    assert.match(
      text,
      new RegExp(`own https-proxy .* goes through http://127.0.0.1:${proxy.port},`),
    );
    assert.equal(proxy.tunnels.length, 0);
    assert.deepEqual([(await npm('ping')).code, proxy.tunnels.length], [0, 1]);
    assert.deepEqual(await (await arrange({ user: `${user}\nnoproxy=127.0.0.1` })).notes(), []);
  });
});

describeOffWindows('doctor and NODE_EXTRA_CA_CERTS', () => {
  let roots, leaves;
  before(() => {
    roots = [authority(), authority()];
    leaves = roots.map((root) => root.issue());
  });

  const between = ([name, [write]]) => [name, (a, b) => a.pem + write(authority()) + b.pem];
  for (const [form, write] of [
    ...Object.entries(wholeForms),
    ...Object.entries(brokenBlocks).map(between),
  ]) {
    it(`knows what Node reads of ${form}`, async () => {
      const file = temporaryFile(write(...roots));
      const answers = await inNode(
        (sites, { get, outcome }) => Promise.all(sites.map(({ port }) => outcome(get(port)))),
        await Promise.all(leaves.map((leaf) => serve(leaf))),
        { env: { NODE_EXTRA_CA_CERTS: file } },
      );
      const read = extraCAsIn(file);
      assert.deepEqual(
        roots.map(({ pem }) => read.includes(pem)),
        answers.map((answer) => answer === 'hello'),
      );
    });
  }

  it('says where Node alone has the roots only because of run', async () => {
    const { port } = await serve(leaves[0]);
    const inner = [process.execPath, cliScript, 'doctor', `127.0.0.1:${port}`];
    const env = { ...withoutNpmSettings(), ...trusting(roots[0]) };
    const { stdout } = await cli(['run', '--', ...inner], { env });
    assert.match(stdout, /Node alone: +accepts[^]*the copy of the roots that `run` or `env` made/);
  });

  it('says that a damaged key block hides the certificate after it, and how to convert the file', async () => {
    const site = await serve(leaves[0]);
    const file = temporaryFile(leaves[1].keyPem.replace('MII', 'M?II') + roots[0].pem);
    const env = { NODE_EXTRA_CA_CERTS: file };
    const { nodeAlone, notes } = await doctor(site, env);
    assert.equal(nodeAlone.accepted, false);
    const note = notes.find((each) => each.startsWith('Node cannot read NODE_EXTRA_CA_CERTS'));
    assert.match(note, /stops at the first damaged block, even one that holds a key/);

    const cwd = temporaryFolder();
    const args = /`win-ca-store (.*)`/.exec(note)[1].split(' ');
    await cli(args, { cwd, env: { ...env, WIN_CA_STORE_FILE: file } });
    const mended = await doctor(site, { NODE_EXTRA_CA_CERTS: path.join(cwd, 'extra.pem') });
    assert.equal(mended.nodeAlone.accepted, true);
  });

  const values = {
    'a missing file': [() => path.join(temporaryFolder(), 'gone.pem'), /does not exist/],
    'a path in quotes': [() => `"${temporaryFile(roots[0].pem)}"`, /has quotes/],
    'UTF-16 after ASCII': [
      () => temporaryFile(wholeForms['UTF-16 appended to ASCII'](...roots)),
      /cannot read 1 of the 2 certificates/,
    ],
  };
  for (const [name, [value, note]] of Object.entries(values)) {
    it(`reports ${name}`, async () => {
      const { notes } = await doctor(await serve(leaves[0]), { NODE_EXTRA_CA_CERTS: value() });
      assert.match(notes.join(), note);
    });
  }
});
