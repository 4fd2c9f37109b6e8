// `list` and `doctor` with the certificates in My, and `doctor` with a file of options.
const assert = require('node:assert/strict');
const { Name } = require('@peculiar/asn1-x509');
const rig = require('../rig');
const { withoutNpmSettings } = require('../rig/doctor');
const { cngFlags, createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');
const { serveStartTls } = require('../rig/plain-servers');

const { authority, expired, fillStores, nodeMajor, serve, temporaryFile, underWine } = rig;

describe('the commands and the certificates in My', () => {
  let root, issuer, serverCertificate, key, shortKey, user;
  before(async () => {
    root = authority();
    issuer = root.intermediate({ name: 'Example Corp Users' });
    serverCertificate = root.issue({ key: rig.rsaKey(2048) });
    [key, shortKey] = [await createKey('RSA'), await createKey('RSA', 1024)];
    user = key.certify(issuer, { name: 'Ana' });
    await fillStores({ root: [root], ca: [issuer] });
  });
  after(removeKeysAndCertificates);

  const cli = (args, env) =>
    rig.node([...cngFlags, rig.cliScript, ...args], { env: { ...withoutNpmSettings(), ...env } });
  async function doctor({ port }, args = [], env = {}) {
    const { code, stdout, stderr } = await cli(
      ['doctor', `127.0.0.1:${port}`, '--json', ...args],
      env,
    );
    return { ...(stdout && JSON.parse(stdout)), code, stderr };
  }
  const trying = ({ thumbprint }) => ['--client-certificate', thumbprint];
  const demanding = (options) => ({ requestCert: true, ca: root.pem, ...options });

  /** `shown` has the name in each client certificate that the server has been sent. */
  async function serveMutual(options, certificate = serverCertificate) {
    const site = await serve(certificate, demanding(options));
    site.shown = [];
    site.server.prependListener('secureConnection', (socket) => {
      const name = socket.getPeerCertificate()?.subject?.CN;
      if (name) site.shown.push(name);
    });
    return site;
  }

  describe('list --store My', () => {
    it('has one table, and for each entry its issuer and one status @versions', async () => {
      const asServer = { purposes: ['serverAuth'] };
      const rows = [
        [user, 'Ana', 'usable as client'],
        [key.certify(issuer, { name: 'Web', ...asServer }), 'Web', 'usable as server'],
        [key.certify(issuer, { name: 'PC', purposes: undefined }), 'PC', 'usable as both'],
        [key.certify(issuer, { name: 'Old', ...expired }), 'Old', 'expired'],
        [key.certify(issuer, { name: 'Code', purposes: ['codeSigning'] }), 'Code', 'wrong-purpose'],
        [issuer.issue({ name: 'Keyless', ...asServer }), 'Keyless', 'no-private-key'],
        [
          shortKey.certify(issuer, { name: 'Short' }),
          'Short',
          nodeMajor >= 24 ? 'weak-key' : 'usable as client',
        ],
        [
          key.certify(issuer, { subject: new Name([]), hosts: ['pc.example.test'] }),
          'pc.example.test',
          'usable as client',
        ],
      ];
      await fillMy(rows.map(([certificate]) => certificate));
      const { code, stdout } = await cli(['list', '--store', 'My'], { COLUMNS: '80' });
      const cellsWith = (text) =>
        stdout
          .split('\n')
          .filter((line) => line.includes(text))
          .map((line) => line.split(/ {2,}/));
      assert.equal(code, 0);
      assert.equal(cellsWith('Expires').length, 1);
      for (const [{ thumbprint, validity }, name, status] of rows) {
        const expires = validity.notAfter.toISOString().slice(0, 10);
        // A real machine's own certificates may add the column Template, which is empty for these.
        assert.deepEqual(cellsWith(thumbprint), [
          [name, 'Example Corp Users', 'currentUser', expires, status, thumbprint],
        ]);
      }
      assert.equal(stdout.match(/\bAna\b/g).length, 1);
      assert.match(stdout, /^"Short" has a 1024-bit key and needs reissuing/m);
    });

    it('shows the template, and keeps the entries of other stores in a table of their own', async () => {
      const value = Buffer.concat([Buffer.of(0x1e, 8), Buffer.from('User', 'utf16le').swap16()]);
      await fillMy([
        key.certify(issuer, { name: 'Ana', extensions: [{ oid: '1.3.6.1.4.1.311.20.2', value }] }),
      ]);
      const { stdout } = await cli(['list', '--store', 'CA', '--store', 'my']);
      assert.match(
        stdout,
        /^Example Corp Users +CA .* trusted$[^]*^Ana +Example Corp Users +User +currentUser/m,
      );
      assert.equal(stdout.match(/\bAna\b/g).length, 1);
    });
  });

  describe('doctor, where the server requires a client certificate', () => {
    const servers = {
      'TLS 1.2': async () => `127.0.0.1:${(await serveMutual({ maxVersion: 'TLSv1.2' })).port}`,
      'TLS 1.3': async () => `https://127.0.0.1:${(await serveMutual()).port}/login`,
      STARTTLS: async () =>
        `smtp://127.0.0.1:${(await serveStartTls('smtp', serverCertificate, demanding())).port}`,
    };
    for (const [kind, start] of Object.entries(servers)) {
      it(`names the usable ones, and a command that then logs in, with ${kind}`, async () => {
        const unusable = [key.certify(issuer, expired), issuer.issue({ purposes: ['clientAuth'] })];
        await fillMy(unusable, [user]);
        const { stdout } = await cli(['doctor', await start()]);
        for (const { thumbprint } of unusable) assert.ok(!stdout.includes(thumbprint));
        const [, command] =
          new RegExp(
            `^  Ana .*issued by Example Corp Users\\)\\s+win-ca-store (.* ${user.thumbprint})$`,
            'm',
          ).exec(stdout) ?? [];
        assert.ok(command, stdout);
        assert.doesNotMatch(stdout, /run -- COMMAND/);
        const second = await cli(command.split(' '));
        assert.match(second.stdout, /Client certificate: +accepted by the server/);
        assert.doesNotMatch(second.stdout, /win-ca-store doctor/);
        assert.equal(second.code, 0);
      });
    }

    it('says so if none is usable, and suggests none for a server that is not trusted', async function () {
      if (!underWine) this.skip(); // A real machine may have usable certificates of its own.
      await fillMy([key.certify(issuer, expired)]);
      const { stdout } = await cli(['doctor', `127.0.0.1:${(await serveMutual()).port}`]);
      assert.match(stdout, /No certificate in My can log in.*win-ca-store list --store My$/m);
      assert.doesNotMatch(stdout, /--client-certificate/);

      await fillMy([user]);
      const report = await doctor(await serveMutual({}, authority().issue()));
      assert.deepEqual(
        [report.clientCertificate, report.usableCertificates],
        ['required', undefined],
      );
    });
  });

  describe('doctor --client-certificate', () => {
    it('says that a PIN prompt may be waiting, and that a server may ask later', async () => {
      await fillMy([user]);
      const report = await doctor(await serve(serverCertificate), trying(user));
      assert.deepEqual([report.code, report.clientAuthentication], [0, 'not-requested']);
      assert.match(report.notes[0], /IIS and Apache may ask .* after .* maxVersion: 'TLSv1\.2'/);
      assert.match(report.stderr, /a PIN prompt may be waiting/);
    });

    it('names a 1024-bit key as the cause @versions', async () => {
      const short = shortKey.certify(issuer);
      await fillMy([short]);
      const site = await serveMutual({ maxVersion: 'TLSv1.2', ciphers: 'DEFAULT:@SECLEVEL=2' });
      const { code, cause = '', remedy = '', stderr } = await doctor(site, trying(short));
      assert.equal(code, 1);
      // Node 24 refuses the key by itself. An older one sends it, and the server refuses it.
      assert.match(nodeMajor >= 24 ? stderr : cause + remedy, /1024.bit.* reissued/);
      assert.doesNotMatch(stderr + remedy, /available/);
    });

    const onlyPss = { maxVersion: 'TLSv1.2', sigalgs: 'rsa_pss_rsae_sha256' };
    const besideEcdsa = { ...onlyPss, sigalgs: 'ECDSA+SHA256:rsa_pss_rsae_sha256' };
    const pssServers = {
      'has only TLS 1.3': () => serveMutual({ minVersion: 'TLSv1.3' }),
      'has only TLS 1.3, and asks for no certificate': () =>
        serveMutual({ minVersion: 'TLSv1.3', requestCert: false }),
      'has only PSS under TLS 1.2': () => serveMutual(onlyPss),
      'has only PSS and ECDSA': () => serveMutual(besideEcdsa, root.issue({ key: rig.ecKey() })),
      'has only PSS and ECDSA, and goes on without a certificate': () =>
        serveMutual(
          { ...besideEcdsa, rejectUnauthorized: false },
          root.issue({ key: rig.ecKey() }),
        ),
    };
    for (const [kind, start] of Object.entries(pssServers)) {
      it(`names a key that lacks PSS as the cause, where the server ${kind} @versions`, async function () {
        if (!underWine) this.skip(); // Windows' software keys all sign with PSS.
        await fillMy([user]);
        const site = await start();
        const report = await doctor(site, trying(user), {
          WIN_CA_STORE_TEST_KEY_FAULT: 'long-salt',
        });
        assert.deepEqual(
          [report.code, report.clientAuthentication, report.finding, site.shown],
          [1, 'failed', 'client-key-lacks-pss', []],
          report.cause,
        );
      });
    }

    it('names the signatures that the server takes, where the key can make none @versions', async () => {
      await fillMy([user]);
      const options = { sigalgs: 'ECDSA+SHA256', rejectUnauthorized: false };
      const report = await doctor(
        await serveMutual(options, root.issue({ key: rig.ecKey() })),
        trying(user),
      );
      assert.deepEqual([report.code, report.finding], [1, 'client-key-unsuitable']);
      assert.match(report.cause, /takes: ECDSA\+SHA256\.$/);
    });

    it("tries the user's copy of a certificate first, and then the machine's", async () => {
      const lost = await createKey('RSA');
      const withLostKey = lost.attachTo(user);
      await lost.remove();
      const site = await serve(serverCertificate);
      const outcomes = [];
      for (const [users, machines] of [
        [user, withLostKey],
        [withLostKey, user],
      ]) {
        await fillMy([users], [machines]);
        const { code, stderr } = await doctor(site, trying(user));
        outcomes.push([code, stderr.match(/Opening the private key/g).length]);
      }
      assert.deepEqual(outcomes, [
        [0, 1],
        [0, 2],
      ]);
    });
  });

  describe('doctor --config', () => {
    before(() => fillMy([user]));
    const fileWith = (options) => temporaryFile(JSON.stringify(options), 'options.json');
    const ruleFor = (host, more) =>
      fileWith({ clientCertificates: [{ hosts: [host], thumbprint: user.thumbprint, ...more }] });

    it('tries the certificate of the rule for the server, and none where no rule names it', async () => {
      const [named, other] = [await serveMutual(), await serveMutual()];
      const first = await doctor(named, ['--config', ruleFor('127.0.0.1')]);
      assert.deepEqual([first.code, first.clientAuthentication], [0, 'accepted']);
      const second = await doctor(other, ['--config', ruleFor('other.test')]);
      assert.deepEqual(
        [second.finding, second.stderr, other.shown],
        ['client-certificate-required', '', []],
      );
      assert.match(second.notes.at(-1), /options\.json\. It has no rule for 127\.0\.0\.1\.$/);
    });

    it("blames the rule's maxVersion, and not the key, where the server has only TLS 1.3", async () => {
      const file = ruleFor('127.0.0.1', { maxVersion: 'TLSv1.2' });
      const report = await doctor(await serveMutual({ minVersion: 'TLSv1.3' }), ['--config', file]);
      assert.deepEqual([report.code, report.finding], [1, 'client-rule-limits-version']);
    });

    it("applies the rule's maxVersion also to a server that asks for no certificate", async () => {
      const args = ['--config', ruleFor('127.0.0.1', { maxVersion: 'TLSv1.2' })];
      const only13 = await doctor(await serve(serverCertificate, { minVersion: 'TLSv1.3' }), args);
      assert.deepEqual([only13.code, only13.finding], [1, 'client-rule-limits-version']);
      const both = await doctor(await serve(serverCertificate), args);
      assert.deepEqual([both.code, both.clientAuthentication], [0, 'not-requested']);
      assert.doesNotMatch(both.notes.join(), /set maxVersion/);
    });

    it('shows the certificate to no untrusted server, although run has loaded the rule into it', async () => {
      const site = await serveMutual({ rejectUnauthorized: false }, authority().issue());
      const inner = [
        process.execPath,
        ...cngFlags,
        rig.cliScript,
        'doctor',
        `127.0.0.1:${site.port}`,
        '--json',
      ];
      const { stdout } = await cli(['run', '--config', ruleFor('127.0.0.1'), '--', ...inner]);
      assert.deepEqual([JSON.parse(stdout).clientAuthentication, site.shown], ['not-tried', []]);
    });

    it("checks revocation if the file says so, and does not blame Node's block list", async () => {
      const [list, missing] = [await rig.publish(), await rig.publish(null)];
      const revoked = root.issue({ crl: list.url });
      list.body = root.revocationList([revoked]);
      const sites = [await serve(revoked), await serve(root.issue({ crl: missing.url }))];
      const args = ['--config', fileWith({ revocation: 'strict' })];
      const reports = [
        await doctor(sites[0]),
        await doctor(sites[0], args),
        await doctor(sites[1], args),
      ];
      assert.deepEqual(
        reports.map(({ code, kind, finding }) => [code, kind, finding]),
        [
          [0, 'needs-package', 'needs-package'],
          [1, 'revoked', 'revoked-by-issuer'],
          [1, 'revocation-unknown', 'revocation-unknown'],
        ],
      );
    });
  });
});
