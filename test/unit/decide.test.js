// decide(), on handshakes as plain data, with verifiers that answer from a script.
const assert = require('node:assert/strict');
const { decide } = require('../../lib/trust/decide');
const { authority, ecKey, selfSigned } = require('../rig');
const { reportOf, scriptedVerifiers, settingsWith, statuses, trustWith } = require('../rig/core');

const key = ecKey();
const root = authority({ key });
const middle = root.intermediate({ key });
const leaf = middle.issue({ key });
const good = [leaf, middle, root];
const ders = (certificates) => certificates.map(({ der }) => der);
const missing = 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY';

/** The outcome, and which verifiers were asked. Unless told otherwise, the engine would accept. */
async function outcomeOf({
  chain = good,
  code,
  stores,
  added = [root],
  options,
  settings,
  ...script
}) {
  const verifiers = scriptedVerifiers({ engine: () => reportOf(good), ...script });
  const handshake = {
    leaf: chain[0]?.der,
    linkedChain: () => ders(chain),
    sent: () => ders(chain),
    verifyError: code && { code, message: 'OpenSSL refuses' },
  };
  const result = decide(
    handshake,
    trustWith(stores ?? { Root: [root] }),
    {
      settings: settingsWith(settings),
      allowsFallback: true,
      canWait: true,
      contextTrust: () => ({ addedByUs: ders(added), addedByProgram: [] }),
      ...options,
    },
    verifiers,
  );
  const { accepted, cause, dependsOn } = await (result.done ?? result);
  const asked = Object.keys(verifiers.calls).filter((name) => verifiers.calls[name].length > 0);
  return { outcome: accepted ? 'accepted' : (cause.reason ?? cause.code), asked, dependsOn };
}

function check(table, common) {
  for (const [title, [setting, outcome, ...asked]] of Object.entries(table)) {
    it(`${title}: ${outcome}, asking ${asked.join(' and ') || 'nobody'}`, async () => {
      const actual = await outcomeOf({ ...common, ...setting });
      assert.deepEqual([actual.outcome, actual.asked], [outcome, asked]);
    });
  }
}

const cannotWait = { options: { canWait: false } };
const withStatus = (status) => ({ engine: () => reportOf(good, { status }) });

describe('the decision on a chain that OpenSSL accepts', () => {
  const gone = { stores: { Root: [] } };
  const [strict, bestEffort] = ['strict', 'best-effort'].map((revocation) => ({
    settings: { revocation },
  }));
  check({
    "under Windows' root": [{}, 'accepted'],
    "under Node's root": [{ stores: { nodes: [root] }, added: [] }, 'accepted'],
    'with a pre-shared key': [{ chain: [], ...strict }, 'accepted'],
    'under a root that has left': [
      { ...gone, ...withStatus(statuses.untrustedRoot) },
      'untrusted-root',
      'engine',
    ],
    'under a root that has left, unable to wait': [{ ...gone, ...cannotWait }, 'untrusted-root'],
    'with revocation, and none found': [strict, 'accepted', 'engine'],
    revoked: [{ ...bestEffort, ...withStatus(statuses.revoked) }, 'revoked', 'engine'],
    'of unknown status, best effort': [
      { ...bestEffort, ...withStatus(statuses.revocationUnknown) },
      'accepted',
      'engine',
    ],
    'of unknown status, strict': [
      { ...strict, ...withStatus(statuses.revocationUnknown) },
      'revocation-unknown',
      'engine',
    ],
    'unable to wait, best effort': [{ ...bestEffort, ...cannotWait }, 'accepted'],
    'unable to wait, strict': [{ ...strict, ...cannotWait }, 'revocation-unknown'],
  });

  it('depends on the CAs that we added, and on no others, also after a check for revocation', async () => {
    const dependsOn = async (setting) => (await outcomeOf(setting)).dependsOn;
    assert.deepEqual(await dependsOn({}), [root.der]);
    assert.deepEqual(await dependsOn(strict), [root.der]);
    assert.deepEqual(await dependsOn({ stores: { nodes: [root] }, added: [] }), []);
  });
});

describe('the decision on a chain that OpenSSL refuses', () => {
  const own = selfSigned({ key });
  const withoutOpenSsl = {
    hasOpenSsl: false,
    engine: () => reportOf(good, { verifyErrors: undefined }),
  };
  const nodes = {
    stores: { nodes: [root] },
    added: [],
    chain: [leaf, middle],
    openSsl: () => good,
  };
  check(
    {
      'with a missing issuer': [{}, 'accepted', 'engine'],
      'which Windows refuses too': [withStatus(statuses.partialChain), 'issuer-missing', 'engine'],
      'unable to wait': [cannotWait, missing],
      'with a CRL of its own': [{ options: { allowsFallback: false } }, missing],
      "with a file in place of Windows' roots": [{ stores: { mayAskWindows: false } }, missing],
      'without a certificate': [{ chain: [] }, missing],
      "for Node's block list": [{ code: 'CERT_REVOKED' }, 'CERT_REVOKED'],
      'for a constraint': [{ code: 'PATH_LENGTH_EXCEEDED' }, 'accepted', 'engine'],
      'for a constraint, without OpenSSL': [
        { code: 'PATH_LENGTH_EXCEEDED', ...withoutOpenSsl },
        'PATH_LENGTH_EXCEEDED',
      ],
      'for a missing issuer, without OpenSSL': [withoutOpenSsl, 'accepted', 'engine'],
      'self-signed and in no store': [{ chain: [own] }, 'untrusted-root'],
      'self-signed and in Root': [
        { chain: [own], stores: { Root: [own] }, added: [own], engine: () => reportOf([own]) },
        'accepted',
        'engine',
        'openSsl',
      ],
      'of 64 certificates': [{ chain: Array(64).fill(leaf) }, 'accepted', 'engine'],
      'of 65 certificates': [{ chain: Array(65).fill(leaf) }, 'too-large'],
      'where a CA of ours may have misled it': [
        { ...nodes, added: [root.intermediate(middle.nameAndKey)] },
        'accepted',
        'openSsl',
      ],
      "where another connection's CRL may have": [
        { ...nodes, code: 'UNABLE_TO_GET_CRL' },
        'accepted',
        'openSsl',
      ],
      'where nothing of ours can have': [
        { ...nodes, ...withStatus(statuses.untrustedRoot) },
        'untrusted-root',
        'engine',
      ],
      "where the context lacks Windows' CAs": [
        { stores: { Root: [root], CA: [middle] }, added: [], openSsl: () => good },
        'accepted',
        'openSsl',
      ],
    },
    { code: missing, chain: [leaf] },
  );
});
