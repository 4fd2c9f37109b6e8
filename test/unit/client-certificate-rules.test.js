// Which hosts a rule of `clientCertificates` names, and for how long its choice is kept.
const assert = require('node:assert/strict');
const { ruleFor, toRules } = require('../../lib/identity/rules');
const { loginsBy } = require('../../lib/identity/rules-choice');
const { unique } = require('../rig');

const rulesFor = (...hosts) => toRules([{ hosts, issuer: 'Example' }]);

describe("a rule's host", () => {
  const table = [
    ['api.corp.test', 'api.corp.test', true],
    ['API.corp.test.', 'api.CORP.test', true],
    ['api.corp.test', 'api.corp.test.', true],
    ['api.corp.test', 'api.corp.test..', false],
    ['api.corp.test', 'a.api.corp.test', false],
    ['api.corp.test', 'api.corp.test.other.test', false],
    ['api.corp.test', 'api.corp.test#.other.test', false],
    ['api.corp.test', 'api.corp.test/.other.test', false],
    ['api.corp.test', '%61pi.corp.test', false],
    ['api.corp.test', 'api.corp.test\0.other.test', false],
    ['*.corp.test', 'a.corp.test', true],
    ['*.corp.test', 'a.b.corp.test', true],
    ['*.corp.test', '_a.corp.test', true],
    ['*.corp.test', 'corp.test', false],
    ['*.corp.test', '.corp.test', false],
    ['*.corp.test', 'evilcorp.test', false],
    ['*.corp.test', '*.corp.test', false],
    ['*.corp.test', 'other.test#.corp.test', false],
    ['*.bücher.test', 'a.xn--bcher-kva.test', true],
    ['xn--bcher-kva.test', 'BÜCHER.test', true],
    ['bücher.test', 'bucher.test', false],
    ['10.0.0.1', '10.0.0.1', true],
    ['10.0.0.1', '10.0.0.11', false],
    ['8.0.0.1', '010.0.0.1', false],
    ['[fd00::1]', 'FD00:0:0::1', true],
    ['fd00::1', 'fd00::1:1', false],
  ];
  for (const [pattern, host, expected] of table) {
    it(`${pattern} ${expected ? 'names' : 'does not name'} ${JSON.stringify(host)}`, () => {
      assert.equal(Boolean(ruleFor(rulesFor(pattern), host)), expected);
    });
  }

  const refused = ['', '*', '*.', '*.*', '**.a.test', '*a.test', 'a.*.test', '.a.test', 'a..test'];
  refused.push('a.test:443', 'https://a.test', 'a.test b.test', '*.0.0.1', '*.10.0.0.1', '*.::1');
  for (const pattern of refused) {
    it(`cannot be ${JSON.stringify(pattern)}`, () => {
      assert.throws(() => rulesFor('a.test', pattern), {
        code: 'ERR_INVALID_ARG_VALUE',
        message: /^"options.clientCertificates\[0\].hosts\[1\]" must be one host/,
      });
    });
  }

  it('counts in the first rule that has it', () => {
    const rules = toRules([
      { hosts: ['a.corp.test'], subject: 'first' },
      { hosts: ['*.corp.test'], subject: 'second' },
      { hosts: ['b.corp.test'], subject: 'third' },
    ]);
    const subjectAt = (host) => ruleFor(rules, host).query.subject;
    assert.deepEqual(['a.corp.test', 'b.corp.test'].map(subjectAt), ['first', 'second']);
  });
});

describe("a rule's choice", () => {
  /** The seconds at which the certificate is chosen, if a connection is made each second. */
  function timesChosen(seconds, choose, afterLogin = () => {}) {
    const rules = [{ hosts: ['a.test'], subject: unique() }];
    const clock = { seconds: 0 };
    const times = [];
    const chooseNow = () => (times.push(clock.seconds), choose(clock));
    for (; clock.seconds < seconds; clock.seconds++) {
      // The rules are new each time, as in calls of connect().
      const find = loginsBy(rules, chooseNow, () => clock.seconds * 1000);
      try {
        afterLogin(find('a.test'));
      } catch (error) {
        assert.equal(error.code, 'CANCELLED');
      }
    }
    return times;
  }
  const valid = (notAfter = Infinity) => ({ options: { cert: 'a', key: 'b' }, notAfter });
  const cancel = () => assert.fail(Object.assign(new Error('Cancelled.'), { code: 'CANCELLED' }));

  it('is made again after five minutes, or when the certificate has expired', () => {
    assert.deepEqual(
      timesChosen(700, () => valid()),
      [0, 300, 600],
    );
    assert.deepEqual(
      timesChosen(400, ({ seconds }) => valid(seconds ? Infinity : 20_000)),
      [0, 20, 320],
    );
  });

  it('is made again after a failed handshake, but not for each one', () => {
    assert.deepEqual(
      timesChosen(
        12,
        () => valid(),
        (login) => login.noteFailure(),
      ),
      [0, 5, 10],
    );
  });

  it('is tried again after ever longer pauses, until it succeeds', () => {
    const choose = ({ seconds }) => (seconds < 150 ? cancel() : valid());
    assert.deepEqual(timesChosen(400, choose), [0, 5, 15, 35, 75, 135, 195]);
  });

  it('counts its pause from the end of a prompt', () => {
    assert.deepEqual(
      timesChosen(110, (clock) => cancel((clock.seconds += 100))),
      [0, 105],
    );
  });
});
