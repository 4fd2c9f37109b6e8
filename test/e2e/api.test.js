// The functions that the package exports, as docs/api.md describes them.
const assert = require('node:assert/strict');
const tls = require('node:tls');
const { authority, expired, fillStores, inNode, node, oids, publish, request } = require('../rig');
const { behindAia } = require('../rig');
const { selfSigned, serve, serveProxy, storeExists, nodeMajor, withProperties } = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const call = (name, ...args) =>
  inNode(({ name, args }) => require('win-ca-store/api')[name](...args), { name, args });

describe('getCACertificates', () => {
  it("gives Windows' roots and then its intermediates, once each, and Node's own by default", async () => {
    const root = authority();
    const middle = root.intermediate();
    const [rootInCa, disallowed] = [authority(), root.intermediate()];
    await fillStores({
      root: [root],
      machineRoot: [root],
      ca: [middle, rootInCa, disallowed],
      disallowed: [disallowed],
    });
    const ours = [root, middle, rootInCa, disallowed].map(({ pem }) => pem);
    const [system, all] = [
      await call('getCACertificates', 'system'),
      await call('getCACertificates'),
    ];
    assert.deepEqual(
      system.filter((pem) => ours.includes(pem)),
      [root.pem, middle.pem],
    );
    assert.deepEqual(
      all.filter((pem) => ours.includes(pem)),
      [root.pem, middle.pem],
    );
    assert.ok(all.length >= tls.rootCertificates.length + 2);
    assert.equal(new Set(all).size, all.length);
    for (const pem of all)
      assert.match(pem, /^-----BEGIN CERTIFICATE-----\n[\w+/=\n]+\n-----END CERTIFICATE-----\n$/);
  });

  it('answers for the purpose that is asked', async () => {
    const root = authority();
    await fillStores({ root: [withProperties(root, { purposes: ['clientAuth', 'codeSigning'] })] });
    const has = async (purpose) =>
      (await call('getCACertificates', 'system', { purpose })).includes(root.pem);
    assert.deepEqual(
      [await has('serverAuth'), await has('clientAuth'), await has(oids.codeSigning)],
      [false, true, true],
    );
  });

  it('reads the stores once, returns a copy that the caller may change, and is renewed by refresh()', async () => {
    const root = authority();
    await fillStores({});
    const seen = await inNode(
      async ({ pem }, { ask }) => {
        let reads = 0;
        process.stderr.write = (line) => (reads += /from Root in currentUser\s/.test(line));
        const { getCACertificates, refresh } = require('win-ca-store');
        const readsOnLoad = reads;
        getCACertificates('system').push(pem);
        const before = [getCACertificates('system').includes(pem), readsOnLoad, reads];
        await ask('add');
        await refresh();
        return [...before, getCACertificates('system').includes(pem)];
      },
      { pem: root.pem },
      { actions: { add: () => fillStores({ root: [root] }) }, env: { NODE_DEBUG: 'win-ca-store' } },
    );
    assert.deepEqual(seen, [false, 0, 1, true]);
  });
});

describe('listCertificates', () => {
  it('describes an entry', async () => {
    const root = authority({
      name: 'Société 日本',
      purposes: ['serverAuth', 'codeSigning', 'clientAuth'],
    });
    const properties = { friendlyName: 'Räksmörgås 😀', purposes: ['serverAuth', 'codeSigning'] };
    await fillStores({ machineRoot: [withProperties(root, properties)] });
    assert.deepEqual(
      (await call('listCertificates')).filter(({ pem }) => pem === root.pem),
      [
        {
          pem: root.pem,
          thumbprint: root.thumbprint,
          subject: 'CN=Société 日本',
          issuer: 'CN=Société 日本',
          friendlyName: 'Räksmörgås 😀',
          hasPrivateKey: false,
          notBefore: root.validity.notBefore.toISOString(),
          notAfter: root.validity.notAfter.toISOString(),
          purposes: ['serverAuth', oids.codeSigning],
          store: 'Root',
          location: 'localMachine',
          trusted: true,
        },
      ],
    );
  });

  it('gives each entry its store, location and reason, and filters by store and location', async () => {
    const made = {
      old: authority(expired),
      rootInCa: authority(),
      disallowed: authority(),
      person: selfSigned(),
    };
    made.orphan = authority().intermediate();
    const { old, rootInCa, disallowed, person, orphan } = made;
    await fillStores({
      machinePolicyRoot: [old],
      ca: [rootInCa],
      machineCa: [orphan, rootInCa],
      disallowed: [disallowed],
      userPeople: [person],
      custom: [old],
    });
    const rows = async (options) =>
      (await call('listCertificates', options))
        .map((entry) => [Object.keys(made).find((name) => made[name].pem === entry.pem), entry])
        .filter(([name]) => name)
        .map(
          ([name, { store, location, trusted, reason }]) =>
            `${name} ${store} ${location} ${trusted} ${reason}`,
        )
        .sort();
    assert.deepEqual(await rows({}), [
      'disallowed Disallowed currentUser false disallowed',
      'old Root localMachinePolicy false expired',
      'orphan CA localMachine false no-trusted-root',
      'person TrustedPeople currentUser false not-machine-wide',
      'rootInCa CA currentUser false not-in-root-store',
      'rootInCa CA localMachine false not-in-root-store',
    ]);
    assert.deepEqual(await rows({ stores: ['ca'], locations: ['currentUser'] }), [
      'rootInCa CA currentUser false not-in-root-store',
    ]);
    assert.deepEqual(await rows({ stores: ['WinCaStoreTest'] }), [
      'old WinCaStoreTest currentUser false expired',
    ]);
  });

  it('reports a mistyped store, creates none, and lists the others', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const { listed, warnings } = await inNode((input, { warnings }) => {
      const listed = require('win-ca-store/api').listCertificates({
        stores: ['Rooot', 'Root', 'My'],
      });
      return { listed, warnings };
    });
    assert.ok(listed.some(({ pem }) => pem === root.pem));
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ['ERR_WIN_CA_STORE_NO_SUCH_STORE'],
    );
    assert.deepEqual([await storeExists('Rooot'), await storeExists('Root')], [false, true]);
  });
});

describe('loading and installing', () => {
  let root;
  before(() => fillStores({ root: [(root = authority())] }));

  it('installs nothing under WIN_CA_STORE=off, until install() is called', async () => {
    const site = await serve(root.issue());
    const env = { WIN_CA_STORE: 'off' };
    assert.deepEqual(
      [await request(site, { env }), await request(site, { env, install: {} })],
      [noIssuer, 'hello'],
    );
  });

  it('has no side effect through win-ca-store/api, which shares its state', async () => {
    const seen = await inNode(
      async ({ port }, { get, outcome }) => {
        const api = require('win-ca-store/api');
        const before = await outcome(get(port));
        const main = require('win-ca-store');
        const during = await outcome(get(port));
        api.uninstall();
        return [
          before,
          during,
          await outcome(get(port)),
          Object.keys(api).every((name) => main[name] === api[name]),
        ];
      },
      await serve(root.issue()),
    );
    assert.deepEqual(seen, [noIssuer, 'hello', noIssuer, true]);
  });

  it('is idempotent, restores what it wrapped, and can be installed again', async () => {
    const seen = await inNode(
      async ({ port }, { get, outcome }) => {
        const tls = require('node:tls');
        const { _init } = tls.TLSSocket.prototype;
        const { getCACertificates } = tls;
        const { install, uninstall } = require('win-ca-store');
        uninstall();
        const isPristine = tls.TLSSocket.prototype._init === _init;
        install();
        install();
        const installed = await outcome(get(port));
        uninstall();
        uninstall();
        const restored = [
          isPristine,
          tls.getCACertificates === getCACertificates,
          await outcome(get(port)),
        ];
        install();
        return [installed, ...restored, await outcome(get(port))];
      },
      await serve(root.issue()),
    );
    assert.deepEqual(seen, ['hello', true, true, noIssuer, 'hello']);
  });

  it('keeps the options of an earlier install() when it is loaded', async () => {
    const code = await inNode(
      ({ port }, { get, outcome }) => {
        require('win-ca-store/api').install({ revocation: 'strict' });
        require('win-ca-store');
        return outcome(get(port));
      },
      await serve(root.issue()),
    );
    assert.equal(code, 'UNABLE_TO_GET_CRL');
  });

  it('logs what it read, skipped and decided under NODE_DEBUG', async () => {
    const old = authority(expired);
    await fillStores({ root: [root, old] });
    const { port } = await serve(root.issue());
    const { stderr } = await node(['examples/request.js', `https://127.0.0.1:${port}`], {
      env: { NODE_DEBUG: 'win-ca-store' },
    });
    for (const line of [
      /read \d+ from Root/,
      new RegExp(`skipped ${old.thumbprint} in Root: expired`),
      /connection accepted/,
    ]) {
      assert.match(stderr, line);
    }
  });
});

describe('verify', () => {
  let root;
  before(() => fillStores({ root: [(root = authority())] }));

  it('gives the chain that Windows built, from PEM or DER', async () => {
    const middle = root.intermediate();
    const leaf = middle.issue({ aia: (await publish(middle.der)).url });
    const verdicts = await inNode(
      ({ leaf, middle }) => {
        const { verify } = require('win-ca-store/api');
        const der = new Uint8Array(new (require('node:crypto').X509Certificate)(leaf).raw);
        return Promise.all([
          verify([leaf], { hostname: 'localhost' }),
          verify([der]),
          verify([leaf + middle], { network: false }),
        ]);
      },
      { leaf: leaf.pem, middle: middle.pem },
    );
    assert.deepEqual(
      verdicts,
      Array(3).fill({ trusted: true, chain: [leaf.pem, middle.pem, root.pem] }),
    );
  });

  it('names the fault and the certificate at fault', async () => {
    const [unknownRoot, old, good] = [authority(), root.intermediate(expired), root.issue()];
    const table = [
      [[unknownRoot.issue(), unknownRoot], {}, 'CERT_UNTRUSTED', unknownRoot],
      [[old.issue(), old], {}, 'CERT_HAS_EXPIRED', old],
      [[good], { hostname: 'other.test' }, 'ERR_TLS_CERT_ALTNAME_INVALID', good],
      [[good], { revocation: 'strict' }, 'UNABLE_TO_GET_CRL', undefined],
    ];
    for (const [chain, options, code, culprit] of table) {
      const verdict = await call(
        'verify',
        chain.map(({ pem }) => pem),
        options,
      );
      assert.deepEqual([verdict.trusted, verdict.code], [false, code]);
      if (culprit)
        assert.ok(verdict.certificate === culprit.pem && verdict.message.includes(culprit.name));
    }
  });

  it("trusts a self-signed server of the machine's Trusted People", async () => {
    const person = selfSigned();
    await fillStores({ root: [root], machinePeople: [person] });
    assert.deepEqual(await call('verify', [person.pem]), { trusted: true, chain: [person.pem] });
  });

  it('ends at its timeout, or when it is aborted', async () => {
    const leaf = root.intermediate().issue({ aia: (await publish()).url });
    const seen = await inNode(
      async ({ pem }) => {
        const { verify } = require('win-ca-store/api');
        const aborted = (signal) =>
          verify([pem], { signal, timeout: 600_000 }).catch(({ name }) => name);
        return [
          (await verify([pem], { timeout: 300 })).trusted,
          await aborted(AbortSignal.timeout(100)),
          await aborted(AbortSignal.abort()),
        ];
      },
      { pem: leaf.pem },
    );
    assert.deepEqual(seen, [false, 'TimeoutError', 'AbortError']);
  });
});

describe('connect and Agent @versions', () => {
  let root;
  before(() => fillStores({ root: [(root = authority())] }));

  for (const entry of ['win-ca-store/api', 'win-ca-store']) {
    it(`give Windows' trust, and take their own options (${entry})`, async () => {
      const ports = [];
      for (const leaf of [
        root.issue(),
        (await behindAia(root)).leaf,
        (await behindAia(root)).leaf,
        authority().issue(),
      ])
        ports.push((await serve(leaf)).port);
      const seen = await inNode(
        async ({ ports, entry }, { get, host, outcome, overSocket }) => {
          const { Agent, connect } = require(entry);
          const both = async (port, options) => [
            await outcome(overSocket(connect(port, host, options))),
            await outcome(get(port, { agent: new Agent(options) })),
          ];
          return [
            await both(ports[0]),
            await both(ports[1]),
            await both(ports[2], { network: false }),
            await both(ports[3]),
            await both(ports[0], { ca: require('node:tls').rootCertificates[0] }),
            [await outcome(get(ports[0]))],
          ].map((pair) => [...new Set(pair)].join());
        },
        { ports, entry },
      );
      assert.deepEqual(seen, [
        'hello',
        'hello',
        noIssuer,
        noIssuer,
        noIssuer,
        entry.endsWith('api') ? noIssuer : 'hello',
      ]);
    });
  }

  it("work through Node's own proxy support, and refuse a disallowed server there", async function () {
    if (nodeMajor < 24) this.skip();
    const [good, disallowed] = [root.issue(), root.issue()];
    await fillStores({ root: [root], disallowed: [disallowed] });
    const [proxy, ...sites] = [await serveProxy(), await serve(good), await serve(disallowed)];
    const seen = await inNode(
      async ({ proxy, sites }, { get, outcome }) => {
        const agent = new (require('win-ca-store/api').Agent)({
          proxyEnv: { HTTPS_PROXY: `http://127.0.0.1:${proxy.port}` },
        });
        return [
          await outcome(get(sites[0].port, { agent })),
          await outcome(get(sites[1].port, { agent })),
        ];
      },
      { proxy, sites },
    );
    assert.deepEqual(
      [seen, proxy.tunnels.length, sites[1].requests],
      [['hello', 'ERR_WIN_CA_STORE_DISALLOWED'], 2, 0],
    );
  });
});

describe("the options and errors of this package's Agent and connect @versions", () => {
  it('warn of a misspelt option, and leave other unknown options to Node', async () => {
    const warnings = await inNode((_, { warnings }) => {
      const { Agent, connect } = require('win-ca-store/api');
      new Agent({ revokation: 'strict', revocation: 'off', keepAlive: true, framework: 'any' });
      connect({ port: 1, host: 'localhost', lookup() {}, verdicttimeout: 5 }).destroy();
      return warnings;
    });
    const warning = (given, meant) => ({
      code: 'ERR_WIN_CA_STORE_UNKNOWN_OPTION',
      message: `The option "${given}" is unknown and has no effect. Did you mean "${meant}"?`,
    });
    assert.deepEqual(warnings, [
      warning('revokation', 'revocation'),
      warning('verdicttimeout', 'verdictTimeout'),
    ]);
  });

  it("give Node's own error, with Node's fields, for a certificate of another host", async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const site = await serve(root.issue({ hosts: ['other.test'] }));
    const fields = await inNode(async ({ port }, { get }) => {
      const { Agent } = require('win-ca-store/api');
      const error = await get(port, { agent: new Agent() }).catch((error) => error);
      return [error.code, error.host, error.cert.subjectaltname, 'windowsReason' in error];
    }, site);
    assert.deepEqual(fields, [
      'ERR_TLS_CERT_ALTNAME_INVALID',
      '127.0.0.1',
      'DNS:other.test',
      false,
    ]);
  });
});
