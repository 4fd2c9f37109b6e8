// Signatures and tokens with a key that stays in Windows. The test's own process verifies them.
const assert = require('node:assert/strict');
const crypto = require('node:crypto');
const { text } = require('node:stream/consumers');
const jwt = require('jsonwebtoken');
const rig = require('../rig');
const { cngFlags, createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');

const { authority, fillStores, inNode, serve, underWine } = rig;

describe('a key in the store', () => {
  const apps = {};
  let root;

  before(async () => {
    root = authority();
    for (const kind of ['legacy', 'RSA', 'P-256', 'P-384']) {
      apps[kind] = (await createKey(kind)).certify(root, { name: `App ${kind}` });
    }
    await Promise.all([fillStores({ root: [root] }), fillMy(Object.values(apps))]);
  });
  after(removeKeysAndCertificates);

  const withKeys = (scenario, input, env) => inNode(scenario, input, { flags: cngFlags, env });
  const pss = (saltLength) => ({ padding: crypto.constants.RSA_PKCS1_PSS_PADDING, saltLength });

  /** For each row, what crypto.sign() and createSign() give: 'valid', 'invalid' or an error's code. */
  async function signBothWays(rows, fault) {
    const env = fault && { WIN_CA_STORE_TEST_KEY_FAULT: fault };
    const results = await withKeys(
      async (rows) => {
        const crypto = require('node:crypto');
        const results = [];
        for (const [kind, hash, options] of rows) {
          const query = { subject: `App ${kind}` };
          const { key } = await require('win-ca-store/api').getClientCertificate(query);
          const ways = [
            () => crypto.sign(hash, Buffer.from('data'), { key, ...options }),
            () =>
              crypto
                .createSign(hash)
                .update('da')
                .update('ta')
                .sign({ key, ...options }),
          ];
          results.push(
            ways.map((sign) => {
              try {
                return { signature: sign().toString('hex') };
              } catch ({ code, message }) {
                return { error: code ?? message };
              }
            }),
          );
        }
        return results;
      },
      rows,
      env,
    );
    return rows.map(([kind, hash, options], index) =>
      results[index].map(({ signature, error }) => {
        if (error) return error;
        const key = { key: apps[kind].pem, ...options };
        const isValid = crypto.verify(
          hash,
          Buffer.from('data'),
          key,
          Buffer.from(signature, 'hex'),
        );
        return isValid ? 'valid' : 'invalid';
      }),
    );
  }

  it('signs with crypto.sign and createSign @versions', async () => {
    const rows = [
      ['legacy', 'sha256'],
      ['legacy', 'RSA-SHA512'],
      ['RSA', 'sha256'],
      ['RSA', 'sha256', pss(crypto.constants.RSA_PSS_SALTLEN_DIGEST)],
      ['RSA', 'sha384', pss(48)],
      ['P-256', 'sha256'],
      ['P-256', 'sha256', { dsaEncoding: 'ieee-p1363' }],
      ['P-384', 'sha384'],
    ];
    assert.deepEqual(
      await signBothWays(rows),
      rows.map(() => ['valid', 'valid']),
    );
  });

  it('refuses a hash, a padding or a salt that it cannot sign with @versions', async () => {
    const rows = [
      ['RSA', 'sha1'],
      ['P-256', 'sha1'],
      ['RSA', 'sha3-256'],
      ['RSA', 'sha512-256'],
      ['RSA', 'sha256', { padding: crypto.constants.RSA_X931_PADDING }],
      ['RSA', 'sha256', pss(0)],
      ['RSA', 'sha256', pss(48)],
      ['RSA', 'sha256', pss(crypto.constants.RSA_PSS_SALTLEN_MAX_SIGN)],
      ...(underWine ? [['legacy', 'sha256', pss(32)]] : []),
    ];
    for (const [index, errors] of (await signBothWays(rows)).entries()) {
      for (const error of errors) {
        assert.match(error, /WIN_CA_STORE_UNSUPPORTED_SIGNATURE$/, JSON.stringify(rows[index]));
      }
    }
  });

  it('refuses PSS that would not verify, and crypto.sign a hash that lacks PSS', async function () {
    if (!underWine) this.skip(); // Only the tests' addon can cause these at will.
    const refused = 'ERR_OSSL_WIN_CA_STORE_UNSUPPORTED_SIGNATURE';
    const rows = [
      ['RSA', 'sha256', pss(32)],
      ['RSA', 'sha384'],
    ];
    assert.deepEqual(await signBothWays(rows, 'long-salt'), [
      [refused, refused],
      ['valid', 'valid'],
    ]);
    assert.deepEqual(await signBothWays(rows, 'pss-sha256-only'), [
      ['valid', 'valid'],
      [refused, 'valid'],
    ]);
  });

  it('goes on signing with PSS after a later trial of PSS has failed once', async function () {
    if (!underWine) this.skip(); // Only the tests' addon can cause this at will.
    const [limit, signature] = await withKeys(async (padding) => {
      const choose = () => require('win-ca-store/api').getClientCertificate({ subject: 'App RSA' });
      const { key } = await choose();
      process.env.WIN_CA_STORE_TEST_KEY_FAULT = 'no-pss';
      const { maxVersion } = await choose();
      delete process.env.WIN_CA_STORE_TEST_KEY_FAULT;
      const signed = require('node:crypto').sign('sha256', Buffer.from('data'), {
        key,
        ...padding,
      });
      return [maxVersion, signed.toString('hex')];
    }, pss(32));
    const key = { key: apps.RSA.pem, ...pss(32) };
    const isValid = crypto.verify(
      'sha256',
      Buffer.from('data'),
      key,
      Buffer.from(signature, 'hex'),
    );
    assert.deepEqual([limit, isValid], ['TLSv1.2', true]);
  });

  /** Grants a token that names the algorithm and the certificate, if the assertion verifies. */
  async function serveTokens() {
    const idsOf = ({ der }) =>
      ['sha1', 'sha256'].map((hash) => crypto.createHash(hash).update(der).digest('base64url'));
    const { port } = await serve(root.issue(), {
      async handler(request, response) {
        const assertion = new URLSearchParams(await text(request)).get('client_assertion');
        response.setHeader('content-type', 'application/json');
        try {
          const {
            alg,
            x5t,
            'x5t#S256': id = x5t,
          } = jwt.decode(assertion, { complete: true }).header;
          const app = Object.values(apps).find((each) => idsOf(each).includes(id));
          // MSAL rounds the time to the nearest second, so an assertion can start in the future.
          jwt.verify(assertion, app.pem, {
            algorithms: [alg],
            subject: 'billing-app',
            clockTolerance: 1,
          });
          const token = {
            access_token: `${alg} ${app.name}`,
            token_type: 'Bearer',
            expires_in: 60,
          };
          response.end(JSON.stringify(token));
        } catch ({ message }) {
          response
            .writeHead(401)
            .end(JSON.stringify({ error: 'invalid_client', error_description: message }));
        }
      },
    });
    return `https://127.0.0.1:${port}`;
  }

  it('signs an assertion with jsonwebtoken, which a token endpoint verifies @versions', async () => {
    const rows = [
      ['legacy', 'RS256'],
      ['RSA', 'RS256'],
      ['RSA', 'PS256'],
      ['P-256', 'ES256'],
      ['P-384', 'ES384'],
      // This one claims to be another certificate's.
      ['RSA', 'RS256', 'legacy'],
    ];
    const answers = await withKeys(
      async ({ rows, origin }) => {
        const { getClientCertificate } = require('win-ca-store');
        const jwt = require('jsonwebtoken');
        const crypto = require('node:crypto');
        const answers = [];
        for (const [kind, algorithm, claimed = kind] of rows) {
          const { key } = await getClientCertificate({ subject: `App ${kind}` });
          const { cert } = await getClientCertificate({ subject: `App ${claimed}` });
          const { raw } = new crypto.X509Certificate(cert);
          const header = { x5t: crypto.createHash('sha1').update(raw).digest('base64url') };
          const token = jwt.sign({ sub: 'billing-app' }, key, { algorithm, header });
          const body = new URLSearchParams({ client_assertion: token });
          const answer = await (await fetch(origin, { method: 'POST', body })).json();
          answers.push(answer.access_token ?? answer.error_description);
        }
        return answers;
      },
      { rows, origin: await serveTokens() },
    );
    const granted = rows.slice(0, -1).map(([kind, algorithm]) => `${algorithm} App ${kind}`);
    assert.deepEqual(answers, [...granted, 'invalid signature']);
  });

  it('gets a token with @azure/msal-node @versions', async () => {
    const tokens = await withKeys(
      async (origin) => {
        const { getClientCertificate } = require('win-ca-store');
        const { ConfidentialClientApplication } = require('@azure/msal-node');
        const { X509Certificate } = require('node:crypto');
        // With the authority known and its metadata given, MSAL asks nothing but the token endpoint.
        const authority = `${origin}/tenant`;
        const endpoints = {
          issuer: authority,
          authorization_endpoint: `${authority}/authorize`,
          token_endpoint: `${authority}/token`,
          jwks_uri: `${authority}/keys`,
        };
        const loopback = {
          authority,
          knownAuthorities: [new URL(origin).host],
          authorityMetadata: JSON.stringify(endpoints),
        };
        const tokens = [];
        // MSAL signs with PS256 if it is given the SHA-256 thumbprint, and otherwise with RS256.
        for (const [subject, field, hash] of [
          ['App RSA', 'thumbprintSha256', 'fingerprint256'],
          ['App legacy', 'thumbprint', 'fingerprint'],
        ]) {
          const { cert, key } = await getClientCertificate({ subject });
          const thumbprint = new X509Certificate(cert)[hash].replaceAll(':', '');
          const clientCertificate = { [field]: thumbprint, privateKey: key, x5c: cert };
          const auth = { clientId: 'billing-app', clientCertificate, ...loopback };
          const request = {
            scopes: ['api://billing/.default'],
            azureRegion: 'DisableMsalForceRegion',
          };
          const app = new ConfidentialClientApplication({ auth });
          tokens.push((await app.acquireTokenByClientCredential(request)).accessToken);
        }
        return tokens;
      },
      await serveTokens(),
    );
    assert.deepEqual(tokens, ['PS256 App RSA', 'RS256 App legacy']);
  });
});
