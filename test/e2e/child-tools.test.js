// `run` and `env` on Windows must leave no tool worse off, and lose none of the user's own CAs.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const {
  authority,
  behindAia,
  cli,
  fillStores,
  fixtures,
  node,
  projectRoot,
  serve,
} = require('../rig');
const { temporaryFile, temporaryFolder } = require('../rig');

const runCommand = (words, options) => cli(['run', '--', ...words], options);

describe('@grpc/grpc-js under run', () => {
  let root;
  beforeEach(() => (root = authority()));

  /** Prints the outcome of one call to each server. */
  function client(sites) {
    const program = `require(${JSON.stringify(require.resolve('../rig/old-wine'))});
      const grpc = require(${JSON.stringify(path.join(fixtures.grpc, 'node_modules/@grpc/grpc-js'))});
      const same = (bytes) => bytes;
      const call = (port) => new Promise((done) => {
        const options = { 'grpc.ssl_target_name_override': 'localhost' };
        const client = new grpc.Client('ipv4:127.0.0.1:' + port, grpc.credentials.createSsl(), options);
        client.makeUnaryRequest('/a/b', same, same, Buffer.alloc(0), (error) => {
          client.close();
          done(error.details);
        });
      });
      Promise.all([${sites.map(({ port }) => port)}].map(call)).then((all) => console.log(JSON.stringify(all)));`;
    return temporaryFile(program, 'client.js');
  }
  const serveGrpc = (leaf) =>
    serve(leaf, {
      handler({ stream }) {
        const status = {
          'content-type': 'application/grpc',
          'grpc-status': 12,
          'grpc-message': 'reached',
        };
        stream.respond({ ':status': 200, ...status }, { endStream: true });
      },
    });

  it('refuses a disallowed server and fetches an issuer, as under -r @versions', async () => {
    const disallowed = root.issue();
    await fillStores({ root: [root], disallowed: [disallowed] });
    const program = client([
      await serveGrpc(disallowed),
      await serveGrpc((await behindAia(root)).leaf),
    ]);
    for (const { stdout, stderr } of [
      await runCommand([process.execPath, program]),
      await node(['-r', projectRoot, program]),
    ]) {
      assert.ok(stdout, stderr);
      const [refused, reached] = JSON.parse(stdout);
      assert.match(refused, /disallowed/i);
      assert.equal(reached, 'reached');
    }
  });

  it("keeps the user's own file, and the variable for the programs that Node starts", async () => {
    const own = authority();
    await fillStores({ root: [root] });
    const program = client([await serveGrpc(root.issue()), await serveGrpc(own.issue())]);
    const env = { GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: temporaryFile(own.pem) };
    const { stdout } = await runCommand([process.execPath, program], { env });
    assert.deepEqual(JSON.parse(stdout), ['reached', 'reached']);
    const print = "fs.readFileSync(process.env.GRPC_DEFAULT_SSL_ROOTS_FILE_PATH, 'latin1')";
    assert.ok((await runCommand([process.execPath, '-p', print])).stdout.includes(root.pem));
  });

  it('leaves any other bundle that a program passes as `ca` to that program', async () => {
    const disallowed = root.issue();
    await fillStores({ root: [root], disallowed: [disallowed] });
    const program = `https.get('https://127.0.0.1:${(await serve(disallowed)).port}/',
      { ca: fs.readFileSync(process.env.SSL_CERT_FILE) }, (response) => response.pipe(process.stdout))`;
    assert.equal((await runCommand([process.execPath, '-e', program])).stdout, 'hello');
  });

  it("keeps a `ca` in which the program has joined gRPC's bundle and its own CA", async () => {
    const own = authority();
    await fillStores({ root: [root] });
    const program = `const files = [process.env.GRPC_DEFAULT_SSL_ROOTS_FILE_PATH, process.argv[1]];
      const ca = Buffer.concat(files.map((file) => fs.readFileSync(file)));
      https.get('https://127.0.0.1:${(await serve(own.issue())).port}/', { ca }, (response) => response.pipe(process.stdout))`;
    const { stdout, stderr } = await runCommand([
      process.execPath,
      '-e',
      program,
      temporaryFile(own.pem),
    ]);
    assert.equal(stdout, 'hello', stderr);
  });
});

describe("the variables of env, for tools that use Windows' verifier", () => {
  const optOut = 'x509sslcertoverrideplatform=0';
  const concerned = ['AWS_CA_BUNDLE', 'CARGO_HTTP_CAINFO', 'GODEBUG'];
  let root, data;
  beforeEach(() => {
    data = { LOCALAPPDATA: temporaryFolder() };
    return fillStores({ root: [(root = authority())] });
  });
  const variables = async (env) =>
    JSON.parse((await cli(['env', '--json'], { env: { ...data, ...env } })).stdout);

  it('take it from neither Go, cargo nor an AWS SDK', async () => {
    const set = await variables();
    assert.deepEqual(
      concerned.map((name) => set[name]),
      [undefined, undefined, optOut],
    );
    // This is how boto3 and the AWS CLI get the trust.
    assert.ok(fs.readFileSync(set.REQUESTS_CA_BUNDLE, 'latin1').includes(root.pem));
  });

  it('take back what an earlier release set, and keep its path up to date', async () => {
    const old = path.join(data.LOCALAPPDATA, 'win-ca-store', 'win-ca-store-full.pem');
    const env = { ...data, AWS_CA_BUNDLE: old, CARGO_HTTP_CAINFO: old };
    const { stdout } = await cli(['env', '--shell', 'sh'], { env });
    assert.deepEqual(stdout.match(/^unset .*/gm), [
      'unset AWS_CA_BUNDLE',
      'unset CARGO_HTTP_CAINFO',
    ]);
    assert.ok(fs.readFileSync(old, 'latin1').includes(root.pem));
  });

  it("merge the user's own values, and add to GODEBUG once", async () => {
    const own = authority();
    const file = temporaryFile(own.pem);
    const mine = { AWS_CA_BUNDLE: file, CARGO_HTTP_CAINFO: file, GODEBUG: 'http2client=0' };
    const set = await variables({ ...mine, ...(await variables(mine)) });
    assert.equal(set.GODEBUG, `http2client=0,${optOut}`);
    for (const name of ['AWS_CA_BUNDLE', 'CARGO_HTTP_CAINFO']) {
      const text = fs.readFileSync(set[name], 'latin1');
      assert.deepEqual([text.includes(root.pem), text.includes(own.pem)], [true, true]);
    }
    // A file of the user's own is Go's choice of roots, so ours is taken out again.
    assert.equal((await variables({ ...set, SSL_CERT_FILE: file })).GODEBUG, 'http2client=0');
  });

  it("give Go and cargo the bundle only if a file of the user's has a CA that Windows lacks", async () => {
    const known = await variables({ NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) });
    assert.deepEqual([known.GODEBUG, known.CARGO_HTTP_CAINFO], [optOut, undefined]);
    const lacked = await variables({ NODE_EXTRA_CA_CERTS: temporaryFile(authority().pem) });
    assert.deepEqual([lacked.GODEBUG, lacked.CARGO_HTTP_CAINFO], [undefined, lacked.SSL_CERT_FILE]);
  });

  it('give Go and cargo the bundle where the user has chosen a file', async () => {
    const replaced = await variables({ WIN_CA_STORE_FILE: temporaryFile(root.pem) });
    assert.deepEqual(
      [replaced.GODEBUG, replaced.CARGO_HTTP_CAINFO],
      [undefined, replaced.SSL_CERT_FILE],
    );
    assert.equal(
      (await variables({ GODEBUG: 'x509sslcertoverrideplatform=1' })).GODEBUG,
      undefined,
    );
  });
});

describe("the user's own CA under run", () => {
  let own;
  beforeEach(() => {
    own = authority();
    return fillStores({ root: [authority()] });
  });

  const settings = {
    'a DER file in NODE_EXTRA_CA_CERTS': (folder) => ({
      NODE_EXTRA_CA_CERTS: path.join(folder, 'own.cer'),
    }),
    'a relative NODE_EXTRA_CA_CERTS': () => ({ NODE_EXTRA_CA_CERTS: 'own.pem' }),
    'a relative SSL_CERT_FILE': () => ({ SSL_CERT_FILE: 'own.pem' }),
    'a relative WIN_CA_STORE_FILE': () => ({ WIN_CA_STORE_FILE: 'own.pem' }),
  };
  for (const [title, variables] of Object.entries(settings)) {
    it(`works from ${title}, for a Node in another folder @versions`, async () => {
      const cwd = path.dirname(temporaryFile(own.pem, 'own.pem'));
      fs.writeFileSync(path.join(cwd, 'own.cer'), own.der);
      const request = `https.get('https://127.0.0.1:${(await serve(own.issue())).port}/',
        (response) => response.pipe(process.stdout))`;
      const parent = `process.chdir('..');
        child_process.spawnSync(process.execPath, ['-e', process.argv[1]], { stdio: 'inherit' })`;
      const { stdout, stderr } = await runCommand([process.execPath, '-e', parent, request], {
        cwd,
        env: variables(cwd),
      });
      assert.deepEqual([stdout, stderr], ['hello', '']);
    });
  }

  it('is merged from a pip.ini in an ANSI code page, or in UTF-8', async () => {
    const names = [
      ['José', '4a6f73e9'],
      ['Šà', '8ae0'],
      ['Иван', 'c8e2e0ed'],
      ['表示', '955c8ea6'],
      ['voilà', '766f696cc3a0'],
    ];
    const top = temporaryFolder();
    const owners = names.map(([name, hex], index) => {
      const ca = authority({ key: own.key });
      fs.writeFileSync(path.join(top, name), ca.pem);
      const start = Buffer.from(`[section${index}]\r\ncert = ~\\`);
      return { ca, line: Buffer.concat([start, Buffer.from(`${hex}0d0a`, 'hex')]) };
    });
    const PIP_CONFIG_FILE = temporaryFile(Buffer.concat(owners.map(({ line }) => line)), 'pip.ini');
    const print = "fs.readFileSync(process.env.PIP_CERT, 'latin1')";
    const { stdout, stderr } = await runCommand([process.execPath, '-p', print], {
      env: { PIP_CONFIG_FILE, USERPROFILE: top },
    });
    assert.deepEqual([stderr, owners.filter(({ ca }) => !stdout.includes(ca.pem)).length], ['', 0]);
  });
});

describe('run, when something is in the way', () => {
  before(() => fillStores({}));

  it('starts nothing from the current folder unasked, and names each cause', async () => {
    const cwd = path.dirname(temporaryFile('console.log(1)', 'script.js'));
    fs.copyFileSync(process.env.ComSpec, path.join(cwd, 'tool.exe'));
    const cases = [
      ['tool', /not found on the PATH\. For the one in the current folder, write \.\\tool\.$/],
      ['tool.exe', /not found on the PATH.* write \.\\tool\.exe\.$/],
      ['.\\missing.cmd', /"\.\\missing\.cmd" cannot be started: there is no such file\.$/],
      ['script.js', /it is not a program.* run -- node script\.js\.$/],
      ['.\\script.js', /it is not a program.* run -- node script\.js\.$/],
    ];
    for (const [command, message] of cases) {
      const { code, stderr } = await runCommand([command, '/c', 'exit 7'], { cwd });
      assert.match(stderr.trim(), message);
      assert.equal(code, 1);
    }
    assert.equal((await runCommand(['.\\tool', '/c', 'exit 7'], { cwd })).code, 7);
  });

  it('names TEMP if that is unusable', async () => {
    const missing = path.join(temporaryFolder(), 'missing');
    const { code, stderr } = await runCommand([process.execPath, '-v'], {
      env: { TEMP: missing, TMP: missing },
    });
    assert.match(
      stderr,
      /The temporary folder .*missing cannot be written: the path does not .* TEMP at/,
    );
    assert.equal(code, 1);
  });

  it("ends with the command's code while a grandchild holds a bundle open", async () => {
    const TEMP = temporaryFolder();
    const done = path.join(temporaryFolder(), 'done');
    // The flag is libuv's UV_FS_O_EXLOCK. Without it, Node would let others delete the file.
    const grandchild = `fs.openSync(process.env.SSL_CERT_FILE, 0x10000000); process.send('open');
      setInterval(() => fs.existsSync(process.argv[1]) && process.exit(), 50); setTimeout(process.exit, 60000)`;
    const child = `child_process.spawn(process.execPath, ['-e', ...process.argv.slice(1)],
      { detached: true, stdio: ['ignore', 'ignore', 'ignore', 'ipc'] }).on('message', () => process.exit(0))`;
    const { code, stderr } = await runCommand([process.execPath, '-e', child, grandchild, done], {
      env: { TEMP },
    });
    fs.writeFileSync(done, '');
    assert.match(stderr, /warning: .* could not be removed/);
    const left = fs.readdirSync(path.join(TEMP, fs.readdirSync(TEMP)[0]));
    assert.deepEqual([code, left], [0, ['win-ca-store-full.pem']]);
  });
});

describe('node --env-file under run', () => {
  it("loses the file's NODE_OPTIONS, as the manual says, and has them if they are set before run @versions", async () => {
    const option = '--max-http-header-size=20000';
    const file = temporaryFile(`NODE_OPTIONS=${option}\nOTHER=kept\n`, 'app.env');
    const args = [`--env-file=${file}`, '-p', '[http.maxHeaderSize, process.env.OTHER].join()'];
    const outputs = [
      await node(args),
      await runCommand([process.execPath, ...args]),
      await runCommand([process.execPath, ...args], { env: { NODE_OPTIONS: option } }),
      await runCommand([process.execPath, option, ...args]),
    ];
    assert.deepEqual(
      outputs.map(({ stdout }) => stdout.trim()),
      ['20000,kept', '16384,kept', '20000,kept', '20000,kept'],
    );
    const page = fs.readFileSync(path.join(projectRoot, 'docs', 'child-processes.md'), 'utf8');
    assert.match(page, /--env-file/);
  });
});
