// `win-ca-store env` and childEnvironment(), in what does not depend on Windows.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { jsonFor, scriptFor } = require('../../lib/cli/env-shells');
const { authority, cli, cliScript, inNode, run, serve } = require('../rig');
const { temporaryFile, temporaryFolder } = require('../rig');
const { marked, marks } = require('../rig/file-forms');

const awkward = `$HOME %PATH% a&b;c 'single' "double" \`id\` $(id) !x \\ é日本 ‘’`;

describe('the output of env', () => {
  it('for PowerShell is ASCII, with nothing outside single quotes but character codes', () => {
    assert.equal(
      scriptFor('powershell', { A: `$x \`n "it's" & ’é\n`, B: undefined }),
      `$env:A = '$x \`n "it''s" & ' + [char]0x2019 + '' + [char]0xe9 + '' + [char]0xa + ''\n` +
        '$env:B = $null\n',
    );
  });

  it('as JSON is ASCII, and has only what is set', () => {
    const text = jsonFor({ A: awkward, B: undefined });
    assert.deepEqual([JSON.parse(text), /[^\n -~]/.test(text)], [{ A: awkward }, false]);
  });

  it('for cmd switches to UTF-8 and back, where a value needs it', () => {
    assert.equal(scriptFor('cmd', { A: '5%', B: undefined }), '@set "A=5%%"\r\n@set "B="\r\n');
    assert.match(scriptFor('cmd', { A: 'ж' }), /chcp 65001 >nul\s+@set "A=ж"\s+@chcp %\w+% >nul/);
  });

  it('for cmd refuses a line break', () => {
    for (const end of '\n\r\x1a')
      assert.throws(() => scriptFor('cmd', { A: `a${end}echo b` }), /A holds a line break/);
  });
});

(process.platform === 'win32' ? describe.skip : describe)('env', () => {
  let root, env, folder;
  beforeEach(() => {
    root = authority();
    env = { XDG_DATA_HOME: temporaryFolder(), WIN_CA_STORE_FILE: temporaryFile(root.pem) };
    folder = path.join(env.XDG_DATA_HOME, 'win-ca-store');
  });
  const variables = async (more) =>
    JSON.parse((await cli(['env', '--json'], { env: { ...env, ...more } })).stdout);
  const holds = (file, { pem }) => fs.readFileSync(file, 'latin1').includes(pem);

  for (const shell of ['sh', 'bash', 'zsh']) {
    it(`gives ${shell} the trust, from a folder with any name`, async () => {
      env.XDG_DATA_HOME = temporaryFolder(`${awkward}\n`);
      const url = `https://127.0.0.1:${(await serve(root.issue())).port}/`;
      const script = 'eval "$("$0" "$1" env)" && curl -sS "$2" && printenv SSL_CERT_FILE';
      const { stdout, stderr } = await run(
        shell,
        ['-c', script, process.execPath, cliScript, url],
        {
          env,
        },
      );
      assert.deepEqual([stdout, stderr], [`hello${(await variables()).SSL_CERT_FILE}\n`, '']);
    });
  }

  it("keeps for Node, and for no other tool, the user's root in a file that rejects an intermediate", async () => {
    const [own, ignoredByNode] = [authority(), authority()];
    const rejected = marked(own.intermediate(), marks.rejectsServers);
    const file = temporaryFile(own.pem + marked(ignoredByNode, marks.trustsServers) + rejected);
    const set = await variables({ NODE_EXTRA_CA_CERTS: file });
    const held = (name) => [root, own, ignoredByNode].map((each) => holds(set[name], each));
    assert.deepEqual(held('NODE_EXTRA_CA_CERTS'), [true, true, false]);
    assert.deepEqual(held('DENO_CERT'), [true, false, false]);
    assert.deepEqual(held('SSL_CERT_FILE'), [true, false, false]);
  });

  it('keeps for Node a plain CA that the same file also has with a mark that rejects it', async () => {
    const own = authority();
    for (const rejected of [own, own.intermediate()]) {
      const file = temporaryFile(rejected.pem + marked(rejected, marks.rejectsServers));
      const set = await variables({ NODE_EXTRA_CA_CERTS: file });
      assert.deepEqual(
        [holds(set.NODE_EXTRA_CA_CERTS, rejected), holds(set.SSL_CERT_FILE, rejected)],
        [true, false],
      );
    }
  });

  it('keeps for Node the CAs of a file that is too large or too damaged for any other bundle', async () => {
    const own = authority();
    const damaged = '-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n';
    for (const rest of ['\n'.repeat(2 ** 24), damaged.repeat(5001)]) {
      const set = await variables({ NODE_EXTRA_CA_CERTS: temporaryFile(own.pem + rest) });
      assert.deepEqual(
        [holds(set.NODE_EXTRA_CA_CERTS, own), holds(set.DENO_CERT, own)],
        [true, false],
      );
    }
  });

  it('does not wait for a second writer if NODE_EXTRA_CA_CERTS names a pipe', async () => {
    const pipe = path.join(temporaryFolder(), 'pipe');
    await run('mkfifo', [pipe]);
    const [set] = await Promise.all([
      variables({ NODE_EXTRA_CA_CERTS: pipe }),
      fs.promises.writeFile(pipe, authority().pem),
    ]);
    assert.ok(holds(set.NODE_EXTRA_CA_CERTS, root));
  });

  it('renews the bundle that an earlier release made for AWS_CA_BUNDLE', async () => {
    const [own, pips, next] = [authority(), authority(), authority()];
    const file = temporaryFile(own.pem);
    // That bundle had the file in REQUESTS_CA_BUNDLE and not pip's, so this call writes the same one.
    const stored = (await variables({ AWS_CA_BUNDLE: file })).AWS_CA_BUNDLE;
    fs.writeFileSync(env.WIN_CA_STORE_FILE, next.pem);
    await variables({ REQUESTS_CA_BUNDLE: file, PIP_CERT: temporaryFile(pips.pem) });
    assert.deepEqual(
      [root, next, own, pips].map((each) => holds(stored, each)),
      [false, true, true, false],
    );
  });

  it("renews private bundles in place and whole, and keeps the user's own", async () => {
    const [own, next] = [authority(), authority()];
    fs.mkdirSync(folder, { mode: 0o755 });
    const first = await variables({ NODE_EXTRA_CA_CERTS: temporaryFile(own.pem) });
    const files = [first.SSL_CERT_FILE, first.NODE_EXTRA_CA_CERTS];
    const reader = fs.openSync(files[0], 'r');
    fs.writeFileSync(env.WIN_CA_STORE_FILE, next.pem);
    assert.deepEqual(await variables(first), first);
    for (const file of files) {
      assert.deepEqual(
        [holds(file, root), holds(file, next), holds(file, own)],
        [false, true, true],
      );
      assert.deepEqual([path.dirname(file), fs.statSync(file).mode & 0o777], [folder, 0o600]);
    }
    assert.ok(holds(reader, root));
    assert.equal(fs.statSync(folder).mode & 0o777, 0o700);
    assert.ok(!fs.readdirSync(folder).some((name) => name.endsWith('.tmp')));
  });

  it("does not put one caller's authority into another's bundle", async () => {
    const own = authority();
    const plain = await variables();
    const merged = await variables({ SSL_CERT_FILE: temporaryFile(own.pem) });
    assert.deepEqual(
      [holds(plain.SSL_CERT_FILE, own), holds(merged.SSL_CERT_FILE, own)],
      [false, true],
    );
  });

  it('takes a variable back once the tool has a setting of its own', async () => {
    const config = temporaryFile('', 'config.toml');
    const script = `eval "$("$0" "$1" env)"; echo "\${CARGO_HTTP_CAINFO+set}"
      echo 'http.cainfo = "own.pem"' > "$CARGO_HOME/config.toml"
      eval "$("$0" "$1" env)"; echo "\${CARGO_HTTP_CAINFO+set}"`;
    const options = { env: { ...env, CARGO_HOME: path.dirname(config) } };
    const { stdout } = await run('sh', ['-c', script, process.execPath, cliScript], options);
    assert.equal(stdout, 'set\n\n');
  });

  it('prints nothing to evaluate, and says why, where it cannot write', async () => {
    const { code, stdout, stderr } = await cli(['env'], {
      env: { ...env, XDG_DATA_HOME: temporaryFile('') },
    });
    assert.deepEqual([code, stdout], [1, '']);
    assert.match(stderr, /cannot be written.*XDG_DATA_HOME/);
  });

  it('childEnvironment() gives a changed copy, and costs nothing until it is called', async () => {
    const seen = await inNode(
      () => {
        const { childEnvironment } = require('win-ca-store/api');
        const loaded = Object.keys(require.cache).filter((file) => /child\.js$/.test(file));
        const before = JSON.stringify(process.env);
        const codes = [null, 'PATH', []].map((value) => {
          try {
            return childEnvironment(value);
          } catch (error) {
            return error.code;
          }
        });
        const given = childEnvironment(Object.freeze({ MINE: '1' }));
        const hasPath = childEnvironment().PATH === process.env.PATH;
        return { loaded, codes, given, hasPath, same: JSON.stringify(process.env) === before };
      },
      {},
      { env },
    );
    const { loaded, codes, given, hasPath, same } = seen;
    assert.deepEqual([loaded, codes], [[], Array(3).fill('ERR_INVALID_ARG_TYPE')]);
    assert.deepEqual([given.MINE, given.PATH, hasPath, same], ['1', undefined, true, true]);
    assert.ok(holds(given.NODE_EXTRA_CA_CERTS, root));
  });

  it("the file that it loads has no second copy of the stores' state", () => {
    const text = fs.readFileSync(path.join(path.dirname(cliScript), 'child.js'), 'utf8');
    const folders = new Set(text.match(/(?<=^\/\/ lib\/)\w+(?=\/)/gm));
    // lib/host knows nothing of the stores.
    assert.deepEqual([...folders].sort(), ['bundle', 'child', 'host']);
  });
});
