// Which store entries are trusted. Each case fills the stores and names what the server sends. The
// outcome must be the same under install() and with getCACertificates() as `ca`.
const assert = require('node:assert/strict');
const { createHash } = require('node:crypto');
const { authority, ecKey, expired, notYetValid, selfSigned } = require('../rig');
const { fillStores, inNode, request, requestWithoutPackage, serve } = require('../rig');
const { underWine, withProperties } = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const selfSignedLeaf = 'DEPTH_ZERO_SELF_SIGNED_CERT';

/** A root made with these options and kept with these properties, and a server under it. */
const underRoot = (options, properties, leafOptions) => () => {
  const root = authority(options);
  return { root: [withProperties(root, properties)], sends: root.issue(leafOptions) };
};

const rootIn = (place) => () => {
  const root = authority();
  return { [place]: [root], sends: root.issue() };
};

const leafIn = (place, options) => () => {
  const leaf = selfSigned(options);
  return { [place]: [leaf], sends: leaf };
};

/**
 * The root is in Root, and the server sends only its leaf. What `arrange` returns overrides that.
 */
const withIntermediate = (arrange, options) => () => {
  const root = authority();
  const middle = root.intermediate(options);
  const leaf = middle.issue();
  return { root: [root], sends: leaf, ...arrange({ root, middle, leaf }) };
};

/** The server sends its intermediate, and CA has another certificate with the same name and key. */
const withCopyInCa = (makeCopy) =>
  withIntermediate(({ root, middle, leaf }) => ({
    ca: [makeCopy(root, middle.nameAndKey)],
    sends: [leaf, middle],
  }));

const signedByPerson = (options) => () => {
  const person = selfSigned(options);
  return { machinePeople: [person], sends: person.issue() };
};

const cases = [
  ["a root in the user's store", rootIn('root'), 'hello'],
  ["a root in the machine's store", rootIn('machineRoot'), 'hello'],
  ["a root in the machine's group policy", rootIn('machinePolicyRoot'), 'hello'],
  ["a root in the user's group policy", rootIn('userPolicyRoot'), 'hello'],
  ['an EC root', underRoot({ key: ecKey() }, {}, { key: ecKey() }), 'hello'],
  ['a version 1 root', underRoot({ version: 1 }, {}, { keyIds: false }), 'hello'],
  ['a root that signed itself with SHA-1', underRoot({ digest: 'sha1' }), 'hello'],
  ['a root in no store', () => ({ sends: authority().issue() }), noIssuer],
  ['an expired root', underRoot(expired), noIssuer],
  ['a root that is not yet valid', underRoot(notYetValid), noIssuer],
  [
    'a root whose key may not sign certificates',
    underRoot({ usage: ['digitalSignature'] }),
    noIssuer,
  ],

  [
    'a root for servers, by property',
    underRoot({}, { purposes: ['codeSigning', 'serverAuth'] }),
    'hello',
  ],
  ['a root for servers, by extension', underRoot({ purposes: ['serverAuth'] }), 'hello'],
  ['a root for code signing, by property', underRoot({}, { purposes: ['codeSigning'] }), noIssuer],
  ['a root for code signing, by extension', underRoot({ purposes: ['codeSigning'] }), noIssuer],
  ['a root with all purposes switched off', underRoot({}, { purposes: [] }), noIssuer],
  [
    'a root whose purposes do not decode',
    underRoot({}, { purposes: Buffer.of(5, 5, 5) }),
    noIssuer,
  ],
  [
    'a root whose property allows what its extension does not',
    underRoot({ purposes: ['codeSigning'] }, { purposes: ['serverAuth'] }),
    noIssuer,
  ],
  [
    'two copies of a root, one of them for servers',
    () => {
      const root = authority();
      const limited = withProperties(root, { purposes: ['codeSigning'] });
      return { machineRoot: [limited], machinePolicyRoot: [root], sends: root.issue() };
    },
    'hello',
  ],

  [
    'a leaf for another host',
    underRoot({}, {}, { hosts: ['other.test'] }),
    'ERR_TLS_CERT_ALTNAME_INVALID',
  ],
  ['an expired leaf', underRoot({}, {}, expired), 'CERT_HAS_EXPIRED'],
  ['a leaf for clients only', underRoot({}, {}, { purposes: ['clientAuth'] }), 'INVALID_PURPOSE'],
  ['a self-signed leaf in Root', leafIn('root'), 'hello'],
  ["a self-signed leaf in the machine's Trusted People", leafIn('machinePeople'), 'hello'],
  ["a self-signed leaf in the user's Trusted People", leafIn('userPeople'), selfSignedLeaf],
  ['a self-signed leaf in CA', leafIn('ca'), selfSignedLeaf],
  ['a leaf under an authority in Trusted People', rootIn('machinePeople'), noIssuer],
  ['a leaf under a version 1 entry of Trusted People', signedByPerson({ version: 1 }), noIssuer],
  [
    'a leaf under an entry of Trusted People with no constraints at all',
    signedByPerson({ isCA: undefined, usage: undefined }),
    'INVALID_PURPOSE',
  ],
  [
    'a leaf under an entry of Trusted People with only a key usage for signing',
    signedByPerson({ isCA: undefined, usage: ['keyCertSign'] }),
    noIssuer,
  ],

  [
    'an intermediate that is only in CA',
    withIntermediate(({ middle }) => ({ ca: [middle] })),
    'hello',
  ],
  ['an intermediate that is nowhere', withIntermediate(() => ({})), noIssuer],
  [
    'an intermediate in CA whose root is in no store',
    withIntermediate(({ middle }) => ({ root: [], ca: [middle] })),
    noIssuer,
  ],
  [
    'an intermediate in Root, without its root',
    withIntermediate(({ middle }) => ({ root: [middle] })),
    noIssuer,
  ],
  [
    'an intermediate in CA with its purposes switched off',
    withIntermediate(({ middle }) => ({ ca: [withProperties(middle, { purposes: [] })] })),
    noIssuer,
  ],
  ['a self-signed authority that is only in CA', rootIn('ca'), noIssuer],
  [
    'an expired copy of the intermediate in CA',
    withCopyInCa((root, nameAndKey) => root.intermediate({ ...nameAndKey, ...expired })),
    'hello',
  ],
  [
    'a copy of the intermediate in CA from an unknown root',
    withCopyInCa((root, nameAndKey) => authority().intermediate(nameAndKey)),
    'hello',
  ],
  [
    'a copy of the intermediate in CA that is signed with SHA-1',
    withCopyInCa((root, nameAndKey) => root.intermediate({ ...nameAndKey, digest: 'sha1' })),
    'hello',
  ],
  [
    'a chain that goes on past the root to an expired one',
    withIntermediate(({ root, middle, leaf }) => {
      const older = authority(expired);
      return {
        root: [root, older],
        sends: [leaf, middle, older.intermediate(root.nameAndKey), older],
      };
    }),
    'hello',
  ],
  [
    'a root that is also in Disallowed',
    () => {
      const root = authority();
      return { root: [root], disallowed: [root], sends: root.issue() };
    },
    noIssuer,
  ],
];

describe('the store @versions', () => {
  it('makes a request work that fails without the package', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const site = await serve([root.issue(), root]);
    assert.equal(await requestWithoutPackage(site), 'SELF_SIGNED_CERT_IN_CHAIN');
    assert.equal(await request(site), 'hello');
  });

  for (const [setting, arrange, expected] of cases) {
    it(`${expected === 'hello' ? 'connects with' : 'refuses'} ${setting}`, async () => {
      const { sends, ...stores } = arrange();
      await fillStores(stores);
      const site = await serve(sends);
      const [installed, fromCAList] = await inNode(async ({ port }, { get, outcome }) => {
        const ca = require('win-ca-store').getCACertificates('system');
        return [await outcome(get(port)), await outcome(get(port, { ca }))];
      }, site);
      assert.equal(installed, expected);
      assert.equal(fromCAList, expected, 'with the CA list as `ca`');
      assert.equal(site.requests, expected === 'hello' ? 2 : 0);
    });
  }

  it("connects with a root in the enterprise's store", async function () {
    if (underWine) this.skip(); // Wine has no such location.
    const root = authority();
    await fillStores({ enterpriseRoot: [root] });
    assert.equal(await request(await serve(root.issue())), 'hello');
  });

  it('connects beside a root that OpenSSL cannot parse, and lists that one as unreadable', async () => {
    const root = authority();
    const odd = authority({ serial: Buffer.of(0, 1) });
    await fillStores({ root: [odd, root] });
    const { answer, listed, caList } = await inNode(
      async ({ port }, { get }) => {
        const store = require('win-ca-store');
        return {
          answer: await get(port),
          listed: store.listCertificates(),
          caList: store.getCACertificates(),
        };
      },
      await serve(root.issue()),
    );
    assert.equal(answer, 'hello');
    const { trusted, reason, subject } = listed.find(
      ({ thumbprint }) => thumbprint === odd.thumbprint,
    );
    assert.deepEqual(
      { trusted, reason, subject },
      { trusted: false, reason: 'unreadable', subject: `CN=${odd.name}` },
    );
    assert.ok(caList.includes(root.pem) && !caList.includes(odd.pem));
  });

  it('goes on past a root whose kind of key OpenSSL does not know', async () => {
    const root = authority();
    const rsaEncryption = Buffer.from('06092a864886f70d010101', 'hex');
    const der = Buffer.from(authority().der);
    der[der.indexOf(rsaEncryption) + rsaEncryption.length - 1] = 0x7f;
    const thumbprint = createHash('sha1').update(der).digest('hex').toUpperCase();
    await fillStores({ root: [root, { der, thumbprint }] });
    const seen = await inNode(
      async ({ port, thumbprint }, { get }) => {
        const listed = require('win-ca-store').listCertificates();
        return [await get(port), listed.some((entry) => entry.thumbprint === thumbprint)];
      },
      { port: (await serve(root.issue())).port, thumbprint },
    );
    assert.deepEqual(seen, ['hello', true]);
  });

  it('reports a disallowed list that does not decode, and goes on', async () => {
    const root = authority();
    await fillStores({ root: [root], disallowedList: Buffer.from('not a list') });
    const { answer, warnings } = await inNode(
      async ({ port }, { get, warnings }) => {
        require('win-ca-store');
        return { answer: await get(port), warnings };
      },
      await serve(root.issue()),
    );
    assert.equal(answer, 'hello');
    assert.deepEqual(
      warnings.map(({ code }) => code),
      ['ERR_WIN_CA_STORE_STORE_UNREADABLE'],
    );
    assert.match(warnings[0].message, /disallowed list does not decode/);
    assert.doesNotMatch(warnings[0].message, /access/);
  });
});
