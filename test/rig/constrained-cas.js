// Intermediates that would gain power as trust anchors, and some that would not.
const assert = require('node:assert/strict');
const { authority } = require('./pki');

const extension = (oid, hex, critical = true) => ({
  extensions: [{ oid, critical, value: Buffer.from(hex, 'hex') }],
});
const requireExplicitPolicy = extension('2.5.29.36', '3003800100', false);

/** Each row has the options of a root, and of the CAs below it. The last one is in question. */
const unsafe = {
  'name constraints on the root': [{ permitted: 'corp.test' }, {}],
  'name constraints on a CA between': [{}, { permitted: 'corp.test' }, {}],
  'a path length that it exceeds': [{ pathLength: 0 }, { pathLength: 0 }],
  'a path length that it does not repeat': [{ pathLength: 1 }, {}],
  'a path length two levels up': [{ pathLength: 2 }, {}, { pathLength: 1 }],
  'purposes that it does not repeat': [{ purposes: ['serverAuth'] }, {}],
  'fewer purposes above it': [
    { purposes: ['serverAuth'] },
    { purposes: ['serverAuth', 'clientAuth'] },
  ],
  'policy constraints above it': [{}, requireExplicitPolicy, {}],
  'policy constraints of its own': [{}, requireExplicitPolicy],
  'a limit on anyPolicy above it': [extension('2.5.29.54', '020100', false), {}],
  'an unknown critical extension above it': [extension('1.3.6.1.4.1.55555.1', '0500'), {}],
};
const safe = {
  'no constraints': [{}, {}, {}],
  'name constraints of its own': [{}, { permitted: 'corp.test' }],
  'a path length that it repeats': [{ pathLength: 1 }, { pathLength: 0 }],
  'a path length that only the CA between omits': [{ pathLength: 2 }, {}, { pathLength: 0 }],
  'purposes that it repeats': [
    { purposes: ['serverAuth', 'clientAuth'] },
    { purposes: ['serverAuth'] },
  ],
  'an unknown extension that is not critical': [
    extension('1.3.6.1.4.1.55555.1', '0500', false),
    {},
  ],
};

/** A chain for each row, root first, and `assertBundle(text)`, which checks the last CA of each. */
function constrainedChains() {
  // One key serves them all, since making keys is slow. Their names and key identifiers differ.
  const { key } = authority();
  const chains = Object.entries({ ...unsafe, ...safe }).map(([title, [top, ...rest]]) => {
    const chain = [authority({ key, ...top })];
    for (const options of rest) chain.push(chain.at(-1).intermediate({ key, ...options }));
    return { title, chain };
  });
  const held = (text, index) =>
    chains.filter(({ chain }) => text.includes(chain.at(index).pem)).map(({ title }) => title);
  return {
    roots: chains.map(({ chain }) => chain[0]),
    intermediates: chains.flatMap(({ chain }) => chain.slice(1)),
    assertBundle(text) {
      assert.deepEqual(held(text, -1), Object.keys(safe));
      assert.equal(held(text, 0).length, chains.length);
    },
  };
}

module.exports = { constrainedChains };
