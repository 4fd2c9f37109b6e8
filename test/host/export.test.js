// The bundles of `export`, `run` and `env` in the real curl and Python, and our own earlier output.
const assert = require('node:assert/strict');
const { execFileSync } = require('node:child_process');
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { authority, cli, run, serve, temporaryFile, temporaryFolder } = require('../rig');
const { constrainedChains } = require('../rig/constrained-cas');

const pemOf = (...certificates) => certificates.map(({ pem }) => pem).join('');
const fileOf = (...certificates) => temporaryFile(pemOf(...certificates));
const holds = (text, ...certificates) => certificates.map(({ pem }) => text.includes(pem));
const read = (file) => fs.readFileSync(file, 'latin1');
const exportedOnWindows = ({ pem }) => `# win-ca-store copy (win32 0123abcd): CN=Root\n${pem}`;

/** A hashed folder with these texts, each under the first line that `export` has always written. */
function hashedFolder(...bodies) {
  const folder = temporaryFolder();
  for (const body of bodies) {
    const hash = String(execFileSync('openssl', ['x509', '-noout', '-hash'], { input: body }));
    const digest = createHash('sha256').update(body).digest('hex');
    const text = `# Written by win-ca-store export ${digest}\n${body}`;
    fs.writeFileSync(path.join(folder, `${hash.trim()}.0`), text);
  }
  return folder;
}

async function variablesOf(env) {
  const options = { env: { XDG_DATA_HOME: temporaryFolder(), ...env } };
  return JSON.parse((await cli(['env', '--json'], options)).stdout);
}

(process.platform === 'win32' ? describe.skip : describe)('a bundle', () => {
  const clients = {
    curl: (port) => ['curl', '-sS', `https://localhost:${port}/`],
    // The flag is the default from Python 3.13 on.
    Python: (port) => [
      'python3',
      '-c',
      `import ssl, urllib.request
context = ssl.create_default_context()
context.verify_flags |= 0x80000 # X509_V_FLAG_PARTIAL_CHAIN
print(urllib.request.urlopen('https://localhost:${port}/', context=context).read().decode())`,
    ],
  };

  for (const [name, commandFor] of Object.entries(clients)) {
    it(`lets ${name} reach no host that the root does not permit`, async () => {
      // Python 3.13 wants a CA's basic constraints to be critical.
      const strict = { critical: ['2.5.29.19'] };
      const [limited, open] = [authority({ ...strict, permitted: 'corp.test' }), authority(strict)];
      const [below, free] = [limited.intermediate(strict), open.intermediate(strict)];
      const env = { WIN_CA_STORE_FILE: fileOf(limited, below, open, free) };
      const [outside, allowed] = [await serve(below.issue()), await serve(free.issue())];
      const out = path.join(temporaryFolder(), 'bundle.pem');
      await cli(['export', '--out', out], { env });
      const under = (env) => (words) => run(words[0], words.slice(1), { env });

      // Given the intermediate, this tool does accept the server.
      const naive = under({ SSL_CERT_FILE: env.WIN_CA_STORE_FILE });
      assert.match((await naive(commandFor(outside.port))).stdout, /^hello/);
      for (const start of [
        under({ SSL_CERT_FILE: out }),
        under(await variablesOf(env)),
        (words) => cli(['run', ...words], { env }),
      ]) {
        assert.match((await start(commandFor(outside.port))).stderr, /unable to get local issuer/);
        assert.match((await start(commandFor(allowed.port))).stdout, /^hello/);
      }
    });
  }

  it('has only the intermediates that gain nothing as anchors, in either format', async () => {
    const { roots, intermediates, assertBundle } = constrainedChains();
    const env = { WIN_CA_STORE_FILE: fileOf(...roots, ...intermediates) };
    assertBundle((await cli(['export', '--source=system'], { env })).stdout);
    const out = temporaryFolder();
    await cli(['export', '--source=system', '--format=hashed-dir', '--out', out], { env });
    assertBundle(
      fs
        .readdirSync(out)
        .map((name) => read(path.join(out, name)))
        .join(''),
    );
  });

  it('keeps an intermediate that also has a path without constraints', async () => {
    const limited = authority({ permitted: 'corp.test' });
    const issuer = limited.intermediate();
    const env = { WIN_CA_STORE_FILE: fileOf(limited, authority(limited.nameAndKey), issuer) };
    assert.ok((await cli(['export'], { env })).stdout.includes(issuer.pem));
  });

  it("makes no anchor of an intermediate that was given to Node, and keeps OpenSSL's", async () => {
    const limited = authority({ permitted: 'corp.test' });
    const all = [limited, limited.intermediate(), authority().intermediate()];
    const file = fileOf(...all);
    for (const [name, wanted] of [
      ['NODE_EXTRA_CA_CERTS', [true, false, false]],
      ['SSL_CERT_FILE', [true, true, true]],
    ]) {
      const env = { [name]: file };
      const variables = await variablesOf(env);
      assert.deepEqual(holds(read(variables.NODE_EXTRA_CA_CERTS), ...all), [true, true, true]);
      assert.deepEqual(holds(read(variables.CURL_CA_BUNDLE), ...all), wanted);
      assert.deepEqual(holds(read(variables.DENO_CERT), ...all), wanted);
      assert.deepEqual(holds((await cli(['export'], { env })).stdout, ...all), wanted);
    }
    const both = await variablesOf({ NODE_EXTRA_CA_CERTS: file, CURL_CA_BUNDLE: file });
    assert.deepEqual(holds(read(both.CURL_CA_BUNDLE), ...all), [true, true, true]);
  });

  it('counts as a file of the user where its source cannot be read', async () => {
    const [fromWindows, converted] = [authority(), authority()];
    const env = { WIN_CA_STORE_FILE: temporaryFile(converted.der) };
    const { stdout } = await cli(['export', '--source=system'], { env });
    const file = temporaryFile(stdout + exportedOnWindows(fromWindows));
    const bundle = async (more) =>
      read((await variablesOf({ SSL_CERT_FILE: file, ...more })).SSL_CERT_FILE);
    assert.deepEqual(holds(await bundle(), fromWindows, converted), [true, true]);
    const replaced = await bundle({ WIN_CA_STORE_FILE: fileOf(authority()) });
    assert.deepEqual(holds(replaced, fromWindows, converted), [true, false]);
  });

  // From Node 22.15 on, Node's list of the system's roots follows these two variables.
  it("does not come back as the system's roots, through SSL_CERT_FILE or SSL_CERT_DIR", async () => {
    const removed = authority();
    const env = { WIN_CA_STORE_FILE: fileOf(removed) };
    const [file, folder] = [path.join(temporaryFolder(), 'bundle.pem'), temporaryFolder()];
    await cli(['export', '--source=system', '--out', file], { env });
    await cli(['export', '--source=system', '--format=hashed-dir', '--out', folder], { env });
    for (const env of [{ SSL_CERT_FILE: file }, { SSL_CERT_DIR: folder }]) {
      const { stdout } = await cli(['export', '--source=system'], { env });
      assert.deepEqual([stdout.includes(removed.pem), stdout.length > 50_000], [false, true]);
    }
  });

  it("in SSL_CERT_DIR gives a container Windows' roots, until it is exported over", async function () {
    if (process.platform !== 'linux' || !require('node:tls').getCACertificates) this.skip();
    const roots = [authority(), authority()];
    const ofRelease = `# CN=${roots[1].name}\n${roots[1].pem}`;
    const env = { SSL_CERT_DIR: hashedFolder(exportedOnWindows(roots[0]), ofRelease) };
    assert.deepEqual(holds(read((await variablesOf(env)).PIP_CERT), ...roots), [true, true]);
    await cli(['export', '--format=hashed-dir', '--out', env.SSL_CERT_DIR], { env });
    const texts = fs
      .readdirSync(env.SSL_CERT_DIR)
      .map((name) => read(path.join(env.SSL_CERT_DIR, name)));
    assert.deepEqual([...holds(texts.join(''), ...roots), texts.length > 50], [false, false, true]);
  });

  it('is refused at once where no folder can be made', async function () {
    if (process.platform !== 'linux') this.skip();
    const { code, stderr } = await cli(['export', '--out', '/proc/no-such-folder/bundle.pem']);
    assert.match(stderr, /cannot be written: the path does not exist or is not valid/);
    assert.equal(code, 1);
  });

  it('replaces a hashed folder that an earlier release wrote', async () => {
    const [old, next] = [authority(), authority()];
    const body = `# CN=${old.name}\n${old.pem}`;
    const digest = createHash('sha256').update(body).digest('hex');
    const out = path.dirname(
      temporaryFile(`# Written by win-ca-store export ${digest}\n${body}`, '00000000.0'),
    );
    const env = { WIN_CA_STORE_FILE: fileOf(next) };
    await cli(['export', '--source=system', '--format=hashed-dir', '--out', out], { env });
    const texts = fs.readdirSync(out).map((name) => read(path.join(out, name)));
    assert.deepEqual(holds(texts.join(''), old, next), [false, true]);
  });
});
