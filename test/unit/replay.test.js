const assert = require('node:assert/strict');
const tls = require('node:tls');
const fc = require('fast-check');
const { canReplay, replay } = require('../../lib/tls/replay');
const { authority, closeServers, ecKey, expired, host, selfSigned, serve } = require('../rig');
const { mutationsOf } = require('../rig/mutations');

const ec = (options) => ({ key: ecKey(), ...options });
// A system's OpenSSL may be configured to prefer another curve.
const contextWith = (options) => tls.createSecureContext({ ecdhCurve: 'X25519', ...options });
const dersOf = (chain) => chain.map(({ der }) => der);

function codeOfHandshake(secureContext, { port }) {
  return new Promise((resolve, reject) => {
    const socket = tls.connect({ host, port, secureContext, rejectUnauthorized: false }, () => {
      resolve(socket.authorizationError ?? undefined);
      socket.destroy();
    });
    socket.on('error', reject);
  });
}

describe('a replayed chain', () => {
  after(closeServers);

  it('gets what a real handshake gets, whatever is sent and trusted', async () => {
    const [root, stranger] = [authority(ec()), authority(ec())];
    const middle = root.intermediate(ec());
    const twins = [expired, { isAuthority: false }, { purposes: ['codeSigning'] }].map((fault) =>
      root.intermediate({ ...middle.twin, ...fault }),
    );
    const forged = root.intermediate(ec({ name: middle.name }));
    const issuer = fc.constantFrom(root, stranger, middle, forged, ...twins);
    const leaf = fc.constantFrom(middle.issue(ec()), middle.issue(ec(expired)), selfSigned(ec()));
    const seen = new Set();
    const agrees = async (leaf, sent, trusted) => {
      const context = contextWith({ ca: [root, ...trusted].map(({ pem }) => pem) });
      const real = await codeOfHandshake(context, await serve([leaf, ...sent]));
      assert.equal(replay(context, dersOf([leaf, ...sent]))?.code, real);
      seen.add(real);
    };
    const issuers = fc.array(issuer, { maxLength: 2 });
    await fc.assert(fc.asyncProperty(leaf, issuers, issuers, agrees), { seed: 20301 });
    assert.ok(seen.has(undefined) && seen.size >= 5, [...seen].join());
  });

  it('is never accepted once its signed part has been changed', () => {
    const root = authority(ec());
    const leaf = root.issue(ec());
    const context = contextWith({ ca: root.pem });
    assert.equal(replay(context, [leaf.der]), undefined);
    const isRefused = (der) => {
      fc.pre(!der.includes(leaf.signedPart));
      try {
        return replay(context, [der]) !== undefined;
      } catch ({ message }) {
        return /did not verify/.test(message);
      }
    };
    fc.assert(fc.property(mutationsOf(leaf.der), isRefused), { seed: 20301, numRuns: 200 });
  });

  it('throws, and is known to, where the context cannot take it', () => {
    const root = authority(ec());
    const old = contextWith({ ca: root.pem, maxVersion: 'TLSv1.2' });
    assert.throws(() => replay(old, [root.issue(ec()).der]), /did not verify/);
    const usual = contextWith({ ca: root.pem });
    assert.deepEqual([canReplay(old, root.der), canReplay(usual, root.der)], [false, true]);
  });
});
