// Which texts name one whole holder in a query for a client certificate.
const assert = require('node:assert/strict');
const { hasWholePart } = require('../../lib/identity/query');

describe('a whole part of a subject', () => {
  const cases = [
    ['O=Corp, CN=jdoe', 'jdoe', true],
    ['O=Corp, CN=jdoe', 'O=Corp, CN=jdoe', true],
    ['O=Corp, OU=IT + CN=jdoe', 'jdoe', true],
    ['CN=jdoe + UID=7', 'CN=jdoe', true],
    ['CN=jdoe + UID=7', 'CN=jdoe + UID=7', true],
    ['CN=jdoe \\+ admin', 'jdoe', false],
    ['O=Corp, CN=jdoe-admin', 'jdoe', false],
  ];
  for (const [subject, part, expected] of cases) {
    it(`"${part}" ${expected ? 'is' : 'is not'} one of "${subject}"`, () => {
      assert.equal(hasWholePart(subject, part), expected);
    });
  }
});
