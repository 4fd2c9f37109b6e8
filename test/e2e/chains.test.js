// When OpenSSL refuses a chain, the package falls back to Windows' verifier. Windows builds a path,
// and OpenSSL must then accept that path. These tests show that the fallback weakens no check.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { AsnConvert } = require('@peculiar/asn1-schema');
const x509 = require('@peculiar/asn1-x509');
const { authority, behindAia, expired, fillStores, inNode, oids } = require('../rig');
const { reasonsAt, rsaKey, selfSigned, serve, serveEveryWay, temporaryFile } = require('../rig');
const { cli, ecKey, projectRoot, underWine, unique } = require('../rig');

const bare = { isCA: undefined, usage: undefined };
const named = (sites, servername) => sites.map((site) => Object.assign(site, { servername }));
const windowsCAList = () => inNode(() => require('win-ca-store').getCACertificates('system'));

/** Servers with the common name `name`, under an intermediate that may only issue for `domain`. */
async function constrainedTo(domain, name) {
  const root = authority();
  await fillStores({ root: [root] });
  const middle = root.intermediate({ permitted: domain });
  return {
    root,
    middle,
    sites: named(await serveEveryWay(middle, { name, hosts: undefined }), name),
  };
}

describe("the fallback to Windows' verifier @versions", () => {
  it("enforces a CA's name constraints, also on a common name", async () => {
    const { sites } = await constrainedTo('corp.test', 'bank.test');
    assert.deepEqual(await reasonsAt(sites), Array(3).fill('rejected'));
    assert.ok(sites.every(({ requests }) => requests === 0));
  });

  it('accepts a name that is within the constraints', async () => {
    const { sites } = await constrainedTo('corp.test', 'a.corp.test');
    assert.deepEqual(await reasonsAt(sites), Array(3).fill('hello'));
  });

  it('is the same for verify() and doctor', async () => {
    const { middle, sites } = await constrainedTo('corp.test', 'bank.test');
    const chain = [middle.issue({ name: 'bank.test', hosts: undefined }).pem, middle.pem];
    const verdict = await inNode((chain) => require('win-ca-store').verify(chain), chain);
    assert.match(
      `${verdict.code} ${verdict.message}`,
      /^CERT_REJECTED .*permitted subtree violation/,
    );
    const report = JSON.parse(
      (await cli(['doctor', `127.0.0.1:${sites[1].port}`, '--json'])).stdout,
    );
    assert.deepEqual([report.trusted, report.kind], [false, 'rejected']);
  });

  it("refuses a leaf whose issuer's name is not its issuer's, though key and identifier fit", async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const sites = await serveEveryWay(root.intermediate(), { issuer: authority().subject });
    for (const reason of await reasonsAt(sites))
      assert.match(reason, /^(rejected|issuer-missing)$/);
  });

  it('gets past a faulty issuer that the server sends', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const sites = [];
    for (const fault of [expired, { isCA: false }, { digest: 'sha1' }]) {
      const { leaf, middle } = await behindAia(root);
      const faultyCopy = root.intermediate({ ...middle.nameAndKey, ...fault });
      sites.push(
        await serve([leaf, faultyCopy]),
        await serve([middle.issue(), faultyCopy, middle]),
      );
    }
    assert.deepEqual(await reasonsAt(sites), Array(6).fill('hello'));
  });

  it('names that issuer where there is no other, and does not get past a disallowed one', async () => {
    const root = authority();
    const [old, { leaf, middle }] = [root.intermediate(expired), await behindAia(root)];
    const disallowed = root.intermediate({ ...middle.nameAndKey, ...expired });
    await fillStores({ root: [root], disallowed: [disallowed] });
    const sites = [await serve([old.issue(), old]), await serve([leaf, disallowed])];
    assert.deepEqual(await reasonsAt(sites), ['expired', 'disallowed']);
  });

  it("is not used under the caller's own security level", async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const { leaf, aia } = await behindAia(root, { leaf: { key: rsaKey(3072) } });
    const options = { ciphers: 'DEFAULT:@SECLEVEL=3' };
    assert.deepEqual(await reasonsAt([await serve(leaf)], { options }), [
      'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
    ]);
    assert.equal(aia.hits, 0);
  });

  it("is not used under the caller's Suite B", async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const site = await serve(root.issue({ key: ecKey() }), { maxVersion: 'TLSv1.2' });
    const reasons = await reasonsAt([site], { options: { ciphers: 'SUITEB128' } });
    assert.deepEqual(reasons, ['UNSPECIFIED']);
  });

  it("keeps a root's constraints on an intermediate in CA under `allowPartialTrustChain`", async () => {
    const root = authority({ permitted: 'corp.test' });
    const middle = root.intermediate();
    await fillStores({ root: [root], ca: [middle] });
    const sites = [];
    for (const name of ['bank.test', 'a.corp.test'])
      sites.push(...named([await serve(middle.issue({ hosts: [name] }))], name));
    const options = { allowPartialTrustChain: true };
    assert.deepEqual(await reasonsAt(sites, { options }), ['rejected', 'hello']);
  });

  it("keeps to a security level that OpenSSL's configuration raises", async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const config = `nodejs_conf = init\n[init]\nssl_conf = ssl\n[ssl]\nsystem_default = all\n[all]\nCipherString = DEFAULT:@SECLEVEL=3\n`;
    const flags = [`--openssl-config=${temporaryFile(config)}`];
    const site = await serve(root.issue({ key: rsaKey(3072) }));
    assert.deepEqual(await reasonsAt([site], { flags }), ['weak-key']);
  });

  it("keeps a chain of Node's working where CA has its issuer's name and key under tighter constraints", async () => {
    const [own, windows] = [authority(), authority()];
    const middle = own.intermediate();
    const constrainedCopy = windows.intermediate({ ...middle.nameAndKey, permitted: 'other.test' });
    await fillStores({ root: [windows], ca: [constrainedCopy] });
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(own.pem) };
    assert.deepEqual(await reasonsAt([await serve([middle.issue(), middle])], { env }), ['hello']);
  });
});

describe('anchors @versions', () => {
  const device = { isCA: true, usage: ['digitalSignature', 'keyEncipherment'] };
  const forLeaf = (leaf) => (root) => root.issue(leaf);
  const under = (options) => (root) => {
    const middle = root.intermediate(options);
    return [middle.issue(), middle];
  };
  const itself = (anchor) => anchor;
  // Some anchors that Windows trusts are accepted although OpenSSL reports an error for them. See
  // lib/policy/anchor-exceptions.ts. Each row has a description, the entry in Root, what the server
  // sends, and the outcome.
  const table = {
    'a root without basic constraints': [
      [
        'has no extensions at all',
        () => authority({ ...bare, keyIds: false }),
        forLeaf({ keyIds: false }),
        'hello',
      ],
      [
        'is for servers',
        () => authority({ ...bare, purposes: ['serverAuth'] }),
        forLeaf(),
        'cannot-sign',
      ],
      ['has an intermediate', () => authority(bare), under(), 'hello'],
      [
        'passes its exception to no intermediate',
        () => authority(bare),
        under(bare),
        'cannot-sign',
      ],
      [
        'says that it is no authority',
        () => authority({ ...bare, isCA: false }),
        forLeaf(),
        'cannot-sign',
      ],
      [
        'may not sign',
        () => authority({ ...bare, usage: ['digitalSignature'] }),
        forLeaf(),
        'cannot-sign',
      ],
      [
        'is named like a host',
        () => authority({ ...bare, name: 'printer.test' }),
        forLeaf(),
        'cannot-sign',
      ],
      [
        'is for code signing',
        () => authority({ ...bare, purposes: ['codeSigning'] }),
        forLeaf(),
        'wrong-purpose',
      ],
      [
        'is for other names',
        () => authority({ ...bare, permitted: 'other.test' }),
        forLeaf({ name: 'a.test', hosts: undefined }),
        'rejected',
      ],
    ],
    'a root for any purpose': [
      ['has no other', () => authority({ purposes: ['any'] }), forLeaf(), 'hello'],
      [
        'passes its exception to no intermediate',
        () => authority({ purposes: ['any'] }),
        under({ purposes: ['any'] }),
        'wrong-purpose',
      ],
      [
        'passes its exception to no leaf',
        () => authority({ purposes: ['any'] }),
        forLeaf({ usage: ['cRLSign'] }),
        'wrong-purpose',
      ],
      [
        'is no authority',
        () => authority({ purposes: ['any'], isCA: false }),
        forLeaf(),
        'cannot-sign',
      ],
    ],
    "a device's certificate, an authority that may not sign,": [
      ['serves', () => selfSigned(device), itself, 'hello'],
      ['signs a leaf', () => selfSigned(device), forLeaf(), 'cannot-sign'],
      [
        'is not for TLS',
        () => selfSigned({ ...device, usage: ['cRLSign'] }),
        itself,
        'wrong-purpose',
      ],
    ],
    "a printer's certificate": [
      ['serves', () => selfSigned(bare), itself, 'hello'],
      [
        'is of version 1, and serves',
        () => selfSigned({ version: 1, name: 'localhost' }),
        itself,
        'hello',
      ],
      [
        'is of version 1, and signs a leaf',
        () => selfSigned({ version: 1, name: 'v1.test' }),
        forLeaf({ keyIds: false }),
        'cannot-sign',
      ],
      ['signs a leaf', () => selfSigned(bare), forLeaf(), 'cannot-sign'],
      [
        'may sign, and serves',
        () => selfSigned({ ...bare, usage: ['digitalSignature', 'keyCertSign'] }),
        itself,
        'hello',
      ],
      [
        'may sign, and signs a leaf',
        () => selfSigned({ ...bare, usage: ['digitalSignature', 'keyCertSign'] }),
        forLeaf(),
        'cannot-sign',
      ],
    ],
  };
  for (const [kind, rows] of Object.entries(table)) {
    it(`${kind} gets its anchor exception and nothing more`, async () => {
      const anchors = rows.map(([, make]) => make());
      await fillStores({ root: anchors });
      const sites = await Promise.all(rows.map(([, , send], index) => serve(send(anchors[index]))));
      const reasons = await reasonsAt(named(sites, 'localhost'));
      assert.deepEqual(
        rows.map(([setting], index) => `${setting}: ${reasons[index]}`),
        rows.map(([setting, , , expected]) => `${setting}: ${expected}`),
      );
    });
  }

  it("the CA list lets no device's certificate sign another, and verify() trusts each for itself", async () => {
    const anchors = [bare, { ...bare, usage: ['digitalSignature', 'keyCertSign'] }, device].map(
      selfSigned,
    );
    await fillStores({ root: anchors });
    const sites = await Promise.all(anchors.map((anchor) => serve(anchor.issue())));
    const reasons = await reasonsAt(sites, { options: { ca: await windowsCAList() } });
    assert.deepEqual(reasons, [
      'INVALID_PURPOSE',
      'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
      'UNSPECIFIED',
    ]);
    const verdicts = await inNode(
      (pems) => Promise.all(pems.map((pem) => require('win-ca-store').verify([pem]))),
      anchors.map(({ pem }) => pem),
    );
    assert.deepEqual(
      verdicts.map(({ reason }) => reason),
      Array(3).fill(undefined),
    );
  });
});

describe('the CA list', () => {
  it('matches an issuer whatever the string type, case and spacing of its name', async () => {
    const name = `Example Root ${unique()}`;
    const root = authority({ name });
    const nameOf = (value) =>
      new x509.Name([
        new x509.RelativeDistinguishedName([
          new x509.AttributeTypeAndValue({
            type: '2.5.4.3',
            value: new x509.AttributeValue(value),
          }),
        ]),
      ]);
    const middles = [
      { printableString: name },
      { bmpString: name },
      { utf8String: ` ${name.toUpperCase().replace(' ', '  ')}` },
      { utf8String: name.replace(' ', '') },
    ].map((value) => root.intermediate({ issuer: nameOf(value) }));
    await fillStores({ root: [root], ca: middles });
    const caList = await windowsCAList();
    assert.deepEqual(
      middles.map(({ pem }) => caList.includes(pem)),
      [true, true, true, false],
    );
    const sites = await Promise.all(middles.slice(0, 3).map((middle) => serve(middle.issue())));
    assert.deepEqual(await reasonsAt(sites, { options: { ca: caList } }), Array(3).fill('hello'));
  });

  it("honours a root's application policies, and leaves unclear ones to Windows", async () => {
    const policies = (...list) =>
      new x509.CertificatePolicies(
        list.map((policyIdentifier) => new x509.PolicyInformation({ policyIdentifier })),
      );
    const values = [[oids.serverAuth], ['1.3.6.1.4.1.311.10.12.1'], [oids.codeSigning], [oids.any]]
      .map((list) => Buffer.from(AsnConvert.serialize(policies(...list))))
      .concat([Buffer.of(5, 0)]);
    const roots = values.map((value) =>
      authority({ extensions: [{ oid: '1.3.6.1.4.1.311.21.10', value }] }),
    );
    await fillStores({ root: roots });
    const listed = await inNode(() => require('win-ca-store').listCertificates());
    assert.deepEqual(
      roots.map((root) => listed.find(({ pem }) => pem === root.pem).reason),
      [undefined, undefined, 'wrong-purpose', 'unreadable', 'unreadable'],
    );
    const reasons = await reasonsAt(await Promise.all(roots.map((root) => serve(root.issue()))));
    assert.deepEqual(reasons.slice(0, 3), ['hello', 'hello', 'wrong-purpose']);
    // Wine's engine does not know the extension.
    if (underWine) assert.deepEqual(reasons.slice(3), ['hello', 'hello']);
  });
});

describe('an executable that does not export OpenSSL', () => {
  let executable, image, root;
  before(async () => {
    // Renames one OpenSSL export in a copy of node.exe. Only the last letter changes, because the
    // export table has to stay sorted.
    image = fs.readFileSync(process.execPath);
    const name = Buffer.from('\0X509_VERIFY_PARAM_set_auth_level\0');
    for (let at; (at = image.indexOf(name)) >= 0;) image.write('m', at + name.length - 2);
    executable = temporaryFile(image, 'node.exe');
    await fillStores({ root: [(root = authority())] });
  });

  it('refuses every path that Windows builds if it is Node', async () => {
    const sites = [await serve(root.issue()), await serve((await behindAia(root)).leaf)];
    assert.deepEqual(await reasonsAt(sites, { executable }), ['hello', 'failed']);
  });

  it('finds it in a DLL that Node links, and not in one that is merely loaded', async function () {
    if (!underWine) this.skip(); // The DLL is built with MinGW.
    const linking = Buffer.from(image);
    for (let at; (at = linking.indexOf('WINMM.dll\0')) >= 0;) linking.write('tlsdl.dll', at);
    const executables = [temporaryFile(linking, 'node.exe'), executable];
    for (const file of executables) {
      const library = path.join(projectRoot, 'build', 'tlsdl.dll');
      fs.copyFileSync(library, path.join(path.dirname(file), 'tlsdl.dll'));
    }
    const setUp = () => {
      process.dlopen({ exports: {} }, process.execPath.replace(/node\.exe$/, 'tlsdl.dll'));
    };
    const site = await serve((await behindAia(root)).leaf);
    assert.deepEqual(await reasonsAt([site], { executable: executables[0] }), ['hello']);
    assert.deepEqual(await reasonsAt([site], { executable, setUp }), ['failed']);
  });

  it('relies on Windows and our own checks if it is Electron, and only to complete a path', async () => {
    const sites = [
      await serve((await behindAia(root)).leaf),
      await serve((await behindAia(root, { leaf: { digest: 'sha1' } })).leaf),
      await serve(root.issue({ digest: 'sha1' })),
    ];
    const setUp = () => Object.defineProperty(process.versions, 'electron', { value: '38.0.0' });
    assert.deepEqual(await reasonsAt(sites, { executable, setUp }), [
      'hello',
      'weak-signature',
      'UNSPECIFIED',
    ]);
  });
});
