// What the bundles of `export`, `run` and `env` take from Windows' stores, and what they do not.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { rootCertificates } = require('node:tls');
const { authority, cli, fillStores, inNode, request, serve } = require('../rig');
const { temporaryFile, temporaryFolder } = require('../rig');
const { constrainedChains } = require('../rig/constrained-cas');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const read = (file) => fs.readFileSync(file, 'latin1');
const holds = (file, ...certificates) => certificates.map(({ pem }) => read(file).includes(pem));
const newFile = () => path.join(temporaryFolder(), 'bundle.pem');

async function exportTo(out, env) {
  const { code, stderr } = await cli(['export', '--out', out], { env });
  assert.equal(code, 0, stderr);
  return out;
}

async function variablesOf(env) {
  const options = { env: { LOCALAPPDATA: temporaryFolder(), ...env } };
  return JSON.parse((await cli(['env', '--json'], options)).stdout);
}

describe('an intermediate from the CA store', () => {
  it('is in no bundle if it would escape a constraint as an anchor', async () => {
    const { roots, intermediates, assertBundle } = constrainedChains();
    await fillStores({ root: roots, ca: intermediates });
    const exported = await cli(['export']);
    assertBundle(exported.stdout);
    assert.match(exported.stderr, /^Left out \d+ intermediate CAs/);
    const variables = await variablesOf();
    for (const name of ['SSL_CERT_FILE', 'DENO_CERT']) assertBundle(read(variables[name]));
    const print = "fs.readFileSync(process.env.CURL_CA_BUNDLE, 'latin1')";
    assertBundle((await cli(['run', process.execPath, '-p', print])).stdout);
  });

  it('still serves a Node with the preload, within its constraints', async () => {
    const root = authority({ pathLength: 1 });
    const issuer = root.intermediate();
    await fillStores({ root: [root], ca: [issuer] });
    const env = await variablesOf();
    assert.deepEqual(holds(env.NODE_EXTRA_CA_CERTS, root, issuer), [true, false]);
    assert.equal(await request(await serve(issuer.issue()), { env }), 'hello');
  });
});

describe('a bundle that we wrote earlier', () => {
  let removed, staying, mine;
  beforeEach(() => {
    [removed, staying, mine] = [authority(), authority(), authority()];
    return fillStores({ root: [removed, staying] });
  });
  const removeRoot = () => fillStores({ root: [staying] });
  /** What the released versions wrote. */
  const unmarked = () => [removed, staying].map(({ name, pem }) => `# CN=${name}\n${pem}`).join('');

  for (const name of ['SSL_CERT_FILE', 'NODE_EXTRA_CA_CERTS']) {
    it(`keeps no removed root in the next export, through ${name} @versions`, async () => {
      const out = await exportTo(newFile());
      fs.appendFileSync(out, mine.pem);
      await removeRoot();
      // The second export shows that the first has not made the user's CA one of our copies.
      for (let round = 0; round < 2; round++) {
        await exportTo(out, { [name]: out });
        assert.deepEqual(holds(out, removed, staying, mine), [false, true, true]);
      }
    });

    it(`is recognised in the format of earlier releases, through ${name}`, async () => {
      const out = temporaryFile(unmarked() + mine.pem);
      await removeRoot();
      await exportTo(out, { [name]: out });
      assert.deepEqual(holds(out, removed, staying, mine), [false, true, true]);
    });
  }

  it('gives a connection no trust through SSL_CERT_FILE, in any form', async () => {
    const text = read(await exportTo(newFile())) + mine.pem;
    const redirected = Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
    const ofEnv = read((await variablesOf()).SSL_CERT_FILE) + mine.pem;
    await removeRoot();
    const ports = [(await serve(removed.issue())).port, (await serve(mine.issue())).port];
    const outcomes = await inNode(
      async ({ ports, files }, { get, outcome }) => {
        const seen = [];
        for (const file of files) {
          process.env.SSL_CERT_FILE = file;
          await require('win-ca-store').refresh();
          for (const port of ports) seen.push(await outcome(get(port, { agent: false })));
        }
        return seen;
      },
      { ports, files: [text, redirected, ofEnv].map((each) => temporaryFile(each)) },
    );
    assert.deepEqual(outcomes, Array(3).fill([noIssuer, 'hello']).flat());
  });

  /** Whether a connection, the bundle of `env` and a new export each trust `root` through the file. */
  async function usesOf(root, file) {
    const env = { SSL_CERT_FILE: file };
    return [
      (await request(await serve(root.issue()), { env })) === 'hello',
      ...holds((await variablesOf(env)).SSL_CERT_FILE, root),
      ...holds(await exportTo(newFile(), env), root),
    ];
  }

  for (const [place, change] of [
    ['on another machine', "os.hostname = () => 'other';"],
    ['by another user', "os.userInfo = () => ({ username: 'other' });"],
  ]) {
    it(`is the user's own if it was written ${place}`, async () => {
      const script = temporaryFile(`const os = require('os'); ${change}`, 'elsewhere.js');
      const out = await exportTo(newFile(), { NODE_OPTIONS: `-r ${JSON.stringify(script)}` });
      await removeRoot();
      assert.deepEqual(await usesOf(removed, out), [true, true, true]);
    });
  }

  it('by a release, which may have been anywhere, counts for all but the next export', async () => {
    const now = read(await exportTo(newFile()));
    assert.ok(now.includes(rootCertificates[0].split('\n')[1].slice(0, 64)));
    const limited = authority({ permitted: 'corp.test' });
    const below = limited.intermediate();
    const more = [limited, below].map(({ name, pem }) => `# CN=${name}\n${pem}`).join('');
    const file = temporaryFile(now.replace(/^# win-ca-store copy \(.*?\): /gm, '# ') + more);
    await removeRoot();
    assert.deepEqual(await usesOf(removed, file), [true, true, false]);
    const env = { SSL_CERT_FILE: file };
    assert.deepEqual(holds((await variablesOf(env)).PIP_CERT, limited, below), [true, false]);
    assert.match((await cli(['export'], { env })).stderr, /^Left out 3 certificates that only an/);
  });

  it("is not taken for a user's file that has a subject above each of several CAs", async () => {
    await removeRoot();
    assert.deepEqual(await usesOf(removed, temporaryFile(unmarked())), [true, true, true]);
  });

  it("still gives the CAs that it has from the user's file, once it replaces that file", async () => {
    const out = await exportTo(newFile(), { SSL_CERT_FILE: temporaryFile(mine.pem) });
    assert.deepEqual(await usesOf(mine, out), [true, true, false]);
  });

  it('keeps an appended CA, and no removed root, through standard output', async () => {
    const out = await exportTo(newFile());
    fs.appendFileSync(out, mine.pem);
    await removeRoot();
    for (let round = 0; round < 2; round++) {
      const { stdout } = await cli(['export', '--out', '-'], { env: { SSL_CERT_FILE: out } });
      fs.writeFileSync(out, stdout);
      assert.deepEqual(holds(out, removed, staying, mine), [false, true, true]);
    }
  });

  it("is not taken for a user's file that has a similar comment", async () => {
    const env = { SSL_CERT_FILE: temporaryFile(`# CN=${mine.name}\n${mine.pem}`) };
    assert.equal(await request(await serve(mine.issue()), { env }), 'hello');
  });

  it('in NODE_EXTRA_CA_CERTS still serves Node, and no other tool @versions', async () => {
    const out = await exportTo(newFile());
    await removeRoot();
    const site = await serve(removed.issue());
    const own = { NODE_EXTRA_CA_CERTS: out, REQUESTS_CA_BUNDLE: out };
    const env = await variablesOf(own);
    assert.deepEqual(
      [await request(site, { env: own }), await request(site, { env })],
      ['hello', 'hello'],
    );
    for (const name of ['SSL_CERT_FILE', 'REQUESTS_CA_BUNDLE', 'DENO_CERT']) {
      assert.deepEqual(holds(env[name], removed, staying), [false, true]);
    }
  });
});

describe('export --out', () => {
  it('takes - for standard output', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const cwd = temporaryFolder();
    const { stdout } = await cli(['export', '--out', '-'], { cwd });
    assert.deepEqual([stdout.includes(root.pem), fs.readdirSync(cwd)], [true, []]);
  });

  it('says why a path will not do, and writes nothing', async () => {
    const cwd = path.dirname(temporaryFile('', 'file'));
    const cases = [
      [['.'], /\. is a folder\. Name a file/],
      [['certs\\'], /certs\\ is a folder\. Name a file/],
      [['a?b.pem'], /a\?b\.pem cannot be written: the path does not exist or is not valid/],
      [['a?b\\c\\d.pem'], /cannot be written: the path does not exist or is not valid/],
      [['file\\a.pem'], /cannot be written: there is a file where a folder is needed/],
      [['file', '--format=hashed-dir'], /cannot be written: there is a file where a folder/],
    ];
    for (const [args, message] of cases) {
      const { code, stderr } = await cli(['export', '--out', ...args], { cwd });
      assert.match(stderr, message);
      assert.deepEqual([code, fs.readdirSync(cwd)], [1, ['file']]);
    }
  });
});
