// For the unit tests of lib/trust: stores in memory, and verifiers that answer from a script. The
// end-to-end tests ask the real ones.
const { defaultSettings } = require('../../lib/trust/options');
const { TrustState } = require('../../lib/trust/state');

/** What the addon would report about a test certificate. */
function factsOf(certificate, changes) {
  const { der, thumbprint, validity, isCA } = certificate;
  return {
    der,
    thumbprint,
    tbsHashes: [certificate.signatureHash.toString('hex')],
    publicKeyMd5: certificate.keyHash.toString('hex'),
    notBefore: validity.notBefore.getTime(),
    notAfter: validity.notAfter.getTime(),
    isCA,
    signatureAlgorithm: '1.2.840.10045.4.3.2',
    keyAlgorithm: '1.2.840.10045.2.1',
    ...changes,
  };
}

/** Each store's name takes certificates, or pairs of a certificate and changes to its entry. */
function trustWith({ nodes = [], mayAskWindows = true, disallowedList = [], ...stores }) {
  const entries = Object.entries(stores).flatMap(([store, certificates]) =>
    certificates.map((each) => ({
      store,
      location: 'localMachine',
      ...factsOf(...[each].flat()),
    })),
  );
  const certificates = nodes.map(({ der }) => der);
  const has = (der) => certificates.some((each) => each.equals(der));
  const snapshot = { entries, disallowedList, mayAskWindows };
  return new TrustState({ get: () => snapshot }, { certificates, has });
}

/** The chain engine's report of this path. `status` is given to the certificate at `depth`. */
function reportOf(path, { status = 0, depth = path.length - 1, ...rest } = {}) {
  const elements = path.map((each, index) => ({
    facts: factsOf(...[each].flat()),
    keyBits: 256,
    status: index === depth ? status : 0,
  }));
  return { status, elements, verifyErrors: [], ...rest };
}

/**
 * `engine` and `openSsl` answer each request, and `blocked` is on Node's block list. Each request is
 * recorded in `calls`.
 */
function scriptedVerifiers({ engine, openSsl = () => [], blocked = [], hasOpenSsl = true }) {
  const calls = { engine: [], openSsl: [] };
  return {
    calls,
    buildChain: async (request) => (calls.engine.push(request), engine(request)),
    findPath: async (request) => (
      calls.openSsl.push(request),
      openSsl(request).map(({ der }) => der)
    ),
    isBlockedByNode: async (der) => blocked.some((each) => each.der.equals(der)),
    mustVerifyWithOpenSsl: () => hasOpenSsl,
  };
}

const settingsWith = (changes) => ({ ...defaultSettings, ...changes });

/** The chain engine's error bits. */
const statuses = {
  revoked: 0x4,
  badSignature: 0x8,
  wrongUsage: 0x10,
  untrustedRoot: 0x20,
  revocationUnknown: 0x40,
  partialChain: 0x10000,
  distrusted: 0x4000000,
};

module.exports = { factsOf, reportOf, scriptedVerifiers, settingsWith, statuses, trustWith };
