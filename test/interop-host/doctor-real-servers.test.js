// doctor against the real servers of Debian's packages, each started on a loopback port of its own.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const crypto = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const net = require('node:net');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const tls = require('node:tls');
const { authority, serve, start } = require('../rig');
const { doctor, trusting } = require('../rig/doctor');
const { toolFor } = require('../rig/real-tools');

const describeOnLinux = process.platform === 'linux' ? describe : describe.skip;

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

describeOnLinux('doctor on real servers', () => {
  // PostgreSQL and Squid do not run as root.
  const account = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};
  let root, leaf, folder, port, server;
  const inFolder = (name) => path.join(folder, name);
  function write(name, text) {
    fs.writeFileSync(inFolder(name), text, { mode: 0o600 });
    if (account.uid) fs.chownSync(inFolder(name), account.uid, account.gid);
    return inFolder(name);
  }

  before(() => (leaf = (root = authority()).issue()));
  beforeEach(async () => {
    folder = fs.mkdtempSync(path.join(os.tmpdir(), 'wcs-server-'));
    if (account.uid) fs.chownSync(folder, account.uid, account.gid);
    write('cert.pem', leaf.pem);
    write('key.pem', leaf.keyPem);
    port = await freePort();
  });
  afterEach(async () => {
    server?.child.kill('SIGTERM');
    await server?.ended;
    server = undefined;
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });

  async function launch(command, args) {
    server = start(command, args, { cwd: folder, ...account });
    let end;
    server.ended.then((result) => (end = result));
    for (;;) {
      const socket = net.connect(port, '127.0.0.1');
      if (await once(socket, 'connect').catch(() => false)) return void socket.destroy();
      assert.equal(end, undefined);
      await sleep(50);
    }
  }

  function slapd(test, scheme, more = '') {
    const config = `TLSCertificateFile cert.pem\nTLSCertificateKeyFile key.pem\n${more}\n`;
    const args = [
      '-d',
      '0',
      '-f',
      write('slapd.conf', config),
      '-h',
      `${scheme}://127.0.0.1:${port}`,
    ];
    return launch(toolFor(test, 'slapd', ['/usr/sbin/slapd']), args);
  }

  const servers = {
    smtp(test) {
      const args = [
        '-n',
        '-l',
        `127.0.0.1:${port}`,
        '--tlscert',
        'cert.pem',
        '--tlskey',
        'key.pem',
      ];
      return launch(toolFor(test, 'aiosmtpd'), args);
    },
    imap(test) {
      const [user, group] = ['-un', '-gn'].map((flag) =>
        String(execFileSync('id', [flag], account)).trim(),
      );
      const config = [
        `base_dir = ${inFolder('run')}\nstate_dir = ${inFolder('state')}\nlog_path = ${inFolder('log')}`,
        `default_internal_user = ${user}\ndefault_login_user = ${user}\ndefault_internal_group = ${group}`,
        'protocols = imap\nlisten = 127.0.0.1\nssl_cert = <cert.pem\nssl_key = <key.pem',
        'passdb {\ndriver = static\n}\nservice anvil {\nchroot =\n}',
        `service imap-login {\nchroot =\ninet_listener imap {\nport = ${port}\n}\ninet_listener imaps {\nport = 0\n}\n}\n`,
      ];
      return launch(toolFor(test, 'dovecot', ['/usr/sbin/dovecot']), [
        '-F',
        '-c',
        write('dovecot.conf', config.join('\n')),
      ]);
    },
    ldap: (test) => slapd(test, 'ldap'),
    postgres(test) {
      const versions = fs.existsSync('/usr/lib/postgresql')
        ? fs.readdirSync('/usr/lib/postgresql')
        : [];
      const tool = (name) =>
        toolFor(
          test,
          name,
          versions.map((version) => `/usr/lib/postgresql/${version}/bin/${name}`),
        );
      execFileSync(tool('initdb'), ['--no-sync', '--no-locale', 'data'], {
        cwd: folder,
        stdio: 'pipe',
        ...account,
      });
      const settings = [
        'listen_addresses=127.0.0.1',
        `ssl_cert_file=${inFolder('cert.pem')}`,
        `ssl_key_file=${inFolder('key.pem')}`,
        'fsync=off',
      ];
      return launch(tool('postgres'), [
        '-D',
        'data',
        '-l',
        '-p',
        port,
        '-k',
        folder,
        ...settings.flatMap((each) => ['-c', each]),
      ]);
    },
  };
  for (const [scheme, startServer] of Object.entries(servers)) {
    it(`names a ${scheme} port, and examines it by the command that it gives`, async function () {
      await startServer(this);
      const bare = await doctor({ port });
      assert.equal(bare.finding, 'starttls-port', bare.cause);
      const [, url] = /doctor (\S+)$/.exec(bare.remedy);
      assert.equal(url, `${scheme}://127.0.0.1:${port}`);
      const { code, sent, cause } = await doctor(url, trusting(root));
      assert.deepEqual([code, sent?.[0].pem], [0, leaf.pem], cause);
    });
  }

  // Unlike OpenSSL, the GnuTLS in Debian's slapd can do without secure renegotiation.
  const outdated = {
    'legacy-renegotiation': 'NORMAL:-VERS-TLS1.3:%DISABLE_SAFE_RENEGOTIATION',
    'old-protocol': 'NORMAL:-VERS-ALL:+VERS-TLS1.0:%DISABLE_SAFE_RENEGOTIATION',
  };
  for (const [finding, priorities] of Object.entries(outdated)) {
    it(`names ${finding} on ldaps://, with options that connect`, async function () {
      await slapd(this, 'ldaps', `TLSCipherSuite ${priorities}`);
      const report = await doctor(`ldaps://127.0.0.1:${port}`, trusting(root));
      assert.equal(report.finding, finding, report.cause);
      const advised = new Function('crypto', `return ${/\{.*\}/.exec(report.remedy)}`)(crypto);
      const socket = tls.connect({ ...advised, host: '127.0.0.1', port, ca: root.pem });
      await once(socket, 'secureConnect');
      assert.equal(socket.destroy().authorized, true);
    });
  }

  it("tells Squid's demand for NTLM and its refusal from an error of the server", async function () {
    const [open, guarded, barred] = [await serve(leaf), await serve(leaf), await serve(leaf)];
    const config = [
      `http_port 127.0.0.1:${port}\npid_filename none\naccess_log none\ncache_log /dev/null`,
      'visible_hostname proxy.test\ndns_nameservers 127.0.0.1\npinger_enable off\nshutdown_lifetime 0 seconds',
      'auth_param ntlm program /usr/lib/squid/ntlm_fake_auth\nacl known proxy_auth REQUIRED',
      `acl open port ${open.port}\nacl guarded port ${guarded.port}`,
      'http_access allow open\nhttp_access allow guarded known\nhttp_access deny all\n',
    ];
    await launch(toolFor(this, 'squid', ['/usr/sbin/squid']), [
      '-N',
      '-n',
      `test${port}`,
      '-f',
      write('squid.conf', config.join('\n')),
    ]);
    const env = { ...trusting(root), HTTPS_PROXY: `127.0.0.1:${port}` };
    const findings = [];
    for (const site of [open, guarded, barred]) findings.push((await doctor(site, env)).finding);
    assert.deepEqual(findings, ['needs-package', 'proxy-login-method', 'proxy-refuses']);
  });
});
