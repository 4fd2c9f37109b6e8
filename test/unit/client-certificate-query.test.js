// Which certificate a query names.
const assert = require('node:assert/strict');
const { choose } = require('../../lib/identity/choose');
const { hasWholePart, toQuery } = require('../../lib/identity/query');
const { Disallowed } = require('../../lib/policy/disallowed');
const { namesOf } = require('../../lib/store/describe');
const rig = require('../rig');
const { factsOf } = require('../rig/core');

const { authority, distinguishedName, ecKey, expired, inDays, principalName, template } = rig;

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

describe('choosing a certificate', () => {
  const [CN, C, S, O, OU] = [3, 6, 8, 10, 11].map((arc) => `2.5.4.${arc}`);
  const [E, DC] = ['1.2.840.113549.1.9.1', '0.9.2342.19200300.100.1.25'];
  const key = ecKey();
  const subject = distinguishedName({ [DC]: 'test' }, { [DC]: 'example' }, { [CN]: 'Example CA' });
  const root = authority({ key, subject });

  /** An entry of the My store, from a certificate's options and the entry's own properties. */
  function entry(options, properties) {
    const certificate = root.issue({ key, hosts: undefined, ...options });
    const facts = factsOf(certificate, { hasPrivateKey: true, friendlyName: '', ...properties });
    return { ...facts, ...namesOf(facts.der), store: 'My', location: 'currentUser' };
  }
  const named = (...names) => entry({ subject: distinguishedName(...names) });
  const choice = (entries, query, role = 'client') =>
    choose(entries, toQuery(query), { role, now: Date.now(), disallowed: new Disallowed([], []) });
  const assertFinds = (entries, query, expected) =>
    assert.equal(choice(entries, query).entry.thumbprint, expected.thumbprint);
  const assertFails = (entries, query, message, kind = 'NO_CLIENT_CERTIFICATE') =>
    assert.throws(() => choice(entries, query), { code: `ERR_WIN_CA_STORE_${kind}`, message });

  describe('by a name as Windows spells it', () => {
    const ana = named(
      ...[{ [C]: 'ES' }, { [S]: 'León' }, { [O]: 'Ríos, S.L.' }],
      ...[{ [CN]: 'Ana Pérez' }, { [E]: 'ana@example.test' }],
    );
    const odd = named({ '2.5.4.97': 'VAT-1' }, { [OU]: 'a "b"', [CN]: 'CORP\\al' });
    const admin = named({ [OU]: 'Staff' }, { [OU]: 'Admins' }, { [CN]: 'jdoe' });
    const friendly = entry({ name: 'Bo' }, { friendlyName: 'VPN (work)' });
    const all = [ana, odd, admin, friendly];

    for (const [subject, expected] of [
      ['E=ana@example.test, CN=Ana Pérez, O="Ríos, S.L.", S=León, C=ES', ana],
      ['C=ES; S=León; O="Ríos, S.L."', ana],
      ['CN = Ana Pérez', ana],
      ['E = ana@example.test\r\nCN = Ana Pérez\r\nO = "Ríos, S.L."\r\n', ana],
      ['cn=ANA PE\u0301REZ,o=Ríos\\, S.L.,st=León', ana],
      ['OU="a ""b""" + CN=CORP\\al, OID.2.5.4.97=VAT-1', odd],
      ['CN = CORP\\al', odd],
      ['vpn (Work)', friendly],
    ]) {
      it(`${JSON.stringify(subject)} matches`, () => assertFinds(all, { subject }, expected));
    }

    for (const subject of [
      'CN = Ana',
      'CN=jdoe, OU=Staff',
      'CN=Ana Pérez, O=Other',
      'OU = Ana Pérez',
      'CN=Ana Pérez, O="Ríos',
      'CN = Ana Pérez, and more',
      'VPN',
    ]) {
      it(`${JSON.stringify(subject)} does not match`, () =>
        assertFails(all, { subject }, /^No certificate/));
    }

    it('an issuer matches, also beside a part of a subject, but not by a friendly name', () => {
      const issuer = 'CN=Example CA, DC=example, DC=test';
      assertFinds(all, { issuer, subject: 'Pér' }, ana);
      assertFails(all, { issuer: 'VPN (work)' }, /^No certificate/);
    });

    it('never takes the place of a certificate whose subject contains the text', () => {
      const older = entry({ name: 'For VPN (work), 2', notBefore: inDays(-9) });
      assertFinds([...all, older], { subject: 'VPN (work)' }, older);
    });
  });

  it("takes PowerShell's spelling of a location, and names the query in an error", () => {
    const locationOf = (location) => toQuery({ subject: 'a', location }).location;
    assert.deepEqual(['LocalMachine', 'CurrentUser'].map(locationOf), [
      'localMachine',
      'currentUser',
    ]);
    assert.throws(() => toQuery({ issuer: '' }, 'rules[1]'), /"rules\[1\]\.issuer" must be/);
  });

  it('goes by the template, and otherwise takes the newest with a warning', () => {
    const hello = '1.3.6.1.4.1.311.21.8.16345678.7.1';
    const from = (days, ...extensions) =>
      entry({ name: 'Al', notBefore: inDays(days), extensions });
    const [user, old, renewed] = [
      from(-9, template('User')),
      from(-5, template(hello, 100)),
      from(-2, template(hello, 101)),
    ];
    const all = [user, old, renewed];
    assert.deepEqual(choice(all, { template: 'user' }), { entry: user, warning: undefined });
    assert.deepEqual(choice(all, { template: hello }), { entry: renewed, warning: undefined });
    assert.equal(choice([old, renewed], { subject: 'Al' }).warning, undefined);
    const { entry: newest, warning } = choice(all, { subject: 'Al' });
    assert.equal(newest, renewed);
    assert.ok(warning.message.endsWith(`\`template\`: ${hello}, User`), warning.message);
    assertFails(all, { template: hello.slice(0, -2) }, /^No certificate[^]*\(template User\)/);
  });

  it("does not take jdoe-admin's because jdoe's has another template or host name", () => {
    const own = entry({ name: 'jdoe', hosts: ['a.test'], extensions: [template('UserV2')] });
    const admin = entry({ name: 'jdoe-admin', hosts: ['b.test'], extensions: [template('User')] });
    for (const more of [{ template: 'User' }, { hostname: 'b.test' }]) {
      const reason = /"CN=jdoe" .*: It has another template, or is for another host/;
      assertFails([own, admin], { subject: 'jdoe', ...more }, reason);
      assertFinds([own, admin], { subject: 'jdoe-admin', ...more }, admin);
    }
    assertFinds([own, admin], { subject: 'jdoe', template: 'UserV2' }, own);
  });

  it('does not warn of an account that the whole name and the template exclude', () => {
    const [own, admin] = ['jdoe', 'jdoe-admin'].map((name) =>
      entry({ name, extensions: [principalName(`${name}@corp.test`), template(name)] }),
    );
    const chosen = choice([own, admin], { subject: 'jdoe', template: 'jdoe' });
    assert.deepEqual(chosen, { entry: own, warning: undefined });
  });

  it("warns where another account's certificate matches too, but has expired", () => {
    const own = entry({ name: 'jdoe', extensions: [principalName('jdoe@corp.test')], ...expired });
    const admin = entry({ name: 'Admin', extensions: [principalName('adm@corp.test')] });
    const { entry: chosen, warning } = choice([own, admin], { issuer: 'Example CA' });
    assert.equal(chosen, admin);
    assert.match(warning.message, /name adm@corp.test.* is used.*name jdoe@corp.test/);
  });

  it('goes by a host name as Node checks it', () => {
    const [app, wild, idn] = ['app.corp.test', '*.api.corp.test', 'xn--len-hna.test'].map((host) =>
      entry({ name: 'other.corp.test', hosts: [host] }),
    );
    const plain = entry({ name: 'old.corp.test' });
    const all = [app, wild, idn, plain];
    assertFinds(all, { hostname: 'APP.corp.test' }, app);
    assertFinds(all, { hostname: 'v1.api.corp.test' }, wild);
    assertFinds(all, { hostname: 'león.test' }, idn);
    assertFinds(all, { hostname: 'old.corp.test' }, plain);
    for (const hostname of ['corp.test', '.corp.test', 'a.b.api.corp.test', 'other.corp.test']) {
      assertFails(all, { hostname }, /^No certificate/);
    }
  });

  it('finds and shows a certificate with an empty subject by its other names', () => {
    const subject = distinguishedName();
    const machine = entry({ subject, hosts: ['pc7.corp.test'] });
    const user = entry({ subject, extensions: [principalName('josé@corp.test')] });
    const damaged = entry({ subject, extensions: [{ oid: '2.5.29.17', value: Buffer.of(48, 9) }] });
    const all = [machine, user, damaged];
    assertFinds(all, { subject: 'PC7.corp.test' }, machine);
    assertFinds(all, { hostname: 'pc7.corp.test' }, machine);
    assertFinds(all, { subject: 'josé@corp.test' }, user);
    assertFails(all, { subject: 'sé@corp.test' }, /"pc7.corp.test" from[^]*"josé@corp.test" from/);
    assertFails(
      [machine, user],
      { issuer: 'Example' },
      /"josé@corp.test"/,
      'AMBIGUOUS_CERTIFICATE',
    );
  });

  describe('of a person with two accounts', () => {
    const query = { subject: 'jdoe@corp.test' };
    const withEmail = (name) => distinguishedName({ [CN]: name }, { [E]: 'jdoe@corp.test' });
    const account = (names, options, properties) =>
      entry({ name: 'John Doe', extensions: [principalName(...names)], ...options }, properties);
    const own = (options, properties) =>
      account(['jdoe@corp.test', 'john@mail.test'], options, properties);
    const admin = (email, options) =>
      account(
        ['adm@corp.test', email],
        { name: 'John Doe (admin)', ...options },
        { friendlyName: 'VPN' },
      );

    it("puts a principal name before another account's email address, also once it is unusable", () => {
      const [valid, other] = [own(), admin('jdoe@corp.test')];
      assertFinds([other, valid], query, valid);
      assertFails([other, own(expired)], query, /has expired/);
      assertFails([other, own({}, { isArchived: true })], query, /is archived/);
    });

    it('does not move to the other account by any name that both have', () => {
      const inUnit = (unit) => ({ subject: distinguishedName({ [OU]: unit }, { [CN]: 'John' }) });
      const other = admin('john@mail.test', inUnit('Admins'));
      const lapsed = own({ ...inUnit('Staff'), ...expired }, { friendlyName: 'VPN' });
      const unnamed = entry({ ...inUnit('Staff'), ...expired }, { friendlyName: 'VPN' });
      for (const subject of ['john@mail.test', 'VPN', 'CN = John']) {
        assertFails([lapsed, other], { subject }, /has expired/, 'AMBIGUOUS_CERTIFICATE');
      }
      assertFails([unnamed, other], { subject: 'VPN' }, /has expired/, 'AMBIGUOUS_CERTIFICATE');
      const renamed = own({ name: 'John Roe' });
      assertFinds([lapsed, renamed], { subject: 'john@mail.test' }, renamed);
    });

    it('lets a principal name settle a change of name, and shows both names', () => {
      const subject = withEmail('John Doe');
      const old = account(['jdoe@corp.local'], { subject, ...expired });
      const current = own({ subject });
      assertFinds([old, current], query, current);
      const both = /principal name jdoe@corp.test[^]*principal name jdoe@corp.local/;
      assertFails([old, current], { subject: 'John Doe' }, both, 'AMBIGUOUS_CERTIFICATE');
    });

    it('finds a principal name behind an unusable subject that contains it', () => {
      const [valid, subject] = [own(), withEmail('John Doe')];
      for (const properties of [{ keyUsage: 0x20 }, { isArchived: true }]) {
        const entries = [entry({ subject }, properties), valid];
        assert.deepEqual(choice(entries, query), { entry: valid, warning: undefined });
      }
    });

    it("lets no principal name settle a query that is in another account's subject", () => {
      const other = (options) => admin(undefined, { subject: withEmail('Admin'), ...options });
      const both = [own({ subject: withEmail('John Doe') }), other()];
      assertFails(both, query, /^Different/, 'AMBIGUOUS_CERTIFICATE');
      assertFails([own(), other(expired)], query, /has expired/);
    });

    it("keeps to a usable subject that contains another's principal name, with a warning", () => {
      const [valid, other] = [own(), admin(undefined, { subject: withEmail('Admin') })];
      const { entry: chosen, warning } = choice([valid, other], query);
      assert.equal(chosen, other);
      assert.match(warning.message, new RegExp(`principal name of ${valid.thumbprint}`));
    });
  });

  describe('beside an archived one', () => {
    const archived = (options) => entry(options, { isArchived: true });

    it("does not log in as jdoe-admin once jdoe's is archived", () => {
      const admin = entry({ name: 'jdoe-admin' });
      assertFails([archived({ name: 'jdoe' }), admin], { subject: 'jdoe' }, /It is archived/);
      const lapsed = archived({ name: 'jdoe', ...expired });
      assertFails([lapsed, admin], { subject: 'jdoe' }, /has expired, and is archived/);
    });

    it('keeps its answer after a change of principal name, and warns until that name is given', () => {
      const earlier = archived({ name: 'Al', extensions: [principalName('al@corp.local')] });
      const current = entry({ name: 'Al', extensions: [principalName('al@corp.test')] });
      const both = [earlier, current];
      for (const query of [{ subject: 'Al' }, { issuer: 'Example CA' }]) {
        const { entry: chosen, warning } = choice(both, query);
        assert.deepEqual(
          [chosen, warning.code],
          [current, 'ERR_WIN_CA_STORE_AMBIGUOUS_CERTIFICATE'],
        );
        assert.match(warning.message, /name al@corp.test.* is used.*name al@corp.local/);
      }
      const exact = choice(both, { subject: 'al@corp.test' });
      assert.deepEqual(exact, { entry: current, warning: undefined });
      assertFails(both, { subject: 'al@corp.local' }, /It is archived/);
    });

    it('keeps its answer where the same account now has a longer name', () => {
      const extensions = [principalName('jane@corp.test')];
      const current = entry({ name: 'Jane Doe-Smith', extensions });
      const both = [archived({ name: 'Jane Doe', extensions }), current];
      assert.deepEqual(choice(both, { subject: 'Jane Doe' }), {
        entry: current,
        warning: undefined,
      });
    });

    it('ignores one that is for another purpose', () => {
      const server = entry(
        { name: 'jdoe' },
        { isArchived: true, extensionPurposes: [rig.oids.serverAuth] },
      );
      const own = entry({ name: 'jdoe@corp.test' });
      assertFinds([server, own], { subject: 'jdoe' }, own);
    });

    it('takes the one that is not archived, even if it is older', () => {
      const current = entry({ name: 'jdoe', notBefore: inDays(-9) });
      const others = [archived({ name: 'jdoe' }), archived({ name: 'Earlier name' })];
      assertFinds([...others, current], { subject: 'jdoe' }, current);
      assertFinds([...others, current], { issuer: 'Example CA' }, current);
    });
  });
});
