// Processes that are not a plain node.exe with one copy of the package.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { authority, copyPackage, fillStores, inNode, nodeMajor, projectRoot } = require('../rig');
const { publish, request, serve, temporaryFile, temporaryFolder } = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const disallowed = 'ERR_WIN_CA_STORE_DISALLOWED';
const noVerdicts = 'ERR_WIN_CA_STORE_NO_VERDICTS';
// What probe() gets from its four servers, at each level of support.
const withFallback = ['hello', 'hello', disallowed, noIssuer];
const withoutFallback = ['hello', noIssuer, disallowed, noIssuer];
const nodeAlone = [noIssuer, noIssuer, 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY', noIssuer];

describe('unusual hosts @versions', () => {
  let root, sites;
  beforeEach(async () => {
    root = authority();
    const [fetched, disallowedIssuer] = [root.intermediate(), root.intermediate()];
    await fillStores({ root: [root], disallowed: [disallowedIssuer] });
    const aia = (await publish(fetched.der)).url;
    sites = [
      await serve(root.issue()),
      await serve(fetched.issue({ aia })),
      await serve([disallowedIssuer.issue(), disallowedIssuer]),
      await serve(authority().issue()),
    ];
  });

  /**
   * Runs `load` in a new process. It then connects to servers under a root in the store, an issuer
   * behind AIA, a disallowed issuer and an unknown root. Returns the outcomes, then any warning
   * codes.
   */
  async function probe(load, { input, ...options } = {}) {
    const { outcomes, warnings } = await inNode(
      async ({ load, input, sites }, { clients, outcome, warnings }) => {
        await new Function('require', `return ${load}`)(require)(require('node:tls'), input);
        const outcomes = [];
        for (const { port } of sites) outcomes.push(await outcome(clients['tls.connect'](port)));
        return { outcomes, warnings };
      },
      { load: String(load), input, sites },
      options,
    );
    sites.forEach(({ requests }, index) =>
      assert.equal(requests, outcomes[index] === 'hello' ? 1 : 0),
    );
    return [outcomes, ...warnings.map(({ code }) => code)];
  }
  const plainly = () => require('win-ca-store');

  it('an executable with another name', async () => {
    const executable = path.join(temporaryFolder(), 'my app.exe');
    fs.copyFileSync(process.execPath, executable);
    assert.deepEqual(await probe(plainly, { executable }), [withFallback]);
  });

  const locks = {
    'read-only': (tls) => {
      for (const name of ['connect', 'createSecureContext'])
        Object.defineProperty(tls, name, { writable: false, configurable: false });
      require('win-ca-store');
    },
    'accessors that ignore assignment': (tls) => {
      for (const [name, value] of Object.entries({
        connect: tls.connect,
        createSecureContext: tls.createSecureContext,
      })) {
        Object.defineProperty(tls, name, { get: () => value, set() {} });
      }
      require('win-ca-store');
    },
  };
  for (const [lock, load] of Object.entries(locks)) {
    it(`tls.connect and tls.createSecureContext are ${lock}`, async () => {
      assert.deepEqual(await probe(load), [withFallback]);
    });
  }

  const lockEverything = (tls) => {
    Object.defineProperty(tls, 'connect', { writable: false });
    Object.defineProperty(tls.TLSSocket.prototype, '_wrapHandle', { writable: false });
    require('win-ca-store');
  };

  it("the sockets are locked too: one warning, and Node's own trust", async () => {
    assert.deepEqual(await probe(lockEverything), [nodeAlone, 'ERR_WIN_CA_STORE_CANNOT_INSTALL']);
  });

  // Node itself needs these names, so they are gone only while the package looks for them.
  for (const name of ['_wrapHandle', '_init', '_finishInit', '_start', '_writeGeneric', '_final']) {
    it(`without the private name ${name}, roots are trusted and disallowed certificates refused, with one warning`, async () => {
      const load = (tls, name) => {
        const { prototype } = tls.TLSSocket;
        const original = prototype[name];
        prototype[name] = undefined;
        require('win-ca-store');
        prototype[name] = original;
      };
      assert.deepEqual(await probe(load, { input: name }), [withoutFallback, noVerdicts]);
    });
  }

  it('without the private name verifyError, roots are trusted and disallowed certificates refused, with one warning', async () => {
    const load = (tls) => {
      const { _init } = tls.TLSSocket.prototype;
      tls.TLSSocket.prototype._init = function (...args) {
        _init.apply(this, args);
        const handle = this._handle;
        handle.verifyError = undefined;
        process.nextTick(() => delete handle.verifyError);
      };
      require('win-ca-store');
    };
    assert.deepEqual(await probe(load), [withoutFallback, noVerdicts]);
  });

  it('a Node that no longer calls the name that we replace still refuses', async () => {
    const load = (tls) => {
      require('win-ca-store');
      const { _init, _finishInit } = tls.TLSSocket.prototype;
      tls.TLSSocket.prototype._init = function (...args) {
        _init.apply(this, args);
        this._handle.onhandshakedone = () => _finishInit.call(this);
      };
    };
    assert.deepEqual(await probe(load), [withoutFallback]);
  });

  it('an exception during verification lets nothing through', async () => {
    const load = (tls) => {
      require('win-ca-store');
      tls.TLSSocket.prototype.isSessionReused = () => {
        throw new Error('broken');
      };
    };
    const failed = 'ERR_WIN_CA_STORE_VERDICT_FAILED';
    assert.deepEqual(await probe(load), [[failed, noIssuer, failed, noIssuer]]);
  });

  it('two copies make one installation', async () => {
    const load = (tls, copy) => {
      require('win-ca-store');
      const { _init } = tls.TLSSocket.prototype;
      require(copy);
      require('node:assert').equal(tls.TLSSocket.prototype._init, _init);
    };
    assert.deepEqual(await probe(load, { input: copyPackage() }), [withFallback]);
  });

  it("one copy's connect works under another's installation, and its uninstall() ends that", async () => {
    const outcomes = await inNode(
      async ({ copy, sites }, { get, host, outcome, overSocket }) => {
        require('win-ca-store');
        const other = require(copy);
        const results = [];
        for (const { port } of sites)
          results.push(await outcome(overSocket(other.connect(port, host))));
        other.uninstall();
        return [...results, await outcome(get(sites[0].port))];
      },
      { copy: copyPackage(), sites },
    );
    assert.deepEqual(outcomes, [...withFallback, noIssuer]);
  });

  for (const order of ['before', 'after']) {
    it(`a library that wraps tls ${order} us keeps working, also across uninstall()`, async () => {
      const theirs = authority();
      const input = {
        order,
        pem: theirs.pem,
        ports: [sites[0].port, sites[1].port, (await serve(theirs.issue())).port],
      };
      const seen = await inNode(async ({ order, pem, ports }, { get, outcome }) => {
        const tls = require('node:tls');
        let calls = 0;
        if (order === 'after') require('win-ca-store');
        const { connect, createSecureContext } = tls;
        tls.connect = (...args) => (calls++, connect(...args));
        tls.createSecureContext = (options) => {
          const context = createSecureContext(options);
          context.context.addCACert(pem);
          return context;
        };
        const { install, uninstall } = require('win-ca-store');
        const results = [];
        for (const change of [() => {}, uninstall, install]) {
          change();
          for (const port of ports) results.push(await outcome(get(port, { agent: false })));
        }
        return [calls, ...results];
      }, input);
      assert.deepEqual(seen, [
        9,
        'hello',
        'hello',
        'hello',
        noIssuer,
        noIssuer,
        'hello',
        'hello',
        'hello',
        'hello',
      ]);
    });
  }

  for (const name of ['connect', 'createSecureContext']) {
    it(`a library that pins a \`ca\` in tls.${name} is obeyed`, async () => {
      const load = (tls, { name, ca }) => {
        const original = tls[name];
        tls[name] = (options) => original({ ...options, ca });
        require('win-ca-store');
      };
      const [outcomes] = await probe(load, { input: { name, ca: authority().pem } });
      assert.deepEqual(outcomes, [
        noIssuer,
        noIssuer,
        'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
        noIssuer,
      ]);
    });
  }

  it('--use-system-ca is on as well', async function () {
    if (nodeMajor < 22) this.skip();
    assert.deepEqual(await probe(plainly, { flags: ['--use-system-ca'] }), [withFallback]);
  });

  it("--use-openssl-ca is on as well, and OpenSSL's folder keeps working", async () => {
    const flags = ['--use-openssl-ca'];
    assert.deepEqual(await probe(plainly, { flags }), [withFallback]);
    const own = authority();
    const folder = temporaryFolder();
    const exportTo = ['export', '--source=system', '--format=hashed-dir', '--out', folder];
    await require('../rig').cli(exportTo, { env: { WIN_CA_STORE_FILE: temporaryFile(own.pem) } });
    assert.equal(
      await request(await serve(own.issue()), { flags, env: { SSL_CERT_DIR: folder } }),
      'hello',
    );
  });

  const permission = [
    nodeMajor >= 22 ? '--permission' : '--experimental-permission',
    '--allow-fs-read=*',
  ];
  if (process.allowedNodeEnvironmentFlags.has('--allow-net')) permission.push('--allow-net');

  it('the permission model allows addons, and no writing and no child process', async () => {
    assert.deepEqual(await probe(plainly, { flags: [...permission, '--allow-addons'] }), [
      withFallback,
    ]);
  });

  for (const flags of [permission, ['--no-addons']]) {
    it(`${flags[0]} forbids addons: one warning, and Node's own trust`, async () => {
      const seen = await probe((tls, folder) => require(folder), { flags, input: projectRoot });
      assert.deepEqual(seen, [nodeAlone, 'ERR_WIN_CA_STORE_ADDON_UNAVAILABLE']);
    });
  }

  for (const [state, contents, remedy] of [
    ['missing', undefined, /Copy prebuilds.win32-/],
    ['damaged', 'MZ', /Reinstall/],
  ]) {
    it(`the addon is ${state}: one warning, Node's own trust, and explicit calls throw`, async () => {
      const copy = copyPackage(undefined, ['package.json', 'dist']);
      if (contents) fs.writeFileSync(path.join(copy, 'dist', 'win-ca-store.node'), contents);
      const own = authority();
      const { answers, warnings, thrown } = await inNode(
        async ({ copy, ports }, { get, outcome, warnings }) => {
          const store = require(copy);
          const answers = [await outcome(get(ports[0])), await outcome(get(ports[1]))];
          const calls = [store.getCACertificates, store.listCertificates, store.refresh];
          return {
            answers,
            warnings,
            thrown: await Promise.all(calls.map((call) => outcome((async () => call())()))),
          };
        },
        { copy, ports: [(await serve(own.issue())).port, sites[0].port] },
        { env: { NODE_EXTRA_CA_CERTS: temporaryFile(own.pem) } },
      );
      assert.deepEqual([answers, warnings.length], [['hello', noIssuer], 1]);
      assert.match(warnings[0].message, remedy);
      assert.deepEqual(thrown, Array(3).fill('ERR_WIN_CA_STORE_ADDON_UNAVAILABLE'));
    });
  }
});
