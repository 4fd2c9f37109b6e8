// doctor's findings on servers and proxies that do not depend on Windows.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const http = require('node:http');
const net = require('node:net');
const tls = require('node:tls');
const { authority, cli, closeServers, expired, identity, listen, rsaKey } = require('../rig');
const { selfSigned, serve, serveProxy, serveTls } = require('../rig');
const { control, doctor, flawlessRoot, trusting, withoutNpmSettings } = require('../rig/doctor');
const { latin1, serveAnswer, serveStartTls } = require('../rig/plain-servers');

const describeOffWindows = process.platform === 'win32' ? describe.skip : describe;

function assertFinding(report, kind, finding, cause) {
  assert.deepEqual([report.code, report.kind, report.finding], [1, kind, finding], report.cause);
  assert.match(report.cause, cause);
}

describeOffWindows('doctor', () => {
  let root, leaf;
  before(() => (leaf = (root = flawlessRoot()).issue()));

  describe('on a port that begins in plain text', () => {
    const refusals = {
      smtp: ['454 TLS not available\r\n', /"454 TLS not available"/],
      imap: ['a BAD No\x1b[2J\r\n', /"a BAD No/],
      ldap: [latin1('300c02010178070a013404000400'), /result code 52/],
      postgres: ['N', /"N"/],
    };
    for (const [protocol, [lastAnswer, cause]] of Object.entries(refusals)) {
      it(`speaks STARTTLS for ${protocol}, with no login and no data`, async () => {
        const site = await serveStartTls(protocol, leaf, { inPieces: true });
        const report = await doctor(
          `${protocol}://me:s3cret@127.0.0.1:${site.port}/db`,
          trusting(root),
        );
        assert.deepEqual([report.code, report.kind, site.received], [0, 'needs-package', 0]);
        assert.doesNotMatch(report.output, /s3cret/);
      });

      it(`names ${protocol} on a bare port, and says when it declines TLS`, async () => {
        const site = await serveStartTls(protocol, leaf, { lastAnswer });
        const bare = await doctor(site);
        assertFinding(bare, 'handshake', 'starttls-port', /does not start with TLS/);
        const [, url] = /doctor (\S+)$/.exec(bare.remedy);
        assert.equal(url, `${protocol}://127.0.0.1:${site.port}`);
        const { stdout } = await cli(['doctor', url]);
        assert.match(stdout, /declines to start TLS/);
        assert.match(stdout, cause);
        assert.doesNotMatch(stdout, control);
      });
    }

    const plain = {
      'SQL Server': () =>
        serveAnswer((said) =>
          said[0] === 0x12 ? latin1('0401001a0000010000000b00060100110001ff0f0007d0000001') : '',
        ),
      HTTP: async () => ({ port: await listen(http.createServer()) }),
      SSH: () => serveAnswer(() => 'SSH-2.0-Test\r\n'),
      MySQL: () => serveAnswer(() => '\x4a\0\0\0\x0a8.0.36\0'),
    };
    for (const [name, start] of Object.entries(plain)) {
      it(`names ${name}`, async () => {
        assertFinding(
          await doctor(await start()),
          'handshake',
          'plain-port',
          new RegExp(`it speaks ${name}`),
        );
      });
    }

    it('says what it does not know', async () => {
      assertFinding(
        await doctor(await serveAnswer(() => 'What is this?')),
        'handshake',
        'not-tls',
        /does not know/,
      );
      assertFinding(
        await doctor(await serveAnswer(() => '')),
        'handshake',
        'handshake',
        /does not know why/,
      );
    });

    it('sends a STARTTLS scheme on a TLS port to the plain address', async () => {
      const { port } = await serve(leaf);
      const report = await doctor(`ldap://127.0.0.1:${port}`);
      assertFinding(report, 'handshake', 'starttls-failed', /does not answer as ldap/);
      assert.equal((await doctor(/doctor (\S+)$/.exec(report.remedy)[1], trusting(root))).code, 0);
    });
  });

  describe('on an outdated server', () => {
    const outdated = [
      ['old-protocol', /nothing newer than TLS 1\.0/, { minVersion: 'TLSv1', maxVersion: 'TLSv1' }],
      [
        'old-protocol',
        /nothing newer than TLS 1\.1/,
        { minVersion: 'TLSv1', maxVersion: 'TLSv1.1' },
      ],
      ['weak-ciphers', /too weak/, { maxVersion: 'TLSv1.2', ciphers: 'CAMELLIA128-SHA' }],
    ];
    for (const [finding, cause, options] of outdated) {
      it(`names ${cause.source}, with options that connect`, async () => {
        const site = await serveTls(leaf, () => {}, options);
        const report = await doctor(site, trusting(root));
        assertFinding(report, 'handshake', finding, cause);
        const advised = new Function(`return ${/\{.*\}/.exec(report.remedy)}`)();
        const socket = tls.connect({
          ...advised,
          host: '127.0.0.1',
          port: site.port,
          ca: root.pem,
        });
        await once(socket, 'secureConnect');
        assert.equal(socket.destroy().authorized, true);
      });
    }

    // A ServerHello without extensions, and nothing after it.
    const hello = (version) =>
      latin1(`16${version}002a02000026${version}${'11'.repeat(32)}00002f00`);
    it('names legacy renegotiation and SSL 3 by their first answer', async () => {
      const [legacy, ssl] = [
        await serveAnswer(() => hello('0303')),
        await serveAnswer(() => hello('0300')),
      ];
      assertFinding(await doctor(legacy), 'handshake', 'legacy-renegotiation', /RFC 5746/);
      assertFinding(await doctor(ssl), 'handshake', 'old-protocol', /old version/);
    });

    it('blames no version for a handshake that failed once', async () => {
      const inner = tls.createServer(identity(leaf));
      let count = 0;
      const port = await listen(
        net.createServer((socket) =>
          count++ ? inner.emit('connection', socket) : socket.destroy(),
        ),
      );
      assertFinding(await doctor({ port }), 'handshake', 'intermittent', /does not know why/);
    });
  });

  describe('through a proxy', () => {
    const through = (site, HTTPS_PROXY, env) =>
      doctor(site, { ...trusting(root), HTTPS_PROXY, ...env });

    it('takes quotes and a bare %, says that others may not, and shows no password', async () => {
      const [site, { port }] = [
        await serve(leaf),
        await serveProxy({ credentials: 'me:s3cret%#' }),
      ];
      const value = `http://me:s3cret%#@127.0.0.1:${port}`;
      for (const [typed, note] of [
        [`"${value}"`, /has quotes/],
        [value, /Write % as %25/],
      ]) {
        const { code, notes, output } = await through(site, typed);
        assert.equal(code, 0);
        assert.match(notes[0], note);
        assert.doesNotMatch(output, /s3cret/);
      }
      assert.deepEqual((await through(site, `http://me:s3cret%25%23@127.0.0.1:${port}`)).notes, []);
    });

    it('loses no greeting that comes together with the answer', async () => {
      const site = await serveStartTls('smtp', leaf);
      const proxy = http.createServer().on('connect', (_, client) => {
        const server = net.connect(site.port, '127.0.0.1').on('error', () => {});
        server.once('data', (greeting) => {
          client.write(`HTTP/1.1 200 OK\r\n\r\n${greeting}`);
          client.pipe(server).pipe(client);
        });
      });
      const report = await through(
        `smtp://127.0.0.1:${site.port}`,
        `127.0.0.1:${await listen(proxy)}`,
      );
      assert.equal(report.code, 0, report.cause);
      assert.match(report.notes[0], /a client of this protocol may not/);
    });

    const login = (...methods) =>
      `407 s3cret${methods.map((each) => `\r\nProxy-Authenticate: ${each}`).join('')}`;
    const answers = [
      [login('NTLM'), 'proxy-login-method', /login by NTLM \(407/],
      [login('Negotiate', 'NTLM'), 'proxy-login-method', /login by Negotiate or NTLM/],
      [login('Digest realm="a, Basic b"'), 'proxy-login-method', /login by Digest/],
      [login('NTLM', 'Basic realm="x"'), 'proxy-login-refused', /refuses the login/],
      ['403 s3cret', 'proxy-refuses', /refuses a tunnel to 127.* \(403 Forbidden\)/],
      ['502 s3cret', 'proxy-cannot-reach', /502 Bad Gateway/],
      ['?', 'not-a-proxy', /does not answer as a proxy/],
    ];
    for (const [answer, finding, cause] of answers) {
      it(`names the proxy and ${finding} for ${JSON.stringify(answer)}`, async () => {
        const { port } = await serveAnswer(() => `HTTP/1.1 ${answer}\r\n\r\n`);
        const report = await through(await serve(leaf), `http://me:s3cret@127.0.0.1:${port}`);
        assertFinding(report, 'network', finding, cause);
        assert.ok(report.cause.includes(`http://127.0.0.1:${port}`));
        assert.doesNotMatch(report.output, /s3cret/);
      });
    }

    it("tells the proxy's own certificate from the server's, and sends it no login", async () => {
      const stranger = authority({ name: 'Stranger' });
      const [site, proxy] = [
        await serve(leaf),
        await serveTls([stranger.issue(), stranger], () => {}),
      ];
      const env = { WIN_CA_STORE_FILE: '', NODE_TLS_REJECT_UNAUTHORIZED: '0' };
      const report = await through(site, `https://me:s3cret@127.0.0.1:${proxy.port}`, env);
      assertFinding(
        report,
        'network',
        'proxy-certificate',
        /^The proxy https:.* "Stranger" is not trusted/,
      );
      assert.deepEqual([proxy.received, site.handshakes], [0, 0]);
    });

    it('warns that http:// would expose the login, where it suggests that for a failed handshake', async () => {
      const port = await listen(net.createServer((socket) => socket.resume().end()));
      const report = await through(await serve(leaf), `https://me:s3cret@127.0.0.1:${port}`);
      assert.equal(report.finding, 'proxy-handshake');
      assert.match(report.remedy, /try http:.* login for the proxy is then sent unencrypted/);
    });

    it('names a wrong scheme, and a proxy that is down', async () => {
      const [site, { port }] = [await serve(leaf), await serveProxy()];
      assertFinding(
        await through(site, `https://127.0.0.1:${port}`),
        'network',
        'proxy-without-tls',
        /does not speak TLS/,
      );
      const socks = await through(site, `socks5://me:s3cret@127.0.0.1:${port}`);
      assertFinding(socks, 'network', 'proxy-setting', /not an http/);
      assert.doesNotMatch(socks.output, /s3cret/);
      const unknown = await through(site, `s3cret://pw@127.0.0.1:${port}`);
      assert.deepEqual([unknown.finding, unknown.proxy], ['proxy-setting', undefined]);
      const direct = await through(site, '', { HTTP_PROXY: `http://127.0.0.1:${port}` });
      assert.match(direct.notes[0], /^HTTP_PROXY is set and HTTPS_PROXY is not/);
      closeServers();
      assertFinding(
        await through(site, `127.0.0.1:${port}`),
        'network',
        'proxy-unreachable',
        /ECONNREFUSED/,
      );
    });
  });

  describe("without Windows' verifier", () => {
    it('examines the host of a URL that has another in its query', async () => {
      const [site, other] = [await serve(leaf), await serve(leaf)];
      const url = `127.0.0.1:${site.port}/login?next=https://127.0.0.1:${other.port}/`;
      const { stdout } = await cli(['doctor', url], {
        env: { ...withoutNpmSettings(), ...trusting(root) },
      });
      assert.match(stdout, new RegExp(`^127.0.0.1:${site.port}\n[^]*with win-ca-store: +accepts`));
      assert.equal(other.handshakes, 0);
    });

    it('names the certificate at fault', async () => {
      const lapsed = authority({ name: 'Lapsed', ...expired });
      assertFinding(
        await doctor(await serve(lapsed.issue()), trusting(lapsed)),
        'issuer-missing',
        'expired',
        /"Lapsed" expired/,
      );
      assertFinding(
        await doctor(
          await serve(root.issue({ key: rsaKey(512) }), { maxVersion: 'TLSv1.2' }),
          trusting(root),
        ),
        'weak-key',
        'weak-key',
        /512-bit/,
      );
      assertFinding(
        await doctor(await serve(selfSigned())),
        'untrusted-root',
        'self-signed',
        /signed its own/,
      );
    });

    it('says so where it does not know why a chain is refused', async () => {
      const middle = root.intermediate({ permitted: 'corp.test' });
      const report = await doctor(await serve([middle.issue(), middle]), trusting(root));
      assertFinding(report, 'rejected', 'unknown', /doctor does not know why/);
    });
  });
});
