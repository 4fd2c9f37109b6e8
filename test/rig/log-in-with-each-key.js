// Runs in Windows Node for test/interop-host/openssl-server.test.js. It logs in to one server with a
// key of each kind, and prints the pages that it gets, as JSON.
const crypto = require('node:crypto');
const { authority, fillStores, inNode } = require('.');
const { cngFlags, createKey, fillMy } = require('./keys');

async function main({ port, root: { name, keyPem, keyId, pem } }) {
  // This has the name and the key of the root that the server knows.
  const root = authority({ name, key: crypto.createPrivateKey(keyPem), keyId: Buffer.from(keyId) });
  const issuer = root.intermediate();
  const kinds = ['legacy', 'RSA', 'P-256', 'P-384'];
  const users = [];
  for (const kind of kinds) {
    users.push((await createKey(kind)).certify(issuer, { name: `User ${kind}` }));
  }
  await Promise.all([fillStores({ ca: [issuer] }), fillMy(users)]);
  return inNode(
    async ({ kinds, port, ca }, { get, outcome }) => {
      const pages = {};
      for (const subject of kinds) {
        const options = await require('win-ca-store/api').getClientCertificate({ subject });
        pages[subject] = await outcome(get(port, { ...options, ca }));
      }
      return pages;
    },
    { kinds, port, ca: pem },
    { flags: cngFlags },
  );
}

main(JSON.parse(process.env.INPUT)).then((pages) => console.log(JSON.stringify(pages)));
