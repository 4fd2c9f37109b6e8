// PathSearch, with verifiers that answer from a script.
const assert = require('node:assert/strict');
const { PathSearch } = require('../../lib/trust/path-search');
const { authority, ecKey, selfSigned } = require('../rig');
const { reportOf, scriptedVerifiers, settingsWith, statuses, trustWith } = require('../rig/core');

const key = ecKey();
const root = authority({ key });
const middle = root.intermediate({ key });
const leaf = middle.issue({ key });
const good = [leaf, middle, root];
const ders = (certificates) => certificates.map(({ der }) => der);
const has = (list, { der }) => list.some((each) => each.equals(der));
const openSslSays = (code, depth) => ({ verifyErrors: [{ code, depth, text: 'no' }] });

async function search({ sent = [leaf, middle], stores, settings, request, ...script }) {
  const verifiers = scriptedVerifiers(script);
  const { fault, dependsOn } = await new PathSearch(
    trustWith(stores ?? { Root: [root] }),
    { certificates: ders(sent), goal: 'any path', ...request },
    settingsWith(settings),
    verifiers,
  ).run();
  const online = verifiers.calls.engine.filter(({ network }) => network).length;
  const attempts = [verifiers.calls.engine.length - online, online];
  return { reason: fault?.reason, fault, dependsOn, attempts, calls: verifiers.calls };
}

describe('the number of paths that a search tries, offline and online', () => {
  const issuers = Array.from({ length: 10 }, () => root.intermediate({ key }));
  /** Every path has a fault, and uses all that the engine was given. */
  const engine = ({ certificates }) =>
    reportOf(
      [leaf, ...issuers.filter((each) => has(certificates, each)), root],
      openSslSays(47, 0),
    );
  const table = {
    'stops at the limits': [{}, [16, 8]],
    'tries each subset of two issuers once': [{ sent: [leaf, ...issuers.slice(0, 2)] }, [4, 4]],
    'ignores a repeated issuer': [{ sent: [leaf, issuers[0], issuers[0]] }, [2, 2]],
    'stays offline without `network`': [{ settings: { network: false } }, [16, 0]],
    'goes online at once to check revocation': [{ settings: { revocation: 'strict' } }, [0, 8]],
    "takes one of each for 'first path'": [{ request: { goal: 'first path' } }, [1, 1]],
  };
  for (const [title, [setting, expected]] of Object.entries(table)) {
    it(title, async () => {
      const { reason, attempts } = await search({ sent: [leaf, ...issuers], engine, ...setting });
      assert.deepEqual([reason, attempts], ['rejected', expected]);
    });
  }
});

describe('a fault in the first path, where a good one exists', () => {
  const strict = { settings: { revocation: 'strict' } };
  // Each row has the first report, its reason, and whether that ends the search.
  const table = [
    [{ status: statuses.distrusted }, 'disallowed', true],
    [{ status: statuses.revoked }, 'revoked', true],
    [{ status: statuses.revocationUnknown }, 'revocation-unknown', true, strict],
    [{ error: 'no chain' }, 'failed', true],
    [{ verifyErrors: undefined }, 'failed', true],
    [openSslSays(10, 0), 'expired', true],
    [openSslSays(9, 0), 'not-yet-valid', true],
    [openSslSays(66, 0), 'weak-key', true],
    [openSslSays(68, 0), 'weak-signature', true],
    [openSslSays(10, 1), 'expired', false],
    [openSslSays(9, 1), 'not-yet-valid', false],
    [openSslSays(67, 1), 'weak-key', false],
    [openSslSays(68, 1), 'weak-signature', false],
    [openSslSays(47, 0), 'rejected', false],
    [{ status: statuses.badSignature }, 'bad-signature', false],
    [{ status: statuses.untrustedRoot }, 'untrusted-root', false],
    [{ status: statuses.wrongUsage }, 'wrong-purpose', false],
  ];
  const decoy = root.intermediate(middle.nameAndKey);
  for (const [first, expected, isFinal, setting] of table) {
    const where = first.verifyErrors?.[0] ? ` at depth ${first.verifyErrors[0].depth}` : '';
    it(`${expected}${where} ${isFinal ? 'is final' : 'is not final'}`, async () => {
      const faulty = reportOf([leaf, decoy, root], first);
      const engine = ({ certificates }) => (has(certificates, decoy) ? faulty : reportOf(good));
      const { reason } = await search({ sent: [leaf, decoy, middle], engine, ...setting });
      assert.equal(reason, isFinal ? expected : undefined);
      assert.equal((await search({ engine: () => faulty, ...setting })).reason, expected);
    });
  }

  it("is final if a key is on Node's block list", async () => {
    const { fault, attempts } = await search({ engine: () => reportOf(good), blocked: [middle] });
    assert.deepEqual([fault.reason, fault.depth, fault.isBlockedByNode], ['revoked', 1, true]);
    assert.deepEqual(attempts, [1, 0]);
  });

  it('is final if a verifier throws', async () => {
    const { fault, attempts } = await search({ engine: () => assert.fail('it broke') });
    assert.deepEqual([fault.reason, fault.detail, attempts], ['failed', 'it broke', [1, 0]]);
  });

  it('is reported in place of the missing issuer that comes of leaving one out', async () => {
    const engine = ({ certificates }) =>
      has(certificates, middle)
        ? reportOf(good, openSslSays(10, 1))
        : reportOf([leaf], { status: statuses.partialChain });
    assert.equal((await search({ engine })).reason, 'expired');
  });
});

describe("OpenSSL's error about an anchor", () => {
  const [invalidPurpose, noCertSign, invalidCA] = [26, 32, 79];
  const any = ['2.5.29.37.0'];
  const oldRoot = { isCA: undefined };
  const device = { isCA: true, keyUsage: 0xa0, namesHosts: true };
  // Each row has the anchor's facts, its role, the error, and the reason or else 'excused'.
  const table = [
    [oldRoot, 'issuer', invalidCA, 'excused'],
    [oldRoot, 'issuer', invalidPurpose, 'excused'],
    [oldRoot, 'issuer', noCertSign, 'cannot-sign'],
    [oldRoot, 'server', invalidCA, 'cannot-sign'],
    [{ ...oldRoot, keyUsage: 0x04 }, 'issuer', invalidCA, 'cannot-sign'],
    [{ ...oldRoot, isLegacyCA: true }, 'issuer', invalidCA, 'cannot-sign'],
    [{ ...oldRoot, namesHosts: true }, 'issuer', invalidCA, 'cannot-sign'],
    [{ ...oldRoot, extensionPurposes: ['1.3.6.1.5.5.7.3.1'] }, 'issuer', invalidCA, 'cannot-sign'],
    [{ isCA: false }, 'issuer', invalidCA, 'cannot-sign'],
    [{ extensionPurposes: any }, 'issuer', invalidPurpose, 'excused'],
    [{ extensionPurposes: any }, 'issuer', invalidCA, 'cannot-sign'],
    [{ extensionPurposes: any }, 'server', invalidPurpose, 'wrong-purpose'],
    [{ extensionPurposes: any, isLegacyCA: true }, 'issuer', invalidPurpose, 'wrong-purpose'],
    [{}, 'issuer', invalidPurpose, 'wrong-purpose'],
    [device, 'server', noCertSign, 'excused'],
    [device, 'issuer', noCertSign, 'cannot-sign'],
    [{ ...device, namesHosts: false }, 'server', noCertSign, 'cannot-sign'],
  ];
  for (const [facts, role, code, expected] of table) {
    it(`${code}, as ${role} with ${require('node:util').inspect(facts, { breakLength: 200 })}: ${expected}`, async () => {
      const anchor = [root, facts];
      const path = role === 'issuer' ? [leaf, middle, anchor] : [anchor];
      const engine = () => reportOf(path, openSslSays(code, path.length - 1));
      const { reason = 'excused' } = await search({ engine, stores: { Root: [anchor] } });
      assert.equal(reason, expected);
    });
  }

  it('is not excused for an intermediate', async () => {
    const engine = () => reportOf([leaf, [middle, oldRoot], root], openSslSays(invalidCA, 1));
    assert.equal((await search({ engine })).reason, 'cannot-sign');
  });
});

describe('an anchor that the engine ignores', () => {
  const person = selfSigned({ key });
  const table = {
    'a root from group policy': [good, { Root: [[root, { location: 'currentUserPolicy' }]] }, true],
    'any other root': [good, { Root: [root] }, false],
    'a server in Trusted People': [[person], { TrustedPeople: [person] }, true],
    'another server in Trusted People': [
      [person],
      { TrustedPeople: [selfSigned(person.nameAndKey)] },
      false,
    ],
  };
  for (const [title, [path, stores, isGiven]] of Object.entries(table)) {
    it(`is ${isGiven ? '' : 'not '}given to it, for ${title}`, async () => {
      const engine = ({ anchors }) =>
        reportOf(path, { status: anchors.length > 0 ? 0 : statuses.untrustedRoot });
      const { reason } = await search({ sent: path, stores, engine });
      assert.equal(reason, isGiven ? undefined : 'untrusted-root');
    });
  }
});

describe("OpenSSL's further attempts", () => {
  const nodes = authority({ key });
  const retry = {
    trusted: [nodes.der],
    windowsRoots: [root.der],
    windowsCAs: ders([middle, root]),
  };
  const engine = () => reportOf([leaf], { status: statuses.partialChain });
  // Each row has the CA that OpenSSL needs, the path it then finds, its calls, and what that depends on.
  const table = {
    "Node's CAs alone": [nodes, [leaf, middle, nodes], 1, []],
    "Windows' roots": [root, good, 2, [root]],
    "Windows' intermediates": [middle, good, 3, [middle, root]],
  };
  for (const [title, [needed, path, count, dependsOn]] of Object.entries(table)) {
    it(`find a path with ${title}, and ask the engine nothing`, async () => {
      const openSsl = ({ trusted }) => (has(trusted, needed) ? path : []);
      const result = await search({ request: { retry }, engine, openSsl });
      assert.deepEqual(
        [result.reason, result.calls.openSsl.length, result.attempts, result.dependsOn],
        [undefined, count, [0, 0], ders(dependsOn)],
      );
    });
  }

  it('leave the rest to the engine if they find none', async () => {
    const { reason, calls } = await search({ request: { retry }, engine });
    assert.deepEqual([reason, calls.openSsl.length], ['issuer-missing', 3]);
  });

  it("end the search at a key on Node's block list", async () => {
    const script = { engine: () => reportOf(good), openSsl: () => good, blocked: [middle] };
    const { reason, attempts } = await search({ request: { retry }, ...script });
    assert.deepEqual([reason, attempts], ['revoked', [0, 0]]);
  });

  it('end the search at a revocation', async () => {
    const { reason, attempts } = await search({
      request: { retry },
      settings: { revocation: 'best-effort' },
      openSsl: () => good,
      engine: () => reportOf(good, { status: statuses.revoked }),
    });
    assert.deepEqual([reason, attempts], ['revoked', [0, 1]]);
  });

  it("are made by the engine, with Node's roots, in a runtime without OpenSSL", async () => {
    const { reason, dependsOn, calls } = await search({
      request: { retry: { ...retry, trusted: [root.der] } },
      hasOpenSsl: false,
      engine: () => reportOf(good, { verifyErrors: undefined }),
    });
    assert.deepEqual(
      [reason, dependsOn, calls.openSsl, calls.engine[0].anchors],
      [undefined, [], [], [root.der]],
    );
  });
});

describe('a check for revocation, where the engine takes an invalid path of its own', () => {
  // Each row has the number of certificates that the engine bypasses, and which of them is revoked.
  const table = [
    [8, 'strict', undefined, undefined],
    [9, 'strict', undefined, 'revocation-unknown'],
    [9, 'best-effort', undefined, undefined],
    [8, 'best-effort', 7, 'revoked'],
  ];
  for (const [length, revocation, revoked, expected] of table) {
    it(`checks up to 8 of ${length} bypassed certificates, ${revocation}: ${expected ?? 'passes'}`, async () => {
      const bypassed = Array.from({ length }, () => root.intermediate({ key }));
      const engine = ({ certificates: [first] }) => {
        const index = bypassed.findIndex(({ der }) => der.equals(first));
        if (index < 0) return reportOf(good, openSslSays(10, 1));
        return reportOf([bypassed[index], root], {
          status: index === revoked ? statuses.revoked : 0,
        });
      };
      const request = { goal: 'revocation', anchors: [root.der] };
      const result = await search({
        sent: [...good, ...bypassed],
        request,
        settings: { revocation },
        engine,
      });
      assert.deepEqual([result.reason, result.attempts], [expected, [0, 9]]);
    });
  }
});
