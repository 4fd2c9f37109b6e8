// What the My store and its keys can be like in a company: names, archives, old keys and old issuers.
const assert = require('node:assert/strict');
const { constants } = require('node:crypto');
const fs = require('node:fs');
const rig = require('../rig');
const { cngFlags, createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');
const { retired, retiredFlags } = require('../rig/retired');

const { authority, fillStores, inDays, inNode, nodeMajor, serve, temporaryFile, underWine } = rig;

/** For each query, the thumbprint that it finds or its error, and then the warnings. */
async function find(queries, { sleep, warnings }) {
  const { X509Certificate } = require('node:crypto');
  const results = [];
  for (const query of queries) {
    const found = require('win-ca-store/api').getClientCertificate(query);
    results.push(
      await found.then(
        ({ cert }) => new X509Certificate(cert).fingerprint.replaceAll(':', ''),
        ({ code, message }) => `${code} ${message}`,
      ),
    );
  }
  await sleep(0);
  return [...results, ...warnings.map(({ code }) => code)];
}

/** For each attempt, the server's answer or the error. */
async function logIn(attempts, { get }) {
  const results = [];
  for (const { subject, port, ...more } of attempts) {
    const answer = require('win-ca-store')
      .getClientCertificate({ subject })
      .then((options) => get(port, { ...options, ...more }));
    results.push(await answer.catch(({ code, message }) => `${code} ${message}`));
  }
  return results;
}

describe('the My store', () => {
  let root, legacy, cng;

  before(async () => {
    root = authority();
    [legacy, cng] = [await createKey('legacy'), await createKey('RSA')];
  });
  beforeEach(() => fillStores({ root: [root] }));
  after(removeKeysAndCertificates);

  const withKeys = (scenario, input, env) => inNode(scenario, input, { flags: cngFlags, env });
  const serveMutual = (options) =>
    serve(root.issue(), { requestCert: true, ca: root.pem, ...options });

  it("is searched by a friendly name, Windows' spelling and a template, and warns once of two", async () => {
    const subject = rig.distinguishedName({ '2.5.4.10': 'Ríos, S.L.' }, { '2.5.4.3': 'Ana' });
    const [user, hello] = ['User', '1.3.6.1.4.1.311.21.8.7'].map((name, index) =>
      legacy.certify(root, {
        subject,
        extensions: [rig.template(name)],
        notBefore: inDays(index - 5),
      }),
    );
    const machine = legacy.certify(root, { name: 'PC7' });
    await fillMy([user, hello], [rig.withProperties(machine, { friendlyName: 'Büro' })]);
    const ana = { subject: 'CN=Ana, O="Ríos, S.L."' };
    const queries = [
      { subject: 'büro', location: 'LocalMachine' },
      { ...ana, template: 'User' },
      ana,
      ana,
    ];
    assert.deepEqual(await inNode(find, queries), [
      ...[machine, user, hello, hello].map(({ thumbprint }) => thumbprint),
      'ERR_WIN_CA_STORE_AMBIGUOUS_CERTIFICATE',
    ]);
  });

  it('has an archived certificate keep a query from another account', async () => {
    const own = retired(legacy.certify(root, { name: 'jdoe' }), { archived: Buffer.alloc(0) });
    const admin = legacy.certify(root, { name: 'jdoe-admin' });
    await fillMy([own, admin]);
    const queries = [{ subject: 'jdoe' }, { issuer: root.name }];
    const [error, other] = await inNode(find, queries, { flags: retiredFlags });
    assert.match(error, /^ERR_WIN_CA_STORE_NO_CLIENT_CERTIFICATE [^]*"CN=jdoe".*It is archived/);
    assert.equal(other, admin.thumbprint);
  });

  it("lists a certificate that is both the user's and the machine's twice", async () => {
    const both = legacy.certify(root, { extensions: [rig.template('Machine')] });
    const server = legacy.certify(root, { purposes: ['serverAuth'] });
    await fillMy([both], [both, server]);
    const entries = await withKeys(() =>
      require('win-ca-store/api').listCertificates({ stores: ['my'] }),
    );
    const rowsOf = (certificate) =>
      entries
        .filter(({ thumbprint }) => thumbprint === certificate.thumbprint)
        .map((each) => [each.location, each.usableAsClient, each.usableAsServer, each.template]);
    assert.deepEqual(rowsOf(both), [
      ['currentUser', true, false, 'Machine'],
      ['localMachine', true, false, 'Machine'],
    ]);
    assert.deepEqual(rowsOf(server), [['localMachine', false, true, undefined]]);
  });

  it('is read once for 200 calls at once, and again for a call during that read', async function () {
    if (!underWine) this.skip(); // The tests' addon counts the reads.
    await fillMy([legacy.certify(root, { name: 'Busy' })]);
    const file = temporaryFile('');
    const counts = await withKeys(
      async (file) => {
        const call = () => require('win-ca-store/api').getClientCertificate({ subject: 'Busy' });
        const many = () => Promise.all(Array.from({ length: 200 }, call));
        const reads = () => require('node:fs').statSync(file).size;
        const keys = new Set((await many()).map(({ key }) => key));
        const first = reads();
        const early = call();
        await require('node:timers/promises').setImmediate();
        await Promise.all([early, many()]);
        return [keys.size, first, reads() - first];
      },
      file,
      { WIN_CA_STORE_TEST_MY_OPENINGS: file },
    );
    assert.deepEqual(counts, [1, 1, 2]);
  });

  it("gives a prompt the console's window, unless the key's provider takes none", async function () {
    if (!underWine) this.skip(); // The tests' addon records how keys are opened.
    const users = [legacy, cng].map((key) => key.certify(root));
    await fillMy(users);
    const thumbprints = users.map(({ thumbprint }) => thumbprint);
    const queries = thumbprints.map((thumbprint) => ({ thumbprint }));
    for (const [fault, openings] of [
      ['console', 'wsw'],
      ['takes-no-window', 'wpswp'],
    ]) {
      const file = temporaryFile('');
      const env = { WIN_CA_STORE_TEST_KEY_FAULT: fault, WIN_CA_STORE_TEST_KEY_OPENINGS: file };
      assert.deepEqual(await withKeys(find, queries, env), thumbprints);
      assert.equal(fs.readFileSync(file, 'latin1'), openings);
    }
  });

  it('does not prompt again after a cancelled prompt, or a wrong or blocked PIN', async function () {
    if (!underWine) this.skip(); // Only the tests' addon can cause these at will.
    const users = [];
    for (const error of [0x80090036, 0x8010006e, 0x8010006b, 0x8010006c]) {
      const key = await createKey('P-256');
      fs.writeFileSync(key.name, Uint32Array.of(error));
      users.push(key.certify(root));
    }
    await fillMy(users);
    const file = temporaryFile('');
    const env = { WIN_CA_STORE_TEST_KEY_FAULT: 'console', WIN_CA_STORE_TEST_KEY_OPENINGS: file };
    const errors = await withKeys(
      find,
      users.map(({ thumbprint }) => ({ thumbprint })),
      env,
    );
    for (const error of errors) assert.match(error, /KEY_UNAVAILABLE .*\(0x80[01]\w{5}\)/);
    assert.equal(fs.readFileSync(file, 'latin1'), 'wwww');
  });

  it('logs in with a key that signs PSS with SHA-256 only, where SHA-512 is preferred @versions', async function () {
    if (!underWine) this.skip(); // Only the tests' addon can cause that at will.
    await fillMy([cng.certify(root, { name: 'Card' })]);
    const sigalgs = 'rsa_pss_rsae_sha512:rsa_pss_rsae_sha384:rsa_pss_rsae_sha256';
    const attempts = [];
    for (const maxVersion of ['TLSv1.3', 'TLSv1.2']) {
      attempts.push({ subject: 'Card', port: (await serveMutual({ sigalgs, maxVersion })).port });
    }
    const env = { WIN_CA_STORE_TEST_KEY_FAULT: 'pss-sha256-only' };
    assert.deepEqual(await withKeys(logIn, attempts, env), ['Card', 'Card']);
  });

  it('logs in where the issuer is signed with SHA-1 or has a short key, and sends it if Node can @versions', async () => {
    const issuers = { 'SHA-1': { digest: 'sha1' }, Short: { key: rig.rsaKey(1024) } };
    const [users, attempts] = [[], []];
    for (const [subject, options] of Object.entries(issuers)) {
      const issuer = (issuers[subject] = root.intermediate(options));
      users.push(legacy.certify(issuer, { name: subject }));
      attempts.push({ subject, port: (await serveMutual({ ca: [root.pem, issuer.pem] })).port });
      const isSent = subject === 'SHA-1' ? nodeMajor > 20 : nodeMajor < 24;
      if (isSent) attempts.push({ subject, port: (await serveMutual()).port });
    }
    await Promise.all([fillStores({ root: [root], ca: Object.values(issuers) }), fillMy(users)]);
    assert.deepEqual(
      await inNode(logIn, attempts),
      attempts.map(({ subject }) => subject),
    );
  });

  it('has a key of 1024 bits reissued where Node refuses it @versions', async () => {
    await fillMy([(await createKey('legacy', 1024)).certify(root, { name: 'Short' })]);
    const attempts = [{ subject: 'Short', port: (await serveMutual()).port }];
    const [result] = await inNode(logIn, attempts);
    const refused = /^ERR_WIN_CA_STORE_KEY_UNAVAILABLE .*"CN=Short".*1024 bits.*reissued/;
    assert.match(result, nodeMajor >= 24 ? refused : /^Short$/);
    const flags = ['--tls-cipher-list=DEFAULT:@SECLEVEL=1'];
    assert.deepEqual(await inNode(logIn, attempts, { flags }), ['Short']);
  });

  for (const type of [1, 12]) {
    it(`has a key in a provider of type ${type}, which lacks SHA-2, work or be imported again`, async () => {
      await fillMy([(await createKey(`legacy-${type}`)).certify(root, { name: 'Old key' })]);
      const [result] = await inNode(logIn, [
        { subject: 'Old key', port: (await serveMutual()).port },
      ]);
      // Real Windows opens such a key through CNG, which has SHA-2.
      const refused = /^ERR_WIN_CA_STORE_KEY_UNAVAILABLE .*0x80090008.*SHA-2.*reissued.*import/;
      assert.match(result, underWine ? refused : /^Old key$/);
    });
  }

  it('logs in to a server that asks only after the request, as IIS does, under TLS 1.2 @versions', async () => {
    await fillMy([cng.certify(root, { name: 'Late' })]);
    // A renegotiation that resumed the session would ask for nothing.
    const secureOptions = constants.SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION;
    const options = { ...rig.identity(root.issue()), ca: root.pem, secureOptions };
    const server = require('node:https').createServer(options, ({ socket }, response) => {
      // TLS 1.3 has no renegotiation, and Node does not offer what replaces it.
      if (socket.getProtocol() === 'TLSv1.3') return response.end('cannot ask');
      socket.renegotiate({ requestCert: true }, () =>
        response.end(socket.authorizationError ?? socket.getPeerCertificate().subject.CN),
      );
    });
    const attempt = { subject: 'Late', port: await rig.listen(server) };
    const results = await withKeys(logIn, [attempt, { ...attempt, maxVersion: 'TLSv1.2' }]);
    assert.deepEqual(results, ['cannot ask', 'Late']);
  });
});
