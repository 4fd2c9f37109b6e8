// `win-ca-store env` and childEnvironment() on Windows.
const assert = require('node:assert/strict');
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { authority, cli, cliScript, copyPackage, fillStores, inNode, node } = require('../rig');
const { projectRoot, publish, requestWithoutPackage, run, serve } = require('../rig');
const { nodeMajor, temporaryFile, temporaryFolder, underWine } = require('../rig');
const { ownSettings } = require('../rig/own-settings');

describe('win-ca-store env', () => {
  let root, env;
  beforeEach(() => {
    env = { LOCALAPPDATA: temporaryFolder("José's data & (more)") };
    return fillStores({ root: [(root = authority())] });
  });
  const variablesFrom = async (script) =>
    JSON.parse((await node([script, 'env', '--json'], { env })).stdout);

  /** Only the preload can reach this server: no bundle has its issuer. */
  async function serveWithoutIssuer() {
    const issuer = root.intermediate();
    return serve(issuer.issue({ aia: (await publish(issuer.der)).url }));
  }

  it('preloads the package, and Node still starts and connects once that is gone', async () => {
    const folder = copyPackage(temporaryFolder('npx cache'));
    const variables = await variablesFrom(path.join(folder, 'dist', 'cli.js'));
    const options = { env: variables };
    assert.equal(
      path.dirname(variables.SSL_CERT_FILE),
      path.join(env.LOCALAPPDATA, 'win-ca-store'),
    );
    assert.equal(await requestWithoutPackage(await serveWithoutIssuer(), options), 'hello');

    fs.rmSync(folder, { recursive: true, maxRetries: 5 });
    const url = `https://127.0.0.1:${(await serve(root.issue())).port}/`;
    const program = `https.get('${url}', (response) => console.log(response.resume().statusCode))`;
    const { stdout, stderr } = await node(['-e', program], options);
    assert.deepEqual([stdout.trim(), stderr], ['200', '']);
  });

  it("leaves a disallowed root in the user's NODE_EXTRA_CA_CERTS out of Node's bundle", async () => {
    const [own, disallowed] = [authority(), authority()];
    await fillStores({ root: [root], disallowed: [disallowed] });
    env.NODE_EXTRA_CA_CERTS = temporaryFile(own.pem + disallowed.pem);
    const bundle = fs.readFileSync((await variablesFrom(cliScript)).NODE_EXTRA_CA_CERTS, 'latin1');
    assert.deepEqual([bundle.includes(own.pem), bundle.includes(disallowed.pem)], [true, false]);
  });

  it('childEnvironment() reaches a child, whatever the case of the names', async () => {
    const [options, names, limit, answer] = await inNode(
      ({ port, clients }) => {
        const { childEnvironment } = require('win-ca-store/api');
        const given = { ...process.env, Node_Options: '--max-http-header-size=20000' };
        const env = childEnvironment(childEnvironment(given));
        const program = `require(${JSON.stringify(clients)}).get(${port}).then((answer) =>
          console.log(JSON.stringify([http.maxHeaderSize, answer])))`;
        const { execFileSync } = require('node:child_process');
        return [
          env.NODE_OPTIONS,
          Object.keys(env).filter((name) => /^node_options$/i.test(name)),
          ...JSON.parse(execFileSync(process.execPath, ['-e', program], { env })),
        ];
      },
      { ...(await serveWithoutIssuer()), clients: path.join(projectRoot, 'test/rig/clients.js') },
      { env },
    );
    assert.match(options, /^--require "[^"]+" --max-http-header-size=20000$/);
    assert.deepEqual([names, limit, answer], [['NODE_OPTIONS'], 20000, 'hello']);
  });

  it('a stale bundle keeps no removed root trusted, and the next call renews it in use', async () => {
    const own = authority();
    env.NODE_EXTRA_CA_CERTS = temporaryFile(own.pem);
    const variables = await variablesFrom(cliScript);
    await fillStores({});
    const ports = [(await serve(root.issue())).port, (await serve(own.issue())).port];
    const outcomes = await inNode(
      (ports, { get, outcome }) => Promise.all(ports.map((port) => outcome(get(port)))),
      ports,
      { env: variables },
    );
    // Node 20 can drop our bundle from a context. Later ones verify with it, and are overruled.
    const refused = nodeMajor > 20 ? 'CERT_UNTRUSTED' : 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
    assert.deepEqual(outcomes, [refused, 'hello']);

    const files = [variables.NODE_EXTRA_CA_CERTS, variables.SSL_CERT_FILE];
    // Windows does not replace an open file. This one is closed once its successor waits beside it.
    const reader = fs.openSync(files[0], 'r');
    const closing = setInterval(() => {
      if (!fs.readdirSync(path.dirname(files[0])).some((name) => name.endsWith('.tmp'))) return;
      clearInterval(closing);
      setTimeout(fs.closeSync, 100, reader);
    }, 20).unref();
    const again = await cli(['env', '--json'], { env: { ...env, ...variables } });
    clearInterval(closing);
    assert.deepEqual([again.stderr, JSON.parse(again.stdout)], ['', variables]);
    for (const text of files.map((file) => fs.readFileSync(file, 'latin1'))) {
      assert.deepEqual([text.includes(root.pem), text.includes(own.pem)], [false, true]);
    }
  });

  it('the folder and the variables that a release left still work, and are renewed in place', async () => {
    const [removed, own] = [authority(), authority()];
    const ownFile = temporaryFile(own.pem);
    const folder = path.join(env.LOCALAPPDATA, 'win-ca-store');
    fs.mkdirSync(folder);
    function write(name, source, extension, text) {
      const suffix = createHash('sha256').update(source).digest('hex').slice(0, 16);
      const file = path.join(folder, `${name}-${suffix}.${extension}`);
      fs.writeFileSync(file, text);
      return file;
    }
    const text = [root, removed, own].map(({ name, pem }) => `# CN=${name}\n${pem}`).join('');
    const full = write('win-ca-store-full', ownFile, 'pem', text);
    const extra = write('win-ca-store-extra', ownFile, 'pem', text);
    const target = path.join(projectRoot, 'dist', 'win_ca_store_preload.js');
    const load = `try { require(${JSON.stringify(target)}); } catch (error) {}`;
    const stub = write('win_ca_store_preload', target, 'cjs', load);
    const stored = {
      NODE_OPTIONS: `--require "${stub.replaceAll('\\', '/')}"`,
      NODE_EXTRA_CA_CERTS: extra,
      SSL_CERT_FILE: full,
      WIN_CA_STORE_RUN_EXTRA_BUNDLE: extra,
      WIN_CA_STORE_RUN_BUNDLE: full,
      WIN_CA_STORE_RUN_NODE_EXTRA_CA_CERTS: ownFile,
    };
    const outcomes = [];
    for (const site of [
      await serveWithoutIssuer(),
      await serve(own.issue()),
      await serve(removed.issue()),
    ]) {
      outcomes.push(await requestWithoutPackage(site, { env: stored }));
    }
    const refused = nodeMajor > 20 ? 'CERT_UNTRUSTED' : 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
    assert.deepEqual(outcomes, ['hello', 'hello', refused]);

    Object.assign(env, stored);
    const renewed = await variablesFrom(cliScript);
    for (const name of Object.keys(stored)) assert.equal(renewed[name], stored[name], name);
    for (const file of [full, extra]) {
      const held = [root, removed, own].map(({ pem }) =>
        fs.readFileSync(file, 'latin1').includes(pem),
      );
      assert.deepEqual(held, [true, false, true]);
    }
  });

  /** Evaluates the output in a shell, as the manual says, and compares what a program then sees. */
  async function assertSetsEverything(evaluate) {
    env.LOCALAPPDATA = temporaryFolder("a&b (c) ^ $x 100% %OS% !OS! it's ’é日本");
    // The chcp of Wine changes nothing, so there a letter has to be one of LOCALAPPDATA's.
    env.NODE_OPTIONS = `--title="a|b>c${underWine ? '日' : 'ж'}"`;
    const wanted = await variablesFrom(cliScript);
    const cwd = temporaryFolder();
    const print = "fs.writeFileSync('seen.json', JSON.stringify(process.env))";
    fs.writeFileSync(path.join(cwd, 'print.js'), `const fs = require('fs'); ${print}`);
    assert.equal((await evaluate(['env', 'print.js'], { cwd, env })).stderr, '');
    const seen = JSON.parse(fs.readFileSync(path.join(cwd, 'seen.json'), 'utf8'));
    const set = Object.keys(wanted).map((name) => [name, seen[name] ?? '']);
    assert.deepEqual(Object.fromEntries(set), wanted);
  }

  /** Each runs these commands, and evaluates the output of those that start with `env`. */
  const shells = {
    cmd(commands, options) {
      const start = `@"${process.execPath}"`;
      const lines = commands.map((command) =>
        command.startsWith('env')
          ? `${start} "${cliScript}" ${command} --shell cmd > trust.cmd && call trust.cmd`
          : `${start} ${command}`,
      );
      fs.writeFileSync(path.join(options.cwd, 'main.cmd'), lines.join('\r\n'));
      return run('cmd.exe', ['/d', '/c', 'main.cmd'], options);
    },
    PowerShell(commands, options) {
      const start = `& '${process.execPath}'`;
      const lines = commands.map((command) =>
        command.startsWith('env')
          ? `${start} '${cliScript}' ${command} --shell powershell | Out-String | Invoke-Expression`
          : `${start} ${command}`,
      );
      return run('powershell.exe', ['-NoProfile', '-Command', lines.join('; ')], options);
    },
  };

  for (const [shell, evaluate] of Object.entries(shells)) {
    it(`values stay text in ${shell}`, async function () {
      if (shell === 'PowerShell' && underWine) this.skip(); // Wine's is a stub.
      await assertSetsEverything(evaluate);
    });

    for (const hasOwn of [false, true]) {
      it(`--unset restores ${shell}, ${hasOwn ? 'with' : 'without'} values of the user's own`, async function () {
        if (shell === 'PowerShell' && underWine) this.skip(); // Wine's is a stub.
        const cwd = temporaryFolder();
        const print = "require('fs').writeFileSync(process.argv[2], JSON.stringify(process.env))";
        fs.writeFileSync(path.join(cwd, 'print.js'), print);
        // The second --unset has nothing to do, and its empty script must be harmless too.
        const commands = [
          'print.js 0',
          'env',
          'print.js 1',
          'env --unset',
          'env --unset',
          'print.js 2',
        ];
        const { stderr } = await evaluate(commands, {
          cwd,
          env: { ...env, ...(hasOwn && ownSettings(cwd)) },
        });
        const [before, during, after] = ['0', '1', '2'].map((name) =>
          JSON.parse(fs.readFileSync(path.join(cwd, name), 'utf8')),
        );
        assert.match(during.NODE_OPTIONS, /win_ca_store_preload/);
        assert.deepEqual([after, stderr], [before, '']);
      });
    }
  }
});
