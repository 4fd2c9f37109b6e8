// Runs in Windows Node for test/interop-host/openssl-server.test.js, with a key of each kind. Given
// a port, it logs in there with each and prints the pages. Otherwise it serves one connection with
// each, and prints the ports. Both are printed as JSON.
const crypto = require('node:crypto');
const { authority, fillStores, inNode } = require('.');
const { cngFlags, createKey, fillMy } = require('./keys');

async function logIn({ kinds, port, ca }, { get, outcome }) {
  const pages = {};
  for (const subject of kinds) {
    const options = await require('win-ca-store/api').getClientCertificate({ subject });
    pages[subject] = await outcome(get(port, { ...options, ca }));
  }
  return pages;
}

async function serve({ kinds }, { ask, host }) {
  const { once } = require('node:events');
  const servers = [];
  for (const subject of kinds) {
    const options = await require('win-ca-store/api').getServerCertificate({ subject });
    const server = require('node:tls').createServer(options, (socket) =>
      socket.resume().end(`hello from ${subject}\n`),
    );
    server.once('connection', () => server.close());
    await once(server.listen(0, host), 'listening');
    servers.push(server);
  }
  const closed = Promise.all(servers.map((server) => once(server, 'close')));
  await ask(
    'print',
    servers.map((server) => server.address().port),
  );
  await closed;
}

async function main({ port, root: { name, keyPem, keyId, pem } }) {
  // This has the name and the key of the root that the peer knows.
  const root = authority({ name, key: crypto.createPrivateKey(keyPem), keyId: Buffer.from(keyId) });
  const issuer = root.intermediate();
  const kinds = ['legacy', 'RSA', 'P-256', 'P-384'];
  const role = port ? {} : { purposes: ['serverAuth'], hosts: ['app.corp.test'] };
  const certificates = [];
  for (const kind of kinds) {
    certificates.push((await createKey(kind)).certify(issuer, { name: `User ${kind}`, ...role }));
  }
  await Promise.all([fillStores({ ca: [issuer] }), fillMy(certificates)]);
  const print = (value) => console.log(JSON.stringify(value));
  const options = { flags: cngFlags, actions: { print } };
  if (port) print(await inNode(logIn, { kinds, port, ca: pem }, options));
  else await inNode(serve, { kinds }, options);
}

main(JSON.parse(process.env.INPUT));
