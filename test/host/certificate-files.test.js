// Certificate files that real tools wrote, and the commands that our messages recommend for them.
const assert = require('node:assert/strict');
const { execFileSync, execSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { allows, purposeOids } = require('../../lib/policy/purposes');
const { readCertificateFile } = require('../../lib/store/files/certificate-file');
const { authority, cli, temporaryFile, temporaryFolder } = require('../rig');
const { toolFor } = require('../rig/real-tools');

const describeOffWindows = process.platform === 'win32' ? describe.skip : describe;
const read = (file) => readCertificateFile('SSL_CERT_FILE', file);
const openssl = (args, input) => execFileSync('openssl', args, { input, stdio: 'pipe' });

describeOffWindows('certificate files from real tools', () => {
  const markings = [
    ['-setalias Ours', ['serverAuth', 'clientAuth']],
    ['-addtrust serverAuth -setalias Ours', ['serverAuth']],
    ['-addtrust emailProtection', []],
    ['-addtrust anyExtendedKeyUsage', ['serverAuth', 'clientAuth']],
    ['-addreject serverAuth', ['clientAuth']],
    ['-addreject emailProtection', ['serverAuth', 'clientAuth']],
    ['-addtrust anyExtendedKeyUsage -addreject clientAuth', ['serverAuth']],
    ['-addtrust serverAuth -addreject serverAuth', []],
    ['-addtrust serverAuth -addreject anyExtendedKeyUsage', []],
  ];
  for (const [flags, expected] of markings) {
    it(`agrees with OpenSSL on a root marked ${flags}`, () => {
      const root = authority();
      const pem = openssl(['x509', '-trustout', ...flags.split(' ')], root.pem).toString();
      const file = temporaryFile(pem);
      const input = root.issue({ purposes: ['serverAuth', 'clientAuth'] }).pem;
      const byOpenssl = Object.entries({ serverAuth: 'sslserver', clientAuth: 'sslclient' })
        .filter(
          ([, purpose]) =>
            spawnSync(
              'openssl',
              ['verify', '-purpose', purpose, '-no-CApath', '-no-CAstore', '-CAfile', file],
              { input },
            ).status === 0,
        )
        .map(([name]) => name);
      assert.deepEqual(byOpenssl, expected);

      for (const form of [file, temporaryFile(pem.replace(/-----.*-----/g, ''))]) {
        const { certificates, problem } = read(form);
        assert.deepEqual([certificates.map(({ der }) => der), problem], [[root.der], undefined]);
        const allowed = [...purposeOids].filter(([, oid]) => allows(certificates[0], oid));
        assert.deepEqual(
          allowed.map(([name]) => name),
          expected,
        );
      }
    });
  }

  it('keeps a purpose of any OID, and lets no plain copy lift the trust settings', () => {
    const root = authority();
    const oid = '2.25.329800735698586629295641978511506172918';
    const file = temporaryFile(root.pem + openssl(['x509', '-addtrust', oid], root.pem));
    assert.deepEqual(
      read(file).certificates.map(({ propertyPurposes }) => propertyPurposes),
      [[oid]],
    );
  });

  it('has run leave a file as it is where a merged one would lose a ban', async () => {
    const root = authority();
    const rejected = openssl(['x509', '-addreject', 'serverAuth'], root.intermediate().pem);
    const env = { CURL_CA_BUNDLE: temporaryFile(root.pem + rejected) };
    const { stdout } = await cli(['run', '--', 'printenv', 'CURL_CA_BUNDLE'], { env });
    assert.equal(stdout, `${env.CURL_CA_BUNDLE}\n`);
  });

  const password = 'changeit';
  const javaStore = (type) => (test, file, roots) => {
    for (const { name, pem } of roots) {
      const args = ['-importcert', '-noprompt', '-alias', name, '-storetype', type];
      execFileSync(toolFor(test, 'keytool'), [...args, '-keystore', file, '-storepass', password], {
        input: pem,
        stdio: 'pipe',
      });
    }
  };
  const pfx =
    (...flags) =>
    (test, file, [first, second]) => {
      const from = temporaryFile(first.keyPem + first.pem + second.pem);
      openssl([
        'pkcs12',
        '-export',
        ...flags,
        '-passout',
        `pass:${password}`,
        '-in',
        from,
        '-out',
        file,
      ]);
    };
  const keyStores = {
    'a JKS store': [javaStore('JKS'), /is a Java key store;/],
    'a JCEKS store': [javaStore('JCEKS'), /is a Java key store;/],
    "Java's PKCS #12 trust store": [javaStore('PKCS12'), /is a \.pfx \(PKCS #12\) file;/],
    'a .pfx': [pfx(), /is a \.pfx \(PKCS #12\) file;/],
    'a .pfx with an old cipher': [pfx('-legacy'), /is a \.pfx \(PKCS #12\) file;/],
    'a .pfx in Base64': [pfx(), /is a \.pfx \(PKCS #12\) file in Base64; decode it/, 'base64'],
  };
  for (const [kind, [write, name, encoding]] of Object.entries(keyStores)) {
    it(`names ${kind}, with a command that converts all of it`, function () {
      const roots = [authority(), authority()];
      const cwd = temporaryFolder();
      const file = path.join(temporaryFolder(), "Bob's $tore");
      write(this, file, roots);
      if (encoding) {
        fs.copyFileSync(file, path.join(cwd, 'DECODED'));
        fs.writeFileSync(file, fs.readFileSync(file, encoding));
      }
      const { certificates, problem } = read(file);
      assert.deepEqual([certificates, problem.code], [[], 'ERR_WIN_CA_STORE_BAD_FILE']);
      assert.match(problem.message, name);

      // With no terminal of their own, both tools take the password from their input.
      const [, command] = /`(.*)`/.exec(problem.message);
      execSync(command, { cwd, input: `${password}\n`, stdio: 'pipe', detached: true });
      const converted = read(path.join(cwd, "Bob's $tore.pem"));
      assert.deepEqual(
        [converted.certificates.map(({ thumbprint }) => thumbprint).sort(), converted.problem],
        [roots.map(({ thumbprint }) => thumbprint).sort(), undefined],
      );
    });
  }
});
