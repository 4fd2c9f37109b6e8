// The trust that is worked out from a snapshot of the stores. Where a property must hold for any
// store, fast-check generates the cases from a fixed seed.
const assert = require('node:assert/strict');
const { X509Certificate } = require('node:crypto');
const { setTimeout: sleep } = require('node:timers/promises');
const tls = require('node:tls');
const fc = require('fast-check');
const { stillHolds } = require('../../lib/trust/recheck');
const { TrustState } = require('../../lib/trust/state');
const { authority, ecKey, expired, oids, selfSigned, toPem } = require('../rig');
const { mutationsOf } = require('../rig/mutations');

const check = (...args) => fc.assert(fc.property(...args), { seed: 20301, numRuns: 200 });

function entryOf(certificate, store) {
  const { ca } = new X509Certificate(certificate.pem);
  return {
    der: certificate.der,
    thumbprint: certificate.thumbprint,
    tbsHashes: [certificate.signatureHash.toString('hex')],
    publicKeyMd5: certificate.keyHash.toString('hex'),
    notBefore: certificate.validity.notBefore.getTime(),
    notAfter: certificate.validity.notAfter.getTime(),
    isCA: ca,
    signatureAlgorithm: '1.2.840.10045.4.3.2',
    store,
    location: 'localMachine',
  };
}

const noNodeRoots = { certificates: [], has: () => false };
const trustOf = (entries) =>
  new TrustState({ get: () => ({ entries, disallowedList: [] }) }, noNodeRoots);
const caListOf = (entries) => trustOf(entries).pems('system', oids.serverAuth);
const ec = (options) => ({ key: ecKey(), keyIds: false, ...options });

describe('the CA list', () => {
  let stores, anyEntry;
  before(() => {
    const [a, b, old] = [authority(ec()), authority(ec()), authority(ec(expired))];
    const namesake = authority(ec({ name: a.name }));
    const [first, second] = [a.intermediate(ec()), old.intermediate(ec())];
    const certificates = [
      a,
      b,
      old,
      namesake,
      first,
      second,
      selfSigned(ec()),
      namesake.intermediate(ec()),
    ];
    certificates.push(
      first.intermediate(ec()),
      b.intermediate(first.nameAndKey),
      a.intermediate(b.nameAndKey),
      b.intermediate(a.nameAndKey),
    );
    certificates.push(first.intermediate(second.nameAndKey), second.intermediate(first.nameAndKey));
    const entries = certificates.flatMap((each) =>
      ['Root', 'CA', 'TrustedPeople'].map((store) => entryOf(each, store)),
    );
    entries.push(
      ...entries.map((entry) => ({ ...entry, propertyPurposes: [] })).filter((_, i) => i % 4 === 0),
    );
    anyEntry = fc.constantFrom(...entries);
    stores = fc.subarray(entries);
  });

  it('does not depend on the order or the duplication of entries', () => {
    const reordered = (entries) =>
      fc.shuffledSubarray([...entries, ...entries.map((e) => ({ ...e }))], {
        minLength: entries.length * 2,
      });
    check(
      stores.chain((entries) => fc.tuple(fc.constant(entries), reordered(entries))),
      ([entries, others]) => {
        assert.deepEqual(caListOf(others), caListOf(entries));
      },
    );
  });

  it('gains nothing from disallowing a certificate, and loses that one', () => {
    check(stores, anyEntry, (entries, disallowed) => {
      // What is left out for a cycle is trusted all along, through the fallback.
      const before = [...trustOf(entries).reasons(oids.serverAuth)]
        .filter(([, reason]) => !reason || reason === 'issuer-cycle')
        .map(([{ der }]) => toPem(der));
      for (const pem of caListOf([...entries, { ...disallowed, store: 'Disallowed' }])) {
        assert.ok(before.includes(pem) && !new X509Certificate(pem).raw.equals(disallowed.der));
      }
    });
  });

  it('holds a root for every intermediate, and no anchor from CA', () => {
    let intermediates = 0;
    check(stores, (entries) => {
      const all = caListOf(entries).map((pem) => new X509Certificate(pem));
      const reached = new Set(all.filter(({ subject, issuer }) => subject === issuer));
      for (const { raw } of reached)
        assert.ok(entries.some(({ der, store }) => der.equals(raw) && store !== 'CA'));
      intermediates += all.length - reached.size;
      for (const issuer of reached)
        all
          .filter((child) => child.verify(issuer.publicKey))
          .forEach((child) => reached.add(child));
      assert.equal(reached.size, all.length);
    });
    assert.ok(intermediates > 100);
  });

  it('loads in tls.createSecureContext, whatever the bytes of an entry', () => {
    const root = authority(ec());
    check(stores, mutationsOf(root.der), (entries, der) => {
      const ca = caListOf([{ ...entryOf(root, 'Root'), der }, ...entries]);
      for (const pem of ca) assert.ok(new X509Certificate(pem).raw.length > 0);
      assert.ok(tls.createSecureContext({ ca }));
    });
  });
});

describe('a tangled CA store', () => {
  function signatureChecks(entries) {
    const { verify } = X509Certificate.prototype;
    let checks = 0;
    X509Certificate.prototype.verify = function (key) {
      checks += 1;
      return verify.call(this, key);
    };
    try {
      return { used: caListOf(entries).length, checks };
    } finally {
      X509Certificate.prototype.verify = verify;
    }
  }
  const range = (length, make) => Array.from({ length }, (_, index) => make(index));

  it('takes one signature check an entry for cycles of cross-signatures', () => {
    const roots = range(15, () => authority(ec()));
    const crosses = roots.flatMap((a) =>
      roots.filter((b) => b !== a).map((b) => a.intermediate(ec(b.nameAndKey))),
    );
    const entries = [entryOf(roots[0], 'Root'), ...crosses.map((cross) => entryOf(cross, 'CA'))];
    // Of each two that close a cycle, one is left out.
    assert.deepEqual(signatureChecks(entries), { used: 106, checks: 210 });
  });

  for (const [keyIds, expected] of [
    [true, { used: 601, checks: 600 }],
    [false, { used: 301, checks: 300 }],
  ]) {
    it(`takes no more for 300 issuers of one name, ${keyIds ? 'with' : 'without'} key identifiers`, () => {
      const root = authority(ec({ keyIds }));
      const entries = range(300, () => {
        const issuer = root.intermediate(ec({ name: 'Same', keyIds }));
        return [entryOf(issuer, 'CA'), entryOf(issuer.intermediate(ec({ keyIds })), 'CA')];
      });
      assert.deepEqual(signatureChecks([entryOf(root, 'Root'), ...entries.flat()]), expected);
    });
  }
});

describe('a TrustState', () => {
  const uses = {
    'the CA list': (trust) => trust.trustedEntries(),
    'a verdict': (trust, entry) => trust.copiesOf(entry),
  };
  for (const [what, use] of Object.entries(uses)) {
    it(`stops being current when Microsoft disables a root that it supplied for ${what}`, async () => {
      const root = entryOf(authority(ec()), 'Root');
      const entry = { ...root, disabledAt: Date.now() + 1000 };
      const trust = new TrustState({ get: () => ({ entries: [entry], disallowedList: [] }) });
      assert.deepEqual([use(trust, entry), trust.isCurrent], [[entry], true]);
      await sleep(1050);
      assert.equal(trust.isCurrent, false);
    });
  }
});

describe("an acceptance by Windows, while the stores' snapshot is the same", () => {
  /** `changes` is how the root's entry differs from a plain one in Root. Without it there is none. */
  const holds = (expires, changes) => {
    const root = authority(ec());
    const entries = changes ? [{ ...entryOf(root, 'Root'), ...changes }] : [];
    const trust = trustOf(entries);
    const certificates = [root.issue(ec()).der, root.der];
    return stillHolds({ certificates, dependsOn: 'windows', trustId: trust.id, expires }, trust);
  };

  it('holds until it expires, and after that only if the snapshot has its root in Root', () => {
    assert.deepEqual(
      [holds(Infinity), holds(0, {}), holds(0), holds(0, { store: 'CA' })],
      [true, true, false, false],
    );
  });

  it('holds after it expires under a root with a name constraint', () => {
    assert.equal(holds(0, { hasNameConstraintProperty: true }), true);
  });
});
