// The package and its command line on Linux and macOS.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');
const { version } = require('../../package.json');
const {
  authority,
  cli,
  cliScript,
  closeServers,
  inNode,
  listen,
  run,
  serve,
  start,
} = require('../rig');
const { temporaryFile, temporaryFolder } = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const describeOffWindows = process.platform === 'win32' ? describe.skip : describe;
const trusting = (...roots) => ({
  WIN_CA_STORE_FILE: temporaryFile(roots.map(({ pem }) => pem).join('')),
});

describeOffWindows('on other systems', () => {
  it('loading changes nothing, and install(), connect and Agent add the roots', async () => {
    const root = authority();
    const seen = await inNode(
      async ({ port }, { get, host, outcome, overSocket, warnings }) => {
        const tls = require('node:tls');
        const nativeContext = Object.getPrototypeOf(tls.createSecureContext().context);
        // Descriptors are read, and not values, because a prototype's getters work only on an instance.
        const methods = () =>
          [tls, tls.TLSSocket.prototype, nativeContext].flatMap((object) =>
            Reflect.ownKeys(object).map((key) => {
              const { value, get } = Object.getOwnPropertyDescriptor(object, key);
              return { name: String(key), method: value ?? get };
            }),
          );
        const original = new Set(methods().map(({ method }) => method));
        const replaced = () =>
          methods().flatMap(({ name, method }) => (original.has(method) ? [] : name));
        const store = require('win-ca-store');
        const loaded = [replaced(), await outcome(get(port))];
        const scoped = [
          await overSocket(store.connect(port, host)),
          await get(port, { agent: new store.Agent() }),
        ];
        store.install();
        return [...loaded, ...scoped, replaced().length > 0, await get(port), warnings];
      },
      await serve(root.issue()),
      { env: trusting(root) },
    );
    assert.deepEqual(seen, [[], noIssuer, 'hello', 'hello', true, 'hello', []]);
  });

  it('install() keeps the CAs that Node has read from a pipe', async () => {
    const own = authority();
    const pipe = path.join(temporaryFolder(), 'pipe');
    await run('mkfifo', [pipe]);
    const [answer] = await Promise.all([
      inNode(
        ({ port }, { get, outcome }) => {
          require('win-ca-store').install();
          return outcome(get(port));
        },
        await serve(own.issue()),
        { env: { ...trusting(authority()), NODE_EXTRA_CA_CERTS: pipe } },
      ),
      fs.promises.writeFile(pipe, own.pem),
    ]);
    assert.equal(answer, 'hello');
  });

  it("a bare TLSSocket does not trust a root that is added late to another socket's context", async () => {
    const root = authority();
    const seen = await inNode(
      ({ port, pem }, { host, outcome, overSocket }) => {
        const { once } = require('node:events');
        const tls = require('node:tls');
        require('win-ca-store').install();
        const transport = require('node:net').connect(port, host);
        const bare = new tls.TLSSocket(transport, { secureContext: tls.createSecureContext() });
        const secureContext = tls.createSecureContext();
        const own = tls.connect({ host, port, secureContext });
        secureContext.context.addCACert(pem);
        bare.write('\n');
        const verified = once(bare, 'secure').then(() => bare.ssl.verifyError()?.code);
        return Promise.all([outcome(overSocket(own)), verified.finally(() => bare.destroy())]);
      },
      { port: (await serve(root.issue())).port, pem: root.pem },
    );
    assert.deepEqual(seen, ['hello', 'CERT_UNTRUSTED']);
  });

  it("'system' and the listing are that system's roots", async () => {
    const { system, trusted } = await inNode(() => {
      const store = require('win-ca-store');
      return {
        system: store.getCACertificates('system'),
        trusted: store.listCertificates().filter((entry) => entry.trusted),
      };
    });
    assert.ok(system.length > 50);
    assert.deepEqual(trusted.map(({ pem }) => pem).sort(), system.sort());
  });

  it('what needs Windows throws a coded error', async () => {
    const codes = await inNode(
      ({ pem }, { outcome }) => {
        const store = require('win-ca-store');
        const calls = [
          () => store.verify([pem]),
          () => store.listCertificates({ stores: ['My'] }),
          () => store.install({ revocation: 'strict' }),
        ];
        return Promise.all(calls.map((call) => outcome((async () => call())())));
      },
      { pem: authority().pem },
    );
    assert.deepEqual(codes, Array(3).fill('ERR_WIN_CA_STORE_UNSUPPORTED'));
  });
});

describeOffWindows('the command line', () => {
  it('has --help and --version', async () => {
    assert.deepEqual(await cli(['--version']), {
      code: 0,
      signal: null,
      stdout: `${version}\n`,
      stderr: '',
    });
    assert.match((await cli(['--help'])).stdout, /list.*export.*run.*env.*doctor/s);
    assert.match((await cli(['export', '--help'])).stdout, /--format +pem/);
  });

  const misuses = [
    [[], /Name a command/],
    [['lst'], /no command "lst"/],
    [['list', '--nope'], /--nope/],
    [['list', '--location', 'user'], /--location.*currentUser/],
    [['export', '--source', 'all'], /--source/],
    [['export', '--format', 'hashed-dir'], /needs --out/],
    [['run', '--'], /Name the command/],
    [['env', '--shell', 'fish'], /--shell.*'powershell', 'cmd', 'sh'/],
    [['env', '--shell', 'sh', '--json'], /not both/],
    [['doctor'], /Name one server/],
    [['doctor', 'http://localhost'], /https:\/\//],
    [['doctor', 'localhost:99999'], /not a URL/],
  ];
  for (const [args, message] of misuses) {
    it(`exits with 2 for: ${args.join(' ')}`, async () => {
      const { code, stdout, stderr } = await cli(args);
      assert.deepEqual([code, stdout], [2, '']);
      assert.match(stderr, message);
    });
  }

  it('exits with 1, and writes nothing, for an unusable WIN_CA_STORE_FILE', async () => {
    const out = temporaryFile('old');
    const { code, stderr } = await cli(['export', '--out', out], {
      env: { WIN_CA_STORE_FILE: temporaryFile('') },
    });
    assert.deepEqual([code, fs.readFileSync(out, 'utf8')], [1, 'old']);
    assert.match(stderr, /it is empty/);
  });

  it('colours on a terminal only', async () => {
    const env = { ...trusting(authority()), TERM: 'xterm-256color', CI: undefined };
    const inTerminal = [
      '-c',
      'import pty, sys; pty.spawn(sys.argv[1:])',
      process.execPath,
      cliScript,
      'list',
    ];
    assert.ok((await run('python3', inTerminal, { env })).stdout.includes('\x1b[32mtrusted'));
    assert.ok(!(await cli(['list'], { env })).stdout.includes('\x1b'));
  });

  for (const [format, opensslFlags, curlFlag] of [
    ['pem', ['-no-CApath', '-CAfile'], '--cacert'],
    ['hashed-dir', ['-no-CAfile', '-CApath'], '--capath'],
  ]) {
    it(`export --format ${format} serves openssl and curl`, async () => {
      const names = [
        '  Société   GÉNÉRALE 日本 ',
        'Twice',
        'Twice',
        'x'.repeat(200),
        'a\n-----BEGIN CERTIFICATE-----',
      ];
      const roots = names.map((name) => authority({ name }));
      const out = path.join(temporaryFolder(), 'new', 'folder', 'out');
      assert.equal(
        (await cli(['export', '--format', format, '--out', out], { env: trusting(...roots) })).code,
        0,
      );
      const verify = (issuer) =>
        run('openssl', ['verify', ...opensslFlags, out, temporaryFile(issuer.issue().pem)]);
      for (const root of roots) assert.match((await verify(root)).stdout, /: OK/);
      assert.match((await verify(authority())).stderr, /unable to get local issuer/);
      const { port } = await serve(roots[0].issue());
      assert.equal(
        (await run('curl', ['-sS', curlFlag, out, `https://127.0.0.1:${port}/`])).stdout,
        'hello',
      );
    });
  }

  it("hashed-dir names each of the system's roots as OpenSSL does", async () => {
    const out = temporaryFolder();
    await cli(['export', '--format=hashed-dir', '--out', out]);
    const names = fs.readdirSync(out);
    const copy = temporaryFolder();
    names.forEach((name, index) =>
      fs.copyFileSync(path.join(out, name), path.join(copy, `${index}.pem`)),
    );
    await run('openssl', ['rehash', copy]);
    assert.ok(names.length > 100);
    assert.deepEqual(
      fs.readdirSync(copy).filter((name) => !name.endsWith('.pem')),
      names,
    );
  });

  it('hashed-dir removes its own stale files, and no others', async () => {
    const [first, theirs, second] = [
      authority({ name: 'Same' }),
      authority({ name: 'Same' }),
      authority(),
    ];
    const out = temporaryFolder();
    const exportOnly = (root) =>
      cli(['export', '--source=system', '--format=hashed-dir', '--out', out], {
        env: trusting(root),
      });
    const verifies = async (root) =>
      (
        await run('openssl', [
          'verify',
          '-no-CAfile',
          '-CApath',
          out,
          temporaryFile(root.issue().pem),
        ])
      ).code === 0;
    await exportOnly(first);
    const foreign = {
      [fs.readdirSync(out)[0].replace('.0', '.1')]: theirs.pem,
      'notes.txt': 'mine',
      '00000000.0': 'mine',
    };
    for (const [name, text] of Object.entries(foreign))
      fs.writeFileSync(path.join(out, name), text);
    await exportOnly(second);
    for (const [name, text] of Object.entries(foreign))
      assert.equal(fs.readFileSync(path.join(out, name), 'utf8'), text);
    assert.deepEqual(
      [await verifies(first), await verifies(theirs), await verifies(second)],
      [false, true, true],
    );
  });

  it('export --out replaces a file whole, through a link, and leaves nothing beside it', async () => {
    const target = temporaryFile('old');
    const reader = fs.openSync(target, 'r');
    fs.symlinkSync(target, `${target}.link`);
    await cli(['export', '--out', `${target}.link`]);
    assert.equal(fs.readFileSync(reader, 'utf8'), 'old');
    assert.match(fs.readFileSync(target, 'utf8'), /^# .*\n-----BEGIN/);
    assert.deepEqual(fs.readdirSync(path.dirname(target)), ['file', 'file.link']);
  });

  it('run gives curl and Node the trust', async () => {
    const root = authority();
    const url = `https://127.0.0.1:${(await serve(root.issue())).port}/`;
    const env = trusting(root);
    assert.equal((await cli(['run', '--', 'curl', '-sS', url], { env })).stdout, 'hello');
    assert.equal(
      (await cli(['run', '--', process.execPath, 'examples/request.js', url], { env })).stdout,
      '200\n',
    );
  });

  it('run passes a signal on, ends with that signal, and removes the bundle', async () => {
    const { child, ended } = start(process.execPath, [
      cliScript,
      'run',
      '--',
      'sh',
      '-c',
      'echo "$SSL_CERT_FILE"; exec sleep 30',
    ]);
    const bundle = (await once(child.stdout, 'data'))[0].trim();
    assert.equal(fs.statSync(bundle).mode & 0o777, 0o600);
    child.kill('SIGINT');
    assert.deepEqual([(await ended).signal, fs.existsSync(bundle)], ['SIGINT', false]);
  });

  it('doctor tells a missing root from a failed handshake and a network failure', async () => {
    const root = authority();
    const kind = async (port, env) =>
      JSON.parse((await cli(['doctor', `127.0.0.1:${port}`, '--json'], { env })).stdout).kind;
    const { port } = await serve([root.issue(), root]);
    assert.deepEqual(
      [await kind(port), await kind(port, trusting(root))],
      ['untrusted-root', 'needs-package'],
    );
    assert.equal(
      await kind(await listen(net.createServer((socket) => socket.end('220 plain text\r\n')))),
      'handshake',
    );
    closeServers();
    assert.equal(await kind(port), 'network');
  });
});
