// `run` and the settings of tools that have no Windows build for the tests. They are the real tools.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { npmScript } = require('../../scripts/lib/shell');
const { authority, cli, cliScript, serve, temporaryFile, temporaryFolder } = require('../rig');

/** Enough of a repository for git, of an index for pip, and of a registry for npm. */
function handler({ url }, response) {
  if (url.includes('/info/refs')) return response.end(`${'1'.repeat(40)}\trefs/heads/main\n`);
  if (url.includes('/-/ping')) return response.end('{}');
  if (url.endsWith('/HEAD')) return response.end('ref: refs/heads/main\n');
  response
    .writeHead(200, { 'content-type': 'text/html' })
    .end('<a href="demo-1.0.tar.gz">demo</a>');
}

(process.platform === 'win32' ? describe.skip : describe)("run, and a tool's own setting", () => {
  let urls, ownFile, home, env;
  beforeEach(async () => {
    const [system, own] = [authority(), authority()];
    const urlOf = async (root) =>
      `https://127.0.0.1:${(await serve(root.issue(), { handler })).port}/`;
    urls = { system: await urlOf(system), own: await urlOf(own) };
    ownFile = temporaryFile(own.pem, 'own é.pem');
    home = temporaryFolder('home');
    const inherited = Object.keys(process.env).filter((name) =>
      /^(GIT|PIP|XDG|AWS|CARGO|DENO|GRPC)_/.test(name),
    );
    env = {
      ...Object.fromEntries(inherited.map((name) => [name, undefined])),
      HOME: home,
      GIT_CONFIG_SYSTEM: path.join(home, 'system'),
      WIN_CA_STORE_FILE: temporaryFile(system.pem),
    };
  });

  const runCommand = (words, { cwd = home, ...more } = {}) =>
    cli(['run', '--', ...words], { cwd, env: { ...env, ...more } });
  function writeAtHome(name, text) {
    fs.mkdirSync(path.dirname(path.join(home, name)), { recursive: true });
    fs.writeFileSync(path.join(home, name), text);
  }
  /** The servers that a command reaches. Any other must have been refused for its certificate. */
  async function reached(commandFor, options) {
    const outcomes = Object.entries(urls).map(async ([name, url]) => {
      const { code, stdout, stderr } = await runCommand(commandFor(url), options);
      if (code !== 0) assert.match(stdout + stderr, /certificate.*(verif|issuer)|verify.*certif/i);
      return code === 0 ? [name] : [];
    });
    return (await Promise.all(outcomes)).flat();
  }
  const curl = (url) => ['curl', '-sS', url];

  describe('git', () => {
    const git = (url) => ['git', 'ls-remote', url];
    const setting = (scope = '') => `[http${scope}]\nsslCAInfo = "${ownFile}"\n`;
    function repositoryWith(text) {
      const folder = temporaryFolder();
      execFileSync('git', ['init', '--quiet', folder]);
      fs.appendFileSync(path.join(folder, '.git', 'config'), text);
      return folder;
    }

    it("has the system's trust where nothing is set", async () =>
      assert.deepEqual(await reached(git), ['system']));

    for (const file of ['.gitconfig', 'system']) {
      it(`has both where ${file} names a file, which no other tool gets`, async () => {
        writeAtHome(file, setting());
        assert.deepEqual(await reached(git), ['system', 'own']);
        assert.deepEqual(await reached(curl), ['system']);
      });
    }

    it('keeps a file for one URL, also in a repository that a script enters', async () => {
      const script = 'cd "$0" && git ls-remote "$1"';
      const inside = (text) => {
        const folder = repositoryWith(text);
        return reached((url) => ['sh', '-c', script, folder, url]);
      };
      assert.deepEqual(await inside(setting(` "${urls.own}"`)), ['system', 'own']);
      // It counts for that URL alone, and nothing else does.
      assert.deepEqual(await inside(setting(` "${urls.system}"`)), []);
    });

    it('is left to the file of a repository or a command', async () => {
      const cwd = repositoryWith(setting());
      const option = `http.sslCAInfo=${ownFile}`;
      const script = 'git -c "$0" ls-remote "$1"';
      assert.deepEqual(await reached(git, { cwd }), ['own']);
      assert.deepEqual(await reached((url) => ['git', '-C', cwd, 'ls-remote', url]), ['own']);
      const file = temporaryFile(script.replace('$0', option));
      assert.deepEqual(await reached((url) => ['sh', file, url]), ['own']);
      const clone = ['git', 'clone', '-c', option, urls.system, path.join(home, 'clone')];
      assert.match((await runCommand(clone)).stderr, /certificate.*(verif|issuer)/i);
    });

    it('keeps GIT_SSL_CAINFO, and settings in the environment, also when nested', async () => {
      const nested = (url) => [process.execPath, cliScript, 'run', ...git(url)];
      assert.deepEqual(await reached(nested, { GIT_SSL_CAINFO: ownFile }), ['system', 'own']);
      const settings = {
        GIT_CONFIG_COUNT: '1',
        GIT_CONFIG_KEY_0: `http.${urls.own}.sslCAInfo`,
        GIT_CONFIG_VALUE_0: ownFile,
      };
      assert.deepEqual(await reached(nested, settings), ['system', 'own']);
    });
  });

  describe('pip', () => {
    let python;
    before(() => {
      // A version manager's shim would not find it from another home.
      python = String(execFileSync('python3', ['-c', 'import sys; print(sys.executable)'])).trim();
    });
    const pip = (url) => [
      ...[python, '-m', 'pip', 'index', 'versions', 'demo', '--index-url', url],
      ...['--retries=0', '--no-cache-dir', '--disable-pip-version-check'],
    ];

    it('has both where its file has `cert`, which curl does not get', async () => {
      writeAtHome('own.pem', fs.readFileSync(ownFile));
      writeAtHome('.config/pip/pip.conf', '[global]\r\ncert = ~/own.pem\r\n');
      assert.deepEqual(await reached(pip), ['system', 'own']);
      assert.deepEqual(await reached(curl), ['system']);
    });

    it('keeps PIP_CERT, --cert, and a `cert` that is a folder', async () => {
      const folder = path.dirname(ownFile);
      execFileSync('openssl', ['rehash', folder]);
      const results = await Promise.all([
        runCommand(pip(urls.own), { PIP_CERT: ownFile }),
        runCommand([...pip(urls.own), '--cert', ownFile]),
        runCommand(pip(urls.own), { PIP_CONFIG_FILE: temporaryFile(`[global]\ncert: ${folder}`) }),
      ]);
      for (const { stdout, stderr } of results) assert.match(stdout, /demo \(1\.0\)/, stderr);
    });

    it('leaves the AWS CLI its variable where `cert` is a folder', async () => {
      const folder = path.dirname(ownFile);
      execFileSync('openssl', ['rehash', folder]);
      const PIP_CONFIG_FILE = temporaryFile(`[global]\ncert: ${folder}`);
      const withVariable = (url) => [
        'sh',
        '-c',
        `curl -sS --cacert "\${REQUESTS_CA_BUNDLE:?}" ${url}`,
      ];
      assert.deepEqual(await reached(withVariable, { PIP_CONFIG_FILE }), ['system', 'own']);
    });

    it("merges an installation's `cert`, and not one that it shadows", async () => {
      const shadowed = authority();
      writeAtHome('.pip/pip.conf', `[global]\ncert = ${temporaryFile(shadowed.pem)}`);
      writeAtHome('venv/pip.conf', `[global]\ncert = ${ownFile}`);
      writeAtHome('venv/bin/pip', '#!/bin/sh\ncat "$PIP_CERT"');
      fs.chmodSync(path.join(home, 'venv/bin/pip'), 0o700);
      const { stdout } = await runCommand(['venv/bin/pip']);
      const own = fs.readFileSync(ownFile, 'utf8');
      assert.deepEqual([stdout.includes(own), stdout.includes(shadowed.pem)], [true, false]);
    });
  });

  it("keeps SSL_CERT_DIR for curl, which would ignore it beside curl's own variable", async () => {
    const SSL_CERT_DIR = path.dirname(ownFile);
    execFileSync('openssl', ['rehash', SSL_CERT_DIR]);
    assert.deepEqual(await reached(curl, { SSL_CERT_DIR }), ['system', 'own']);
  });

  it('names the cause where a command cannot be started', async () => {
    writeAtHome('tool', '#!/no/such/interpreter\n');
    writeAtHome('notes', '');
    fs.chmodSync(path.join(home, 'tool'), 0o700);
    for (const [command, message] of [
      ['tool', /not found on the PATH\. For the one in the current folder, write \.\/tool/],
      ['./tool', /the interpreter that it names was not found/],
      ['./notes', /it is not an executable file/],
      ['./missing', /there is no such file/],
    ]) {
      assert.match((await runCommand([command])).stderr, message);
    }
  });

  it("leaves npm's cafile in force", async () => {
    writeAtHome('.npmrc', `cafile=${ownFile}\nfetch-retries=0\nupdate-notifier=false`);
    const ping = (url) => [process.execPath, npmScript(), 'ping', '--registry', url];
    assert.deepEqual(await reached(ping), ['own']);
  });

  it("sets no variable over the AWS tools' ca_bundle or cargo's cainfo", async () => {
    const print = ['sh', '-c', 'echo "${AWS_CA_BUNDLE+aws} ${CARGO_HTTP_CAINFO+cargo}"'];
    writeAtHome('.cargo/config.toml', '[http]\n# cainfo = "old.pem"');
    assert.equal((await runCommand(print)).stdout, ' cargo\n');
    writeAtHome('.aws/config', `[profile work]\nca_bundle = ${ownFile}`);
    writeAtHome('project/.cargo/config.toml', `[http]\ncainfo = "${ownFile}"`);
    writeAtHome('project/src/main.rs', '');
    assert.equal((await runCommand(print, { cwd: path.join(home, 'project/src') })).stdout, ' \n');
  });

  it('keeps a variable that a tool used for want of its own', async () => {
    const holds = async (name, more) =>
      (await runCommand(['sh', '-c', `cat "$${name}"`], more)).stdout.includes(
        fs.readFileSync(ownFile, 'utf8'),
      );
    assert.ok(await holds('REQUESTS_CA_BUNDLE', { CURL_CA_BUNDLE: ownFile }));
    // The AWS CLI falls back on this one.
    assert.ok(await holds('REQUESTS_CA_BUNDLE', { REQUESTS_CA_BUNDLE: ownFile }));
    assert.ok(await holds('AWS_CA_BUNDLE', { AWS_CA_BUNDLE: ownFile }));
    assert.ok(!(await holds('NODE_EXTRA_CA_CERTS', { REQUESTS_CA_BUNDLE: ownFile })));
  });
});
