// Certificates and certificate files with random bytes changed, from a fixed seed.
const assert = require('node:assert/strict');
const fc = require('fast-check');
const {
  authority,
  fillStores,
  inNode,
  p7b,
  sst,
  temporaryFile,
  withProperties,
} = require('../rig');
const { mutationsOf } = require('../rig/mutations');

const sample = (bytes, numRuns) => fc.sample(mutationsOf(bytes), { seed: 20301, numRuns });

describe('mutated input', () => {
  it('never crashes verify(), and is never trusted if its signed part has changed', async () => {
    const root = authority();
    const leaf = root.issue();
    await fillStores({ root: [root] });
    const mutants = sample(leaf.der, 400);
    const outcomes = await inNode(
      async (mutants) => {
        const { verify } = require('win-ca-store/api');
        const results = [];
        for (const text of mutants) {
          const verdict = await verify([Buffer.from(text, 'base64')], { network: false }).catch(
            (error) => error,
          );
          results.push(verdict.trusted || verdict.code);
        }
        return results;
      },
      mutants.map((der) => der.toString('base64')),
    );
    outcomes.forEach((outcome, i) =>
      assert.ok(
        outcome === true ? mutants[i].includes(leaf.signedPart) : /^[A-Z_]+$/.test(outcome),
      ),
    );
    assert.ok(new Set(outcomes).size > 2);
  });

  it('in the stores does not affect the other entries', async () => {
    const root = authority();
    const { createHash } = require('node:crypto');
    const mutants = sample(authority().der, 300).map((der) => ({
      der,
      thumbprint: createHash('sha1').update(der).digest('hex').toUpperCase(),
    }));
    await fillStores({ root: [root, ...mutants.slice(0, 200)], ca: mutants.slice(200) });
    const seen = await inNode(
      ({ pem }) => {
        const { getCACertificates, listCertificates } = require('win-ca-store/api');
        const ca = getCACertificates();
        require('node:tls').createSecureContext({ ca });
        return [ca.includes(pem), listCertificates().some(({ reason }) => reason === 'unreadable')];
      },
      { pem: root.pem },
    );
    assert.deepEqual(seen, [true, true]);
  });

  const forms = {
    DER: (root) => root.der,
    '.p7b': (root) => p7b([root]),
    '.sst': (root) => sst([withProperties(root, { friendlyName: 'x', purposes: [] })]),
  };
  for (const [form, write] of Object.entries(forms)) {
    it(`in a ${form} file is read, or refused with a code`, async () => {
      await fillStores({});
      const outcomes = await inNode(
        async ({ file, mutants }) => {
          const { refresh } = require('win-ca-store/api');
          process.env.WIN_CA_STORE_FILE = file;
          const results = new Set();
          for (const text of mutants) {
            require('node:fs').writeFileSync(file, text, 'base64');
            results.add(
              await refresh().then(
                () => 'read',
                ({ code }) => code,
              ),
            );
          }
          return [...results].sort();
        },
        {
          file: temporaryFile(''),
          mutants: sample(write(authority()), 300).map((bytes) => bytes.toString('base64')),
        },
      );
      assert.deepEqual(outcomes, ['ERR_WIN_CA_STORE_BAD_FILE', 'read']);
    });
  }
});
