// Which CAs are left out so that no cycle of issuers is closed.
const assert = require('node:assert/strict');
const { randomBytes } = require('node:crypto');
const x509 = require('@peculiar/asn1-x509');
const { closesCycle, hasCycle, withoutCycles } = require('../../lib/x509/issuer-cycles');
const { authority, ecKey, selfSigned } = require('../rig');

const ders = (certificates) => Object.values(certificates).map(({ der }) => der);
const ec = (options) => ({ key: ecKey(), ...options });

/** A name with a unique identifier, which is a BIT STRING and not a text. */
function nameWithBits() {
  const anyValue = Uint8Array.of(3, 5, 0, ...randomBytes(4)).buffer;
  const value = new x509.AttributeValue({ anyValue });
  const attribute = new x509.AttributeTypeAndValue({ type: '2.5.4.45', value });
  return new x509.Name([new x509.RelativeDistinguishedName([attribute])]);
}

function ring(options = () => ({})) {
  const root = authority(ec(options()));
  const i = root.intermediate(ec(options()));
  const j = i.intermediate(ec(options()));
  return { root, i, j, back: j.intermediate({ ...options(), ...i.nameAndKey }) };
}

describe('cycles of issuers', () => {
  // Each row makes the CAs, and names those to be left out.
  const table = {
    'a ring below a root': [ring, 'back'],
    'a ring without key identifiers': [() => ring(() => ({ keyIds: false })), 'back'],
    'a ring of names that are not text': [
      () => ring(() => ({ subject: nameWithBits(), keyIds: false })),
      'back',
    ],
    'a ring of names that differ in case': [
      ({ root, i, j } = ring()) => ({
        root,
        i,
        j,
        back: j.intermediate({ ...i.nameAndKey, name: i.name.toUpperCase() }),
      }),
      'back',
    ],
    'a ring that a key identifier breaks': [
      ({ root, i, j } = ring()) => ({ root, i, j, other: j.intermediate(ec({ name: i.name })) }),
    ],
    'a root and a bridge': [
      (root = authority(ec()), bridge = root.intermediate(ec())) => ({
        root,
        bridge,
        back: bridge.intermediate(root.nameAndKey),
      }),
      'back',
    ],
    'a root that another has certified': [
      (a = authority(ec()), b = authority(ec())) => ({ a, b, cross: a.intermediate(b.nameAndKey) }),
    ],
    'two copies of a root': [(a = authority(ec())) => ({ a, b: authority(a.nameAndKey) })],
    'two servers of one name': [
      (options = { name: 'localhost', keyIds: false }) => ({
        a: selfSigned(ec(options)),
        b: selfSigned(ec(options)),
      }),
    ],
    "a root's new key under its old one, and the reverse": [
      (old = authority(ec()), next = old.intermediate(ec({ name: old.name }))) => ({
        old,
        next,
        back: next.intermediate(old.nameAndKey),
      }),
      'back',
    ],
  };
  for (const [title, [make, ...leftOut]] of Object.entries(table)) {
    it(`${title}: ${leftOut.join() || 'nothing'} is left out, in any order`, () => {
      const cas = make();
      const all = ders(cas);
      for (const order of [
        all,
        all.toReversed(),
        [...all, ...all.map((der) => Buffer.from(der))],
      ]) {
        const kept = withoutCycles(order);
        const missing = Object.keys(cas).filter(
          (name) => !kept.some((der) => der.equals(cas[name].der)),
        );
        assert.deepEqual(
          [missing, hasCycle(order), hasCycle(kept)],
          [leftOut, leftOut.length > 0, false],
        );
      }
    });
  }

  it('never leaves out what is present already, but what would close a cycle with that', () => {
    const { root, i, j, back } = ring();
    assert.deepEqual(withoutCycles(ders([root, i, j, back]), [back.der]), ders([root, i, back]));
    assert.deepEqual(withoutCycles(ders([root, i, j]), ders([j, back])), ders([root, i, j]));
  });

  it('tells whether one more CA closes a cycle', () => {
    const { root, i, j, back } = ring();
    const closes = (ca, present) => closesCycle(ca.der, ders(present));
    assert.deepEqual(
      [
        closes(back, [root, i, j]),
        closes(back, [root, i]),
        closes(i, [root, j, back]),
        closes(root, [root, i]),
      ],
      [true, false, false, false],
    );
  });
});
