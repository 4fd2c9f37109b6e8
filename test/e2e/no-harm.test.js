// The CAs that we add to a context must not break a connection that Node alone makes.
const assert = require('node:assert/strict');
const { authority, fillStores, fixtures, inNode, nodeMajor, reasonsAt } = require('../rig');
const { publish, request, rsaKey, serve, temporaryFile, toPem } = require('../rig');

const inNodesTrust = ({ pem }) => ({ NODE_EXTRA_CA_CERTS: temporaryFile(pem) });
const anyKey = { ciphers: 'DEFAULT:@SECLEVEL=0' };
const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';

describe("a CA entry with the name and key of the server's issuer @versions", () => {
  it('does not hide that issuer if it is constrained to another domain', async () => {
    const root = authority();
    const middle = root.intermediate();
    const constrained = root.intermediate({ ...middle.nameAndKey, permitted: 'other.test' });
    await fillStores({ root: [root], ca: [constrained] });
    const site = await serve([middle.issue(), middle]);
    assert.deepEqual(await reasonsAt([site]), ['hello']);
    assert.deepEqual(await reasonsAt([site], { env: inNodesTrust(root) }), ['hello']);
  });

  it('does not hide it if it has a shorter path length, or the client has a certificate', async () => {
    const root = authority();
    const upper = root.intermediate();
    const lower = upper.intermediate();
    const site = await serve([lower.issue(), lower, upper]);
    const client = authority().issue({ purposes: ['clientAuth'] });
    const options = { cert: client.pem, key: client.keyPem };
    for (const limit of [{ pathLength: 0 }, { permitted: 'other.test' }]) {
      await fillStores({
        root: [root],
        ca: [root.intermediate({ ...upper.nameAndKey, ...limit })],
      });
      assert.deepEqual(await reasonsAt([site], { options, env: inNodesTrust(root) }), ['hello']);
    }
  });

  it('does not get a disallowed issuer accepted by hiding it', async () => {
    const root = authority();
    const upper = root.intermediate();
    const lower = upper.intermediate();
    const ca = [root.intermediate({ ...upper.nameAndKey, pathLength: 0 })];
    await fillStores({ root: [root], ca, disallowed: [lower] });
    const site = await serve([lower.issue(), lower, upper]);
    assert.deepEqual(await reasonsAt([site], { env: inNodesTrust(root) }), ['disallowed']);
  });

  it('does not hide that the issuer is revoked', async () => {
    const root = authority();
    const list = await publish(null);
    const [revoked, good] = [1, 2].map(() => root.intermediate({ crl: list.url }));
    list.body = root.revocationList([revoked]);
    const limits = { permitted: 'other.test', crl: list.url };
    const ca = [revoked, good].map(({ nameAndKey }) =>
      root.intermediate({ ...nameAndKey, ...limits }),
    );
    await fillStores({ root: [root], ca });
    const sites = [];
    for (const middle of [revoked, good]) {
      const crl = (await publish(middle.revocationList())).url;
      sites.push(await serve([middle.issue({ crl }), middle]));
    }
    const setUp = () =>
      process.mainModule.require('win-ca-store').install({ revocation: 'strict' });
    assert.deepEqual(await reasonsAt(sites, { setUp }), ['revoked', 'hello']);
  });

  it('does not hide that the issuer is revoked if the stores refuse that entry', async () => {
    const root = authority();
    const list = await publish(null);
    const middle = root.intermediate({ crl: list.url });
    list.body = root.revocationList([middle]);
    const copy = root.intermediate({ ...middle.nameAndKey, crl: list.url });
    await fillStores({ root: [root], ca: [copy], disallowed: [copy] });
    const crl = (await publish(middle.revocationList())).url;
    const site = await serve([middle.issue({ crl }), middle]);
    assert.equal(await request(site, { install: { revocation: 'strict' } }), 'CERT_REVOKED');
  });

  it('still completes a chain if it is constrained, also where Windows is not asked', async () => {
    const root = authority();
    const middle = root.intermediate({ permitted: 'corp.test' });
    const lower = middle.intermediate();
    await fillStores({ root: [root], ca: [middle, lower] });
    const sites = [];
    for (const servername of ['a.corp.test', 'bank.test'])
      sites.push({ ...(await serve(lower.issue({ hosts: [servername] }))), servername });
    assert.deepEqual(await reasonsAt(sites), ['hello', 'rejected']);
    const env = { WIN_CA_STORE_FILE: temporaryFile(root.pem) };
    assert.deepEqual(await reasonsAt(sites, { env }), ['hello', 'UNSPECIFIED']);
    const crl = [root, middle, lower].map((ca) => toPem(ca.revocationList(), 'X509 CRL'));
    assert.deepEqual(await reasonsAt(sites, { options: { crl } }), ['hello', 'UNSPECIFIED']);
  });
});

describe('a key that only a low security level allows @versions', () => {
  it('is accepted below a constrained intermediate that only CA has', async () => {
    const root = authority();
    const middle = root.intermediate({ permitted: 'corp.test' });
    await fillStores({ root: [root], ca: [middle] });
    const site = await serve(middle.issue({ hosts: ['a.corp.test'], key: rsaKey(1024) }), anyKey);
    const sites = [{ ...site, servername: 'a.corp.test' }];
    assert.deepEqual(await reasonsAt(sites, { options: anyKey }), ['hello']);
  });

  it("is accepted where an entry of CA hides the server's issuer", async () => {
    const [root, other] = [authority(), authority()];
    const middle = root.intermediate();
    const ca = [other.intermediate({ name: middle.name, keyId: middle.keyId })];
    await fillStores({ root: [other], ca });
    const site = await serve([middle.issue({ key: rsaKey(768) }), middle], anyKey);
    const settings = { options: anyKey, env: inNodesTrust(root) };
    assert.deepEqual(await reasonsAt([site], settings), ['hello']);
  });
});

describe('text that OpenSSL does not load as a CA @versions', () => {
  const commentedOut = ({ pem }) => pem.replace(/^(?=.)/gm, '# ');

  it('is not trusted when the chain is verified again as Node alone would', async () => {
    const [old, good, windows] = [authority(), authority(), authority()];
    await fillStores({ root: [windows] });
    // A certificate that names one of Windows' roots as its issuer causes that second verification.
    const site = await serve([old.issue(), authority().issue({ issuer: windows.subject })]);
    const pem = good.pem + commentedOut(old);
    const answers = await inNode(
      async ({ port, pem }, { host, outcome, overSocket }) => {
        const tls = require('node:tls');
        require('win-ca-store');
        const [early, late] = [tls.createSecureContext(), tls.createSecureContext()];
        const connect = (secureContext) =>
          outcome(overSocket(tls.connect({ host, port, secureContext })));
        early.context.addCACert(pem);
        const answers = [await connect(undefined), await connect(early), connect(late)];
        late.context.addCACert(pem);
        return Promise.all(answers);
      },
      { port: site.port, pem },
      { env: inNodesTrust({ pem }) },
    );
    assert.deepEqual(answers, Array(3).fill(noIssuer));
  });

  it('is told from text that it does load, exactly as by Node alone', async () => {
    const [ca, other, windows] = [authority(), authority(), authority()];
    await fillStores({ root: [windows] });
    const site = await serve([ca.issue(), authority().issue({ issuer: windows.subject })]);
    const withLines = ({ pem }, ...change) =>
      pem
        .split('\n')
        .toSpliced(...change)
        .join('\n');
    const texts = {
      'after a block that lacks a line': withLines(other, 3, 1) + ca.pem,
      'with the next block on its last line': ca.pem.trimEnd() + other.pem,
      'with a blank line': withLines(ca, 3, 0, ''),
      'with a comment on its last line': `${ca.pem.trimEnd()} # old\n`,
      'after a byte order mark': `\ufeff${other.pem}\ufeff${ca.pem}`,
      'after a key, with CRLF': (other.keyPem + ca.pem).replaceAll('\n', '\r\n'),
      'after a damaged key': `${other.keyPem.replace(/\n[^-]+/, '\n<redacted>\n')}${ca.pem}`,
      'with a no-break space on its first line': ca.pem.replace('\n', '\u00a0\n'),
      'as a trusted certificate': toPem(ca.der, 'TRUSTED CERTIFICATE'),
    };
    const scenario = async ({ port, texts, load }, { host, outcome, overSocket }) => {
      const tls = require('node:tls');
      if (load) require('win-ca-store');
      const connect = (secureContext) =>
        outcome(overSocket(tls.connect({ host, port, secureContext })));
      const answers = {};
      for (const [name, pem] of Object.entries(texts)) {
        const [early, late] = [tls.createSecureContext(), tls.createSecureContext()];
        early.context.addCACert(pem);
        const both = [await connect(early), connect(late)];
        late.context.addCACert(pem);
        answers[name] = String(await Promise.all(both));
      }
      return answers;
    };
    const alone = await inNode(scenario, { port: site.port, texts });
    assert.deepEqual(await inNode(scenario, { port: site.port, texts, load: true }), alone);
    assert.deepEqual(
      [...new Set(Object.values(alone))],
      [`${noIssuer},${noIssuer}`, 'hello,hello'],
    );
  });

  it('is told from unusual blocks that it does load, so that a disallowed root in one is found', async () => {
    const [bad, good] = [authority(), authority()];
    await fillStores({ disallowed: [bad] });
    // The second certificate keeps the root out of the chain that Node shows.
    const decoy = authority().intermediate({ name: bad.name, keyId: bad.keyId });
    const { port } = await serve([bad.issue(), decoy]);
    const texts = [`${good.pem}\ufeff${bad.pem}`, toPem(bad.der, 'TRUSTED CERTIFICATE')];
    const answers = await inNode(
      ({ port, texts }, { host, outcome, overSocket }) => {
        const tls = require('node:tls');
        require('win-ca-store');
        const connect = (pem) => {
          const secureContext = tls.createSecureContext();
          secureContext.context.addCACert(pem);
          return outcome(overSocket(tls.connect({ host, port, secureContext })));
        };
        return Promise.all(texts.map(connect));
      },
      { port, texts },
    );
    assert.deepEqual(answers, Array(2).fill('ERR_WIN_CA_STORE_DISALLOWED'));
  });

  it('is ignored if it is no text at all, as by Node', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const answer = await inNode(
      ({ port }, { get, outcome }) => {
        require('win-ca-store');
        const secureContext = require('node:tls').createSecureContext();
        secureContext.context.addCACert(undefined);
        return outcome(get(port, { secureContext }));
      },
      await serve(root.issue()),
    );
    assert.equal(answer, 'hello');
  });
});

describe("a weak CA above the client's certificate @versions", () => {
  const designs = {
    root: (root = authority({ key: rsaKey(1024) })) => [root, { root: [root] }],
    intermediate: (root = authority(), weak = root.intermediate({ key: rsaKey(1024) })) => [
      weak,
      { root: [root], ca: [weak] },
    ],
  };
  for (const [kind, design] of Object.entries(designs)) {
    it(`a 1024-bit ${kind} does not keep it from being presented`, async () => {
      const [[issuer, stores], own] = [design(), authority()];
      await fillStores(stores);
      const client = issuer.issue({ purposes: ['clientAuth'] });
      const site = await serve(own.issue(), { requestCert: true, rejectUnauthorized: false });
      const answers = await inNode(
        async ({ port, options }, { get, outcome }) => {
          const { Agent, install } = require('win-ca-store/api');
          const strict = { ...options, ciphers: 'DEFAULT:@SECLEVEL=2' };
          const answers = [await outcome(get(port, { ...strict, agent: new Agent() }))];
          install();
          for (const each of [options, strict]) answers.push(await outcome(get(port, each)));
          return answers;
        },
        { port: site.port, options: { cert: client.pem, key: client.keyPem } },
        { env: inNodesTrust(own) },
      );
      assert.deepEqual(answers, Array(3).fill(client.name));
    });
  }

  it('still vouches for a server at a security level that allows it', async () => {
    const weak = authority({ key: rsaKey(1024) });
    await fillStores({ root: [weak] });
    const client = weak.issue({ purposes: ['clientAuth'] });
    const ciphers = nodeMajor >= 24 ? 'DEFAULT:@SECLEVEL=1' : undefined;
    const options = { cert: client.pem, key: client.keyPem, ciphers };
    assert.equal(await request(await serve(weak.issue()), { options }), 'hello');
  });
});

describe('what a program adds to its context after tls.connect() @versions', () => {
  /** Connects with two contexts that are alike, and then calls `method` on the first. */
  async function withLateCall(site, method, pem, options) {
    return inNode(
      async ({ port, method, pem }, { host, outcome, overSocket }) => {
        const tls = require('node:tls');
        require('win-ca-store');
        const connect = (secureContext) =>
          outcome(overSocket(tls.connect({ host, port, secureContext })));
        const [own, other] = [tls.createSecureContext(), tls.createSecureContext()];
        const answers = [connect(own), connect(other)];
        own.context[method](pem);
        const [first, concurrent] = await Promise.all(answers);
        const [again, later] = [await connect(own), await connect(tls.createSecureContext())];
        return { first, concurrent, again, later };
      },
      { port: site.port, method, pem },
      options,
    );
  }

  for (const mayAskWindows of [true, false]) {
    it(`a root counts for that context and no other, ${mayAskWindows ? 'with' : 'without'} Windows' verdict`, async () => {
      const [root, windows] = [authority(), authority()];
      await fillStores({ root: [windows] });
      const site = await serve(root.issue());
      const env = mayAskWindows ? {} : { WIN_CA_STORE_FILE: temporaryFile(windows.pem) };
      assert.deepEqual(await withLateCall(site, 'addCACert', root.pem, { env }), {
        first: 'hello',
        concurrent: 'CERT_UNTRUSTED',
        again: 'hello',
        later: noIssuer,
      });
      assert.equal(site.requests, 2);
    });
  }

  it('a revocation list counts', async () => {
    const root = authority();
    const leaf = root.issue();
    await fillStores({ root: [root] });
    const crl = toPem(root.revocationList([leaf]), 'X509 CRL');
    const { first, again, later } = await withLateCall(await serve(leaf), 'addCRL', crl);
    assert.deepEqual([first, again, later], ['CERT_REVOKED', 'CERT_REVOKED', 'hello']);
  });

  it('a revocation list does not fail another connection that is in its handshake', async () => {
    const [root, other] = [authority(), authority()];
    const crl = toPem(other.revocationList(), 'X509 CRL');
    const expected = { first: 'UNABLE_TO_GET_CRL', concurrent: 'hello' };
    const site = await serve(root.issue());
    for (const [stores, env] of [
      [[root], {}],
      [[other], inNodesTrust(root)],
    ]) {
      await fillStores({ root: stores });
      const { first, concurrent } = await withLateCall(site, 'addCRL', crl, { env });
      assert.deepEqual({ first, concurrent }, expected);
    }
  });

  for (const order of ['before', 'after']) {
    it(`@vscode/proxy-agent, loaded ${order}, keeps its own roots beside Windows'`, async () => {
      const [own, windows] = [authority(), authority()];
      await fillStores({ root: [windows] });
      const sites = await Promise.all(
        [own, own, windows, authority()].map((ca) => serve(ca.issue())),
      );
      const answers = await inNode(
        ({ folder, order, pem, sites }, { get, outcome }) => {
          const tls = require('node:tls');
          if (order === 'after') require('win-ca-store');
          const { createTlsPatch, LogLevel } = require(
            `${folder}/node_modules/@vscode/proxy-agent`,
          );
          const settings = {
            addCertificatesV2: () => true,
            loadAdditionalCertificates: async () => [pem],
            loadSystemCertificatesFromNode: () => false,
            getLogLevel: () => LogLevel.Off,
            log: { trace() {}, error() {} },
          };
          Object.assign(tls, createTlsPatch(settings, { ...tls }));
          require('win-ca-store');
          return Promise.all(sites.map(({ port }) => outcome(get(port))));
        },
        { folder: fixtures.proxyAgent, order, pem: own.pem, sites },
      );
      assert.deepEqual(answers, ['hello', 'hello', 'hello', noIssuer]);
    });
  }
});
