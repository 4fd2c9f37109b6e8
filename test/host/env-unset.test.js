// `win-ca-store env --unset` gives every variable the value that it had before `env`.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { authority, cli, cliScript, run, temporaryFile, temporaryFolder } = require('../rig');
const { ownSettings } = require('../rig/own-settings');

(process.platform === 'win32' ? describe.skip : describe)('env --unset', () => {
  let cwd, base;
  beforeEach(() => {
    cwd = temporaryFolder();
    base = { XDG_DATA_HOME: temporaryFolder(), WIN_CA_STORE_FILE: temporaryFile(authority().pem) };
  });

  const applied = (env, changes) =>
    Object.fromEntries(
      Object.entries({ ...env, ...changes }).filter(([, value]) => value !== null),
    );
  async function after(args, env, folder = cwd) {
    const { code, stdout, stderr } = await cli(['env', '--json', ...args], { cwd: folder, env });
    assert.deepEqual([code, stderr], [0, '']);
    return applied(env, JSON.parse(stdout));
  }

  const settings = {
    'no values': () => ({}),
    values: () => ownSettings(cwd),
    'empty values': () => ({ SSL_CERT_FILE: '', PIP_CERT: '', GIT_CONFIG_COUNT: '0' }),
  };
  for (const [title, own] of Object.entries(settings)) {
    for (const shell of ['sh', 'bash', 'zsh']) {
      it(`restores ${shell}, with ${title} of the user's own`, async () => {
        const print = `"$0" -p 'JSON.stringify({ ...process.env, _: "", SHLVL: "" })'`;
        const script = `${print}; eval "$("$0" "$1" env)"; ${print}; eval "$("$0" "$1" env --unset)"; ${print}`;
        const args = ['-c', script, process.execPath, cliScript];
        const { stdout, stderr } = await run(shell, args, { cwd, env: { ...base, ...own() } });
        const [before, during, afterwards] = stdout
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line));
        assert.match(during.SSL_CERT_FILE, /win-ca-store-full/);
        assert.deepEqual([afterwards, stderr], [before, '']);
      });
    }

    it(`restores through --json after a second call in another folder, with ${title} of the user's own`, async () => {
      const before = { ...base, ...own() };
      const first = await after([], before);
      const second = await after([], first, temporaryFolder());
      assert.equal(second.SSL_CERT_FILE, first.SSL_CERT_FILE);
      assert.deepEqual(await after(['--unset'], second), before);
    });
  }

  it('keeps what the user has changed since', async () => {
    const before = { ...base, ...ownSettings(cwd) };
    const changed = { SSL_CERT_FILE: '/new.pem', WIN_CA_STORE_FILE: '/roots.pem' };
    const during = { ...(await after([], before)), ...changed };
    assert.deepEqual(await after(['--unset'], during), { ...before, ...changed });
  });

  it('changes nothing where env has not been called, and reads and writes no file', async () => {
    const env = { ...base, ...ownSettings(cwd), WIN_CA_STORE_FILE: 'missing.pem' };
    const { code, stdout, stderr } = await cli(['env', '--unset'], { cwd, env });
    assert.deepEqual([code, stdout.trim(), stderr], [0, '', '']);
    assert.deepEqual(fs.readdirSync(base.XDG_DATA_HOME), []);
  });

  it("gives the user's files back if its record of exact values is damaged, and runs nothing in it", async () => {
    const { SSL_CERT_FILE } = ownSettings(cwd);
    const during = await after([], { ...base, SSL_CERT_FILE });
    for (const record of [
      '[[',
      '7',
      '[null, ["A;id", null, "x"], ["GODEBUG", null, 7]]',
      '[["OPTIND", null, "a[$(id)]"]]',
    ]) {
      assert.deepEqual(await after(['--unset'], { ...during, WIN_CA_STORE_RUN_EARLIER: record }), {
        ...base,
        SSL_CERT_FILE: path.join(fs.realpathSync(cwd), SSL_CERT_FILE),
      });
    }
  });

  it('takes back the variables that earlier releases set', async () => {
    const [full, extra] = ['full', 'extra'].map(
      (kind) => `/data/win-ca-store-${kind}-0123456789abcdef.pem`,
    );
    const own = {
      NODE_OPTIONS: '--no-warnings',
      GODEBUG: 'http2client=0',
      SSL_CERT_FILE: 'own.pem',
    };
    const preload = path.join(cwd, 'win_ca_store_preload-0123456789abcdef.cjs');
    fs.writeFileSync(preload, '');
    const forTools = [
      'SSL_CERT_FILE',
      'REQUESTS_CA_BUNDLE',
      'CURL_CA_BUNDLE',
      'PIP_CERT',
      'CARGO_HTTP_CAINFO',
    ];
    const common = {
      ...own,
      ...Object.fromEntries(forTools.map((name) => [name, full])),
      NODE_OPTIONS: `--require ${preload} --no-warnings`,
      NODE_EXTRA_CA_CERTS: extra,
      DENO_CERT: extra,
      GIT_CONFIG_COUNT: '1',
      GIT_CONFIG_KEY_0: 'http.sslCAInfo',
      GIT_CONFIG_VALUE_0: full,
      WIN_CA_STORE_RUN_BUNDLE: full,
      WIN_CA_STORE_RUN_EXTRA_BUNDLE: extra,
      WIN_CA_STORE_RUN_NODE_EXTRA_CA_CERTS: '',
      WIN_CA_STORE_RUN_SSL_CERT_FILE: 'own.pem',
    };
    const releases = [
      { AWS_CA_BUNDLE: full, GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: full },
      {
        GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: full.replace('full', 'grpc'),
        GODEBUG: 'http2client=0,x509sslcertoverrideplatform=0',
        WIN_CA_STORE_RUN_GODEBUG: '1',
      },
    ];
    // Node warns of a NODE_EXTRA_CA_CERTS that is missing, so only the standard output is compared.
    for (const env of releases.map((release) => ({ ...common, ...release }))) {
      const { stdout } = await cli(['env', '--unset', '--json'], { env });
      assert.deepEqual(applied(env, JSON.parse(stdout)), own);
    }
  });
});
