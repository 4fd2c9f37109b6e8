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
});
