// A throwaway Wine prefix has no roots, so it gets Node's before the check.
const { X509Certificate } = require('node:crypto');
const tls = require('node:tls');
const { rig } = require('./lib/rig');

if (!rig.underWine) throw new Error('This is for Wine only. Use `npm run selfcheck`.');
const machineRoot = tls.rootCertificates
  .map((pem) => new X509Certificate(pem))
  // Wine 8's chain engine now and then fails a good ECDSA signature.
  .filter(({ publicKey }) => publicKey.asymmetricKeyType === 'rsa')
  .map(({ raw, fingerprint }) => ({ der: raw, thumbprint: fingerprint.replaceAll(':', '') }));
rig.fillStores({ machineRoot }).then(() => require('./selfcheck-report'));
