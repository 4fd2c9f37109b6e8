const assert = require('node:assert/strict');
const { authority, fillStores, inNode, p7b, publish, request, serve, sst } = require('../rig');
const { temporaryFile, toPem, withProperties } = require('../rig');
const { doctor } = require('../rig/doctor');
const { marked, marks, unusableFiles, wholeForms } = require('../rig/file-forms');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const badFile = 'ERR_WIN_CA_STORE_BAD_FILE';

/** Tries the sites, and reports the warnings and what an explicit call gives. */
function survey(env, ...sites) {
  return inNode(
    async (sites, { get, outcome, warnings }) => {
      const { getCACertificates } = require('win-ca-store');
      const answers = [];
      for (const { port } of sites) answers.push(await outcome(get(port)));
      return {
        answers,
        warnings,
        system: await outcome((async () => getCACertificates('system'))()),
      };
    },
    sites,
    { env },
  );
}

describe('certificate files on Windows', () => {
  let windows;
  before(() => (windows = authority()));
  beforeEach(() => fillStores({ root: [windows] }));

  const forms = {
    'UTF-16': wholeForms['UTF-16'],
    DER: wholeForms['DER files joined by copy /b'],
    '.p7b': (...roots) => p7b(roots),
    '.p7b as PEM': (...roots) => toPem(p7b(roots), 'PKCS7'),
    '.p7b as certutil -encode writes it': (...roots) => toPem(p7b(roots)),
    '.sst': (...roots) => sst(roots),
  };
  for (const [form, write] of Object.entries(forms)) {
    it(`WIN_CA_STORE_FILE in ${form} stands in for Windows' roots`, async () => {
      const roots = [authority(), authority()];
      const env = { WIN_CA_STORE_FILE: temporaryFile(write(...roots)) };
      const { answers, warnings, system } = await survey(
        env,
        await serve(roots[1].issue()),
        await serve(windows.issue()),
      );
      assert.deepEqual([answers, warnings], [['hello', noIssuer], []]);
      assert.deepEqual(system.sort(), roots.map(({ pem }) => pem).sort());
    });
  }

  it('honours the purposes in an .sst file, and loses no entry to a broken one', async () => {
    const [before, limited, after] = [authority(), authority(), authority()];
    const broken = { der: authority().der.subarray(0, 100) };
    const file = sst([
      before,
      withProperties(limited, { purposes: ['codeSigning'] }),
      broken,
      after,
    ]);
    const { system, warnings } = await survey({ WIN_CA_STORE_FILE: temporaryFile(file) });
    assert.deepEqual(system.sort(), [before.pem, after.pem].sort());
    assert.match(warnings[0].message, /read in part: block 1 is a damaged \.sst file/);
  });

  it("honours OpenSSL's trust settings", async () => {
    const [trusted, rejected] = [authority(), authority()];
    const file = marked(trusted, marks.trustsServers) + marked(rejected, marks.rejectsServers);
    const { answers, warnings, system } = await survey(
      { WIN_CA_STORE_FILE: temporaryFile(file) },
      await serve(trusted.issue()),
      await serve(rejected.issue()),
    );
    assert.deepEqual([answers, warnings, system], [['hello', noIssuer], [], [trusted.pem]]);
  });

  it('refuses an intermediate that is marked as rejected, though the server sends it', async () => {
    const root = authority();
    const [good, rejected] = [root.intermediate(), root.intermediate({ name: 'Rejected' })];
    const file = marked(root, marks.trustsServers) + marked(rejected, marks.rejectsServers);
    const env = { SSL_CERT_FILE: temporaryFile(file) };
    const sites = [await serve([good.issue(), good]), await serve([rejected.issue(), rejected])];
    assert.deepEqual((await survey(env, ...sites)).answers, [
      'hello',
      'ERR_WIN_CA_STORE_DISALLOWED',
    ]);
    assert.match((await doctor(sites[1], env)).cause, /^"Rejected" is marked .* SSL_CERT_FILE/);
  });

  it("SSL_CERT_FILE is trusted as well, and is no part of 'system'", async () => {
    const root = authority();
    const { answers, system } = await survey(
      { SSL_CERT_FILE: temporaryFile(root.der) },
      await serve(root.issue()),
      await serve(windows.issue()),
    );
    assert.deepEqual(
      [answers, system.includes(root.pem), system.includes(windows.pem)],
      [['hello', 'hello'], false, true],
    );
  });

  for (const variable of ['WIN_CA_STORE_FILE', 'SSL_CERT_FILE']) {
    it(`what is disallowed stays refused under ${variable}`, async () => {
      const [root, banned] = [authority(), authority()];
      const middle = root.intermediate();
      await fillStores({ disallowed: [banned, middle] });
      const env = { [variable]: temporaryFile(root.pem + banned.pem) };
      const sites = [
        await serve(root.issue()),
        await serve(banned.issue()),
        await serve([middle.issue(), middle]),
      ];
      assert.deepEqual((await survey(env, ...sites)).answers, [
        'hello',
        noIssuer,
        'ERR_WIN_CA_STORE_DISALLOWED',
      ]);
    });
  }

  it('Windows is not asked about a connection under WIN_CA_STORE_FILE, and verify() uses the file', async () => {
    const [own, middle] = [authority(), windows.intermediate()];
    const aia = await publish(middle.der);
    const env = { WIN_CA_STORE_FILE: temporaryFile(own.pem) };
    assert.deepEqual(
      [await request(await serve(middle.issue({ aia: aia.url })), { env }), aia.hits],
      [noIssuer, 0],
    );
    const verdicts = await inNode(
      (leaves) => Promise.all(leaves.map((pem) => require('win-ca-store').verify([pem]))),
      [own.issue().pem, windows.issue().pem],
      { env },
    );
    assert.deepEqual(
      verdicts.map(({ reason }) => reason),
      [undefined, 'issuer-missing'],
    );
    assert.equal(
      await request(await serve(own.issue()), { env, install: { revocation: 'strict' } }),
      'UNABLE_TO_GET_CRL',
    );
  });

  const unusable = {
    'a private key': unusableFiles['a private key'],
    'half a .p7b': [() => p7b([authority()]).subarray(0, 200), /damaged \.p7b/],
  };
  for (const [kind, [write, cause]] of Object.entries(unusable)) {
    it(`WIN_CA_STORE_FILE that is ${kind} never falls back to the store`, async () => {
      const site = await serve(windows.issue());
      const { answers, warnings, system } = await survey(
        { WIN_CA_STORE_FILE: temporaryFile(write()) },
        site,
        site,
      );
      assert.deepEqual(
        [answers, warnings.map(({ code }) => code), system],
        [[noIssuer, noIssuer], [badFile], badFile],
      );
      assert.match(warnings[0].message, cause);
    });
  }

  it('an unusable SSL_CERT_FILE costs one warning', async () => {
    const { answers, warnings } = await survey(
      { SSL_CERT_FILE: 'C:\\gone.pem' },
      await serve(windows.issue()),
    );
    assert.deepEqual([answers, warnings.map(({ code }) => code)], [['hello'], [badFile]]);
  });
});
