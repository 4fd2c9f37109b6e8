// The functions of lib/policy, on made-up certificate facts and with a fixed clock.
const assert = require('node:assert/strict');
const { faultOf } = require('../../lib/policy/chain');
const { Disallowed } = require('../../lib/policy/disallowed');
const { nextChange, whyUnused } = require('../../lib/policy/entry');
const { allowedPurposes } = require('../../lib/policy/purposes');
const { authority, ecKey, oids } = require('../rig');

const now = Date.UTC(2030, 0, 1);
const [past, future] = [now - 1000, now + 1000];
const { serverAuth, clientAuth, codeSigning, any } = oids;
const sha1WithRsa = '1.2.840.113549.1.1.5';
const rsaPss = '1.2.840.113549.1.1.10';
const ec = '1.2.840.10045.2.1';

// Only whether a certificate is self-signed is read from its encoding, so two encodings serve for all.
const signer = authority({ key: ecKey() });
const issued = signer.intermediate({ key: ecKey() });

const record = (id, issuer, changes = {}) => ({
  der: (changes.issuer ?? issuer) === id ? signer.der : issued.der,
  thumbprint: `thumbprint of ${id}`,
  publicKeyMd5: `key of ${id}`,
  tbsHashes: [`sha256 of ${id}`, `md5 of ${id}`],
  notBefore: now - 5000,
  notAfter: now + 5000,
  isCA: true,
  signatureAlgorithm: '1.2.840.113549.1.1.11',
  keyAlgorithm: '1.2.840.113549.1.1.1',
  keyBits: 2048,
  store: 'Root',
  location: 'localMachine',
  ...changes,
});

const criteria = (changes) => ({
  purpose: serverAuth,
  now,
  disallowed: new Disallowed([], []),
  ...changes,
});

describe('policy on one entry', () => {
  const person = { store: 'TrustedPeople', isCA: false };
  const table = [
    [{}, undefined],
    [{ notAfter: now }, undefined],
    [{ notAfter: now - 1 }, 'expired'],
    [{ notBefore: now }, undefined],
    [{ notBefore: now + 1 }, 'not-yet-valid'],
    [{ damaged: true }, 'unreadable'],
    [{ extensionPurposes: [any] }, undefined],
    [{ extensionPurposes: [serverAuth], propertyPurposes: [clientAuth] }, 'wrong-purpose'],
    [{ extensionPurposes: [clientAuth], propertyPurposes: [serverAuth] }, 'wrong-purpose'],
    [{ propertyPurposes: [] }, 'wrong-purpose'],
    [{ disabledAt: past }, 'disabled'],
    [{ disabledAt: now }, 'disabled'],
    [{ disabledAt: Date.UTC(1601, 0, 1) }, 'disabled'],
    [{ disabledAt: future }, undefined],
    [{ disabledPurposes: [serverAuth] }, 'disabled'],
    [{ disabledPurposes: [codeSigning] }, undefined],
    [{ distrustIssuedAfter: past }, 'distrusted-after-date'],
    [{ distrustIssuedAfter: past, distrustPurposes: [serverAuth] }, 'distrusted-after-date'],
    [{ distrustIssuedAfter: past, distrustPurposes: [codeSigning] }, undefined],
    [{ distrustIssuedAfter: future }, undefined],
    [{ hasNameConstraintProperty: true }, 'name-constrained'],
    [{ keyUsage: 0x80 }, 'cannot-sign'],
    [{ keyUsage: 0xa0, isCA: undefined }, undefined],
    [{ keyUsage: 0xa0, namesHosts: true }, undefined],
    [{ keyUsage: 0xa4, isCA: undefined, namesHosts: true }, 'can-sign-others'],
    [{ applicationPolicies: [serverAuth] }, undefined],
    [{ applicationPolicies: ['1.3.6.1.4.1.311.10.12.1'] }, undefined],
    [{ applicationPolicies: [codeSigning] }, 'wrong-purpose'],
    [{ applicationPolicies: [serverAuth], extensionPurposes: [codeSigning] }, 'wrong-purpose'],
    [{ applicationPolicies: [any] }, 'unreadable'],
    [{ applicationPolicies: [] }, 'unreadable'],
    [{ hasUnreadPolicies: true }, 'unreadable'],
    [{ store: 'CA' }, 'not-in-root-store'],
    [{ store: 'CA', issuer: 'other', isCA: false }, 'cannot-sign'],
    [{ store: 'CA', issuer: 'other', signatureAlgorithm: sha1WithRsa }, 'weak-signature'],
    [{ store: 'My' }, 'not-a-trust-store'],
    [person, undefined],
    [{ ...person, location: 'currentUserPolicy' }, 'not-machine-wide'],
    [{ ...person, issuer: 'other' }, 'not-self-signed'],
    [{ ...person, isCA: true }, 'can-sign-others'],
    [{ ...person, isCA: undefined, isLegacyCA: true }, 'can-sign-others'],
    [{ ...person, isCA: undefined, keyUsage: 0x04 }, 'can-sign-others'],
  ];
  for (const [changes, reason] of table) {
    it(`${JSON.stringify(changes)} is ${reason ?? 'used'}`, () => {
      assert.equal(whyUnused(record('root', 'root', changes), criteria()), reason);
    });
  }

  it("replaces the system's anchors, and not a file's", () => {
    const why = (changes) =>
      whyUnused(record('root', 'root', changes), criteria({ rootsReplaced: true }));
    assert.deepEqual(
      [why({}), why(person), why({ store: 'WIN_CA_STORE_FILE' })],
      ['replaced-by-file', 'replaced-by-file', undefined],
    );
  });

  it('matches the disallowed list by thumbprint, key or signature hash, and the Disallowed store never by key', () => {
    const root = record('root', 'root');
    for (const id of ['thumbprint of root', 'key of root', 'md5 of root'])
      assert.ok(new Disallowed([], [id]).has(root), id);
    const store = (changes) =>
      new Disallowed([record('other', 'x', { store: 'Disallowed', ...changes })], []);
    assert.ok(store({ tbsHashes: root.tbsHashes }).has(root));
    assert.ok(!store({ publicKeyMd5: root.publicKeyMd5 }).has(root));
  });

  it('knows when the clock next changes a decision', () => {
    const next = (changes) => nextChange([record('root', 'root', changes)], now) - now;
    assert.deepEqual(
      [
        next({}),
        next({ disabledAt: future }),
        next({ distrustIssuedAfter: future }),
        next({ notBefore: future }),
      ],
      [5001, 1000, 1001, 1000],
    );
  });

  it('lists what the extension and the property both allow', () => {
    assert.equal(allowedPurposes({}), 'all');
    assert.deepEqual(
      allowedPurposes({ extensionPurposes: [any], propertyPurposes: [serverAuth, codeSigning] }),
      ['serverAuth', codeSigning],
    );
    assert.deepEqual(
      allowedPurposes({ extensionPurposes: [clientAuth], propertyPurposes: [serverAuth] }),
      [],
    );
  });
});

describe("policy on Windows' chain", () => {
  const pss = (signatureParameters) => ({
    leaf: { signatureAlgorithm: rsaPss, signatureParameters },
  });
  const stored = (...copies) => ({
    copies: copies.map((changes) => record('root', 'root', changes)),
  });
  const table = [
    [{}, undefined],
    [{ error: 'no chain' }, 'failed'],
    [{ policyError: 'no' }, 'rejected'],
    [{ status: 0x10000 }, 'issuer-missing'],
    [{ status: 0x20 }, 'untrusted-root'],
    [{ status: 0x8 }, 'bad-signature'],
    [{ status: 0x4000000 }, 'disallowed'],
    [{ status: 0x4 }, 'revoked'],
    [{ status: 0x1000040, revocation: 'best-effort' }, undefined],
    [{ status: 0x1000040, revocation: 'strict' }, 'revocation-unknown'],
    [{ disallowedId: 'key of middle' }, 'disallowed'],
    [{ root: { disabledAt: past } }, 'disabled'],
    [{ root: { distrustIssuedAfter: past } }, undefined],
    [
      { root: { distrustIssuedAfter: past }, leaf: { notBefore: past + 1 } },
      'distrusted-after-date',
    ],
    [
      {
        root: { distrustIssuedAfter: past, distrustPurposes: [codeSigning] },
        leaf: { notBefore: now },
      },
      undefined,
    ],
    [{ root: { isCA: undefined, namesHosts: true } }, 'cannot-sign'],
    [{ root: { hasUnreadPolicies: true } }, undefined],
    [{ root: { disabledAt: past }, status: 0x4 }, 'disabled'],
    [{ ...stored({ disabledAt: past }, {}), status: 0x4 }, 'disabled'],
    [{ ...stored({ disabledAt: past }, {}), root: { disabledAt: past } }, 'disabled'],
    [stored({ disabledAt: past }, {}), undefined],
    [{ verifyErrors: undefined }, 'failed'],
    [{ root: { isCA: undefined }, verifyErrors: [{ depth: 2, code: 79 }] }, undefined],
    [
      { root: { isCA: undefined }, verifyErrors: [{ depth: 2, code: 79 }], isNodesAnchor: true },
      'cannot-sign',
    ],
    [{ verifyErrors: [{ depth: 0, code: 47 }] }, 'rejected'],
    [{ verifyErrors: [{ depth: 1, code: 79 }] }, 'cannot-sign'],
    [stored({ propertyPurposes: [] }), 'wrong-purpose'],
    [stored({ propertyPurposes: [] }, {}), undefined],
    [stored({ propertyPurposes: [] }, { store: 'CA' }), 'wrong-purpose'],
    [stored({ propertyPurposes: [] }, { store: 'TrustedPeople' }), 'wrong-purpose'],
  ];
  // Electron has no OpenSSL to ask, so there we make these checks ourselves.
  const electron = { mustVerifyWithOpenSsl: false, verifyErrors: undefined };
  const inElectron = [
    [{}, undefined],
    [{ root: { signatureAlgorithm: sha1WithRsa, isCA: undefined } }, undefined],
    [{ root: { keyBits: 1024 } }, 'weak-key'],
    [{ leaf: { keyAlgorithm: ec, keyBits: 256 } }, undefined],
    [{ leaf: { keyAlgorithm: ec, keyBits: 192 } }, 'weak-key'],
    [pss('3000'), 'weak-signature'],
    [pss('3034A00F300D06096086480165030402010500'), undefined],
    [{ middle: { isCA: undefined } }, 'cannot-sign'],
    [{ middle: { keyUsage: 0x80 } }, 'cannot-sign'],
    [{ root: { isCA: undefined }, isNodesAnchor: true }, 'cannot-sign'],
    [{ leaf: { keyUsage: 0x04 } }, 'wrong-purpose'],
  ];
  function reasonFor({
    leaf,
    middle,
    root,
    copies = [],
    disallowedId,
    revocation = 'off',
    ...rest
  }) {
    const { mustVerifyWithOpenSsl = true, isNodesAnchor, ...report } = rest;
    const chain = [
      record('leaf', 'middle', { isCA: false, ...leaf }),
      record('middle', 'root', middle),
      record('root', 'root', root),
    ];
    const copiesOf = (facts) => copies.filter(({ thumbprint }) => thumbprint === facts.thumbprint);
    const statusAt = (depth) => (depth === 2 && report.status) || 0;
    const elements = chain.map((facts, depth) => ({
      facts,
      keyBits: facts.keyBits,
      status: statusAt(depth),
    }));
    return faultOf(
      { status: 0, elements, verifyErrors: [], ...report },
      criteria({
        revocation,
        copiesOf,
        mustVerifyWithOpenSsl,
        isNodesAnchor,
        disallowed: new Disallowed([], [disallowedId]),
      }),
    )?.reason;
  }

  table.forEach(([setting, reason], index) => {
    it(`row ${index}, ${Object.keys(setting).join(' and ') || 'clean'}: ${reason ?? 'trusted'}`, () =>
      assert.equal(reasonFor(setting), reason));
  });

  inElectron.forEach(([setting, reason], index) => {
    it(`in Electron, row ${index}, ${Object.keys(setting).join(' and ') || 'clean'}: ${reason ?? 'trusted'}`, () =>
      assert.equal(reasonFor({ ...electron, ...setting }), reason));
  });

  it('refuses for every status bit but those of missing revocation data', () => {
    const bits = Array.from({ length: 32 }, (_, bit) => 2 ** bit);
    assert.deepEqual(
      bits.filter((status) => !reasonFor({ status })),
      [0x40, 0x1000000],
    );
  });
});

describe("the hash that a certificate's key must sign", () => {
  it('is undefined for a kind of key that OpenSSL does not know', () => {
    const { requiredHash } = require('../../lib/policy/client-certificate');
    const { der } = require('../rig').selfSigned();
    const rsaEncryption = Buffer.from('06092a864886f70d010101', 'hex');
    const unknown = Buffer.from(der);
    unknown[der.indexOf(rsaEncryption) + rsaEncryption.length - 1] = 0x7f;
    assert.deepEqual([requiredHash(der), requiredHash(unknown)], ['SHA256', undefined]);
  });
});
