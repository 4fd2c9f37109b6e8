// Generated stores, held against Node alone: whatever they hold, they take nothing from it.
const assert = require('node:assert/strict');
const fc = require('fast-check');
const { authority, expired, fillStores, inNode, notYetValid, rsaKey } = require('../rig');
const { serve, temporaryFile } = require('../rig');

const critical = { oid: '1.3.6.1.4.1.55555.1', critical: true, value: Buffer.of(5, 0) };
const flaws = {
  none: () => ({}),
  expired: () => expired,
  'not yet valid': () => notYetValid,
  'another domain': () => ({ permitted: 'other.test' }),
  'no path below it': () => ({ pathLength: 0 }),
  'code signing': () => ({ purposes: ['codeSigning'] }),
  'an unknown critical extension': () => ({ extensions: [critical] }),
  'a weak digest': () => ({ digest: 'sha1' }),
  'another key': (keys) => ({ key: keys.other }),
  'a weak key': (keys) => ({ key: keys.weak }),
};

// Each entry copies the name, and unless its flaw says otherwise the key, of a CA that is in use.
const entry = fc.record({
  of: fc.constantFrom('root', 'upper', 'lower', 'clientIssuer'),
  signedBy: fc.constantFrom('itself', 'root', 'stranger', 'weakStranger', 'constrainedStranger'),
  flaw: fc.constantFrom(...Object.keys(flaws)),
  store: fc.constantFrom('root', 'ca', 'ca'),
});
const designs = fc.record({
  entries: fc.array(entry, { minLength: 1, maxLength: 4 }),
  keyIds: fc.boolean(),
  isRootInWindows: fc.boolean(),
  hasClientCertificate: fc.boolean(),
  isLeafDisallowed: fc.nat(9).map((dice) => dice === 5),
});

async function build(design, keys) {
  const { keyIds } = design;
  const root = authority({ keyIds, key: keys.root });
  const upper = root.intermediate({ keyIds, key: keys.upper });
  const lower = upper.intermediate({ keyIds, key: keys.lower });
  const leaf = lower.issue({ keyIds, key: keys.leaf });
  const clientIssuer = authority({ keyIds, key: keys.clientIssuer });
  const strangers = {
    stranger: authority({ key: keys.stranger }),
    weakStranger: authority({ key: keys.weak }),
    constrainedStranger: authority({ key: keys.stranger, permitted: 'other.test' }),
  };
  const named = { root, upper, lower, clientIssuer, ...strangers };
  const stores = {
    root: [...Object.values(strangers), ...(design.isRootInWindows ? [root] : [])],
    ca: [],
    disallowed: design.isLeafDisallowed ? [leaf] : [],
  };
  for (const { of, signedBy, flaw, store } of design.entries) {
    const options = { ...named[of].nameAndKey, keyIds, ...flaws[flaw](keys) };
    if (signedBy === 'itself') stores.root.push(authority(options));
    else stores[store].push(named[signedBy].intermediate(options));
  }
  const client = clientIssuer.issue({ keyIds, key: keys.leaf, purposes: ['clientAuth'] });
  const site = await serve([leaf, lower, upper], {
    requestCert: true,
    rejectUnauthorized: false,
  });
  const options = design.hasClientCertificate ? { cert: client.pem, key: client.keyPem } : {};
  return { root, stores, request: { port: site.port, options } };
}

// A line of CAs from a root down, with cross-certificates among them. One from a lower CA for a
// higher one closes a ring.
const meshes = fc.record({
  length: fc.integer({ min: 2, max: 5 }),
  keyIds: fc.boolean(),
  crossed: fc.array(fc.record({ by: fc.nat(4), of: fc.nat(4) }), { minLength: 1, maxLength: 5 }),
  isOneInNode: fc.boolean(),
  sendsCross: fc.boolean(),
});

async function buildMesh({ length, keyIds, crossed, isOneInNode, sendsCross }, keys) {
  const line = [authority({ keyIds, key: keys[0] })];
  while (line.length < length)
    line.push(line.at(-1).intermediate({ keyIds, key: keys[line.length] }));
  const cross = crossed
    .filter(({ by, of }) => by % length !== of % length)
    .map(({ by, of }) =>
      line[by % length].intermediate({ ...line[of % length].nameAndKey, keyIds }),
    );
  const [root, ...below] = line;
  const leaf = line.at(-1).issue({ keyIds, key: keys[5] });
  const { port } = await serve([leaf, ...(sendsCross ? cross : []), ...below.toReversed()]);
  const inNode = isOneInNode ? cross.slice(0, 1) : [];
  return { root, inStore: [...below, ...cross], inNode, request: { port } };
}

async function answersTo({ requests, withPackage }, { get }) {
  if (withPackage) require('win-ca-store').install({ timeout: 60_000 });
  const answers = [];
  for (const { port, options } of requests) {
    const answer = get(port, { agent: false, ...options });
    answers.push(await answer.catch((error) => error.windowsReason ?? error.code));
  }
  return answers;
}

describe('generated stores @versions', function () {
  this.timeout(240_000);

  it('leave every connection of Node alone working, unless its chain is disallowed', async () => {
    const names = ['root', 'upper', 'lower', 'leaf', 'clientIssuer', 'stranger', 'other'];
    const keys = { ...Object.fromEntries(names.map((name) => [name, rsaKey(2048)])) };
    keys.weak = rsaKey(1024);
    const sample = fc.sample(designs, { seed: 20301, numRuns: 100 });
    const built = [];
    for (const design of sample) built.push(await build(design, keys));
    const all = (store) => built.flatMap(({ stores }) => stores[store]);
    await fillStores({ root: all('root'), ca: all('ca'), disallowed: all('disallowed') });

    const requests = built.map(({ request }) => request);
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(built.map(({ root }) => root.pem).join('')) };
    const alone = await inNode(answersTo, { requests }, { env });
    const ours = await inNode(answersTo, { requests, withPackage: true }, { env });

    assert.ok(alone.every((answer) => /^(hello|Server \w+)$/.test(answer)));
    const wrong = sample
      .map((design, index) => ({
        design: JSON.stringify(design),
        expected: design.isLeafDisallowed ? 'disallowed' : alone[index],
        actual: ours[index],
      }))
      .filter(({ expected, actual }) => expected !== actual);
    assert.deepEqual(wrong, []);
    assert.ok(ours.includes('disallowed'), 'the sample has nothing that is disallowed');
  });

  it('freeze no connection, however their CAs have certified each other', async () => {
    const keys = Array.from({ length: 6 }, () => rsaKey(2048));
    const sample = fc.sample(meshes, { seed: 20302, numRuns: 40 });
    const built = [];
    for (const design of sample) built.push(await buildMesh(design, keys));
    const all = (part) => built.flatMap((mesh) => mesh[part]);
    await fillStores({ root: all('root'), ca: all('inStore') });
    const extra = all('inNode').map(({ pem }) => pem);
    const requests = all('request');
    // The watchdog is outside the process, because a frozen one runs no timer.
    const options = {
      env: { NODE_EXTRA_CA_CERTS: temporaryFile(extra.join('')) },
      timeout: 120_000,
    };
    const answers = await inNode(answersTo, { requests, withPackage: true }, options);
    assert.deepEqual(answers, Array(sample.length).fill('hello'));

    const cycles = await inNode(
      () => {
        const { X509Certificate } = require('node:crypto');
        const { getCACertificates, listCertificates } = require('win-ca-store/api');
        const cas = getCACertificates().map((pem) => new X509Certificate(pem));
        const issuers = new Map(
          cas.map((ca) => [ca, ca.checkIssued(ca) ? [] : cas.filter((x) => ca.checkIssued(x))]),
        );
        const isOnCycle = (ca) => {
          const reached = new Set(issuers.get(ca));
          for (const each of reached) issuers.get(each).forEach((issuer) => reached.add(issuer));
          return reached.has(ca);
        };
        const leftOut = listCertificates().filter(({ reason }) => reason === 'issuer-cycle');
        return { inArray: cas.filter(isOnCycle).length, leftOut: leftOut.length };
      },
      {},
      options,
    );
    assert.equal(cycles.inArray, 0);
    assert.ok(cycles.leftOut >= 10, `the sample has only ${cycles.leftOut} cycles`);
  });
});
