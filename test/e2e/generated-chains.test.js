// Generates chains from a fixed seed, and compares the package's decision on each with those of
// Node alone and of Windows' chain engine alone.
const assert = require('node:assert/strict');
const path = require('node:path');
const { AsnConvert } = require('@peculiar/asn1-schema');
const x509 = require('@peculiar/asn1-x509');
const fc = require('fast-check');
const { authority, expired, fillStores, inNode, notYetValid, projectRoot } = require('../rig');
const { rsaKey, serveEveryWay, underWine, unique } = require('../rig');

const extension = (oid, value, critical) => ({
  oid,
  critical,
  value: Buffer.from(AsnConvert.serialize(value)),
});
const rdn = (type, utf8String) =>
  new x509.RelativeDistinguishedName([
    new x509.AttributeTypeAndValue({ type, value: new x509.AttributeValue({ utf8String }) }),
  ]);
const company = (name, ...rest) => new x509.Name([rdn('2.5.4.10', name), ...rest]);

// For each form of name: a constraint, a name within it, and one outside it.
const forms = {
  dNSName: ['corp.test', 'a.corp.test', 'bank.test'],
  iPAddress: ['10.0.0.0/8', '10.1.2.3', '192.0.2.1'],
  rfc822Name: ['corp.test', 'a@corp.test', 'a@bank.test'],
  uniformResourceIdentifier: ['.corp.test', 'https://a.corp.test/', 'https://bank.test/'],
  directoryName: [company('Corp'), company('Corp'), company('Bank')],
  commonName: ['corp.test', 'a.corp.test', 'bank.test'],
};

function namesFor({ form, kind, isWithin, critical }) {
  const name = forms[form][isWithin ? 1 : 2];
  const base = new x509.GeneralName({ [form === 'commonName' ? 'dNSName' : form]: forms[form][0] });
  const subtrees = new x509.GeneralSubtrees([new x509.GeneralSubtree({ base })]);
  const constraint = extension(
    x509.id_ce_nameConstraints,
    new x509.NameConstraints({ [kind]: subtrees }),
    critical,
  );
  if (form === 'commonName') return { constraint, leaf: { name, hosts: undefined } };
  if (form === 'directoryName') {
    return { constraint, leaf: { subject: new x509.Name([...name, rdn('2.5.4.3', unique())]) } };
  }
  const names = new x509.SubjectAlternativeName([new x509.GeneralName({ [form]: name })]);
  return {
    constraint,
    leaf: { hosts: undefined, extensions: [extension(x509.id_ce_subjectAltName, names)] },
  };
}

const unknown = (critical) => ({
  extensions: [{ oid: '1.3.6.1.4.1.55555.1', critical, value: Buffer.of(5, 0) }],
});
const anyPlace = [
  ...[undefined, ['serverAuth'], ['clientAuth'], ['any'], ['any', 'serverAuth']].map(
    (purposes) => ({ purposes }),
  ),
  ...[undefined, ['digitalSignature'], ['keyCertSign'], ['cRLSign']].map((usage) => ({ usage })),
  ...[undefined, true, false].map((isCA) => ({ isCA })),
  { isCA: undefined, usage: undefined },
  { isCA: true, pathLength: 0 },
  { isCA: true, pathLength: 1 },
  expired,
  notYetValid,
  unknown(true),
  unknown(false),
  { critical: [x509.id_ce_basicConstraints, x509.id_ce_keyUsage, x509.id_ce_extKeyUsage] },
];
const change = fc.oneof(fc.constant({}), fc.constantFrom(...anyPlace));
const names = fc.record({
  on: fc.constantFrom('root', 'middle'),
  form: fc.constantFrom(...Object.keys(forms)),
  kind: fc.constantFrom('permittedSubtrees', 'excludedSubtrees'),
  isWithin: fc.boolean(),
  critical: fc.boolean(),
});
const designs = fc.oneof(
  fc.record({ root: change, middle: change, leaf: change }),
  fc.record({ names, leaf: fc.oneof(fc.constant({}), change) }),
);

/** Where an anchor exception applies to a root, this changes it into one that OpenSSL accepts. */
function withAnchorExceptions(options) {
  const isBare = ['isCA', 'usage'].every((name) => name in options && !options[name]);
  return {
    ...options,
    ...(isBare && { isCA: true }),
    ...(options.purposes?.includes('any') && { purposes: undefined }),
  };
}

async function build(design, keys) {
  const options = Object.fromEntries(
    ['root', 'middle', 'leaf'].map((at) => [at, { ...design[at], key: keys[at] }]),
  );
  if (design.names) {
    const { constraint, leaf } = namesFor(design.names);
    options[design.names.on].extensions = [constraint];
    const extensions = [...(options.leaf.extensions ?? []), ...(leaf.extensions ?? [])];
    Object.assign(options.leaf, leaf, { extensions });
  }
  const root = authority(options.root);
  const middle = root.intermediate(options.middle);
  const sites = await serveEveryWay(middle, options.leaf);
  return {
    root,
    ca: authority({ ...withAnchorExceptions(options.root), ...root.nameAndKey }).pem,
    chain: [middle.issue(options.leaf), middle].map(({ der }) => der.toString('base64')),
    ports: sites.map(({ port }) => port),
  };
}

/** Runs in its own process. For each case: whether Node, Windows and the package accept it. */
async function decideAll({ cases, addonFile }, { get }) {
  const native = { exports: {} };
  process.dlopen(native, addonFile);
  const answers = new Map();
  native.exports.listen((id) => answers.get(id)());
  const askEngine = async (id, chain) => {
    const certificates = chain.map((text) => Buffer.from(text, 'base64'));
    const take = native.exports.beginBuildChain(id, {
      certificates,
      anchors: [],
      network: false,
      revocation: false,
      urlTimeout: 0,
    });
    await new Promise((resolve) => answers.set(id, resolve));
    const report = take();
    return report.status === 0 && !report.policyError && !report.error;
  };
  require('win-ca-store');
  const connects = (port, options) =>
    get(port, { agent: false, checkServerIdentity() {}, ...options }).then(
      () => true,
      () => false,
    );
  const results = [];
  for (const [id, { ca, chain, ports }] of cases.entries()) {
    const [node, windows, ...ours] = await Promise.all([
      connects(ports[0], { ca }),
      askEngine(id, chain),
      ...ports.map((port) => connects(port)),
    ]);
    results.push({ node, windows, ours });
  }
  return results;
}

describe('generated chains @versions', function () {
  this.timeout(180_000);

  it('never pass where Node alone refuses, and always where both Node and Windows accept', async () => {
    const keys = { root: rsaKey(2048), middle: rsaKey(2048), leaf: rsaKey(2048) };
    const sample = fc.sample(designs, { seed: 20301, numRuns: 120 });
    const built = [];
    for (const design of sample) built.push(await build(design, keys));
    await fillStores({ root: built.map(({ root }) => root) });
    const results = await inNode(decideAll, {
      cases: built.map(({ ca, chain, ports }) => ({ ca, chain, ports })),
      addonFile: path.join(projectRoot, 'prebuilds', `win32-${process.arch}`, 'win-ca-store.node'),
    });

    const wrong = results
      .map((result, index) => ({ ...result, design: JSON.stringify(sample[index]) }))
      .filter(({ node, windows, ours }) =>
        node ? windows && ours.includes(false) : ours.includes(true),
      );
    assert.deepEqual(wrong, []);
    const count = (node, windows) =>
      results.filter((each) => each.node === node && each.windows === windows).length;
    assert.ok(count(true, true) > 20 && count(false, false) > 10, 'the sample is one-sided');
    if (underWine) assert.ok(count(false, true) > 5, 'the engine alone refuses all that it should');
  });
});
