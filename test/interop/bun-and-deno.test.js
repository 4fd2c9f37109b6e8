// Bun and Deno for Windows. docs/packaging.md has the table that this checks.
const assert = require('node:assert/strict');
const path = require('node:path');
const {
  authority,
  fillStores,
  fixtures,
  projectRoot,
  publish,
  run,
  serve,
  temporaryFile,
} = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const noLocalIssuer = 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY';

async function program({ ports, pem, clientsFile, packageFolder }) {
  const warnings = [];
  process.on('warning', ({ code }) => warnings.push(code));
  const store = require(packageFolder);
  const { clients, get, outcome } = require(clientsFile);
  const each = async (client) => {
    const outcomes = [];
    for (const port of ports) outcomes.push(await outcome(clients[client](port)));
    return outcomes;
  };
  const automatic = { https: await each('https.get'), tls: await each('tls.connect') };
  const fetched = (await each('fetch')).map((answer) => answer === 'hello');
  const listed = store.listCertificates().some((entry) => entry.pem === pem && entry.trusted);
  const withCaList = await get(ports[0], { ca: store.getCACertificates() });
  console.log(JSON.stringify({ ...automatic, fetched, listed, withCaList, warnings }));
}

const runtimes = {
  bun: [
    [],
    ['hello', noIssuer, 'ERR_WIN_CA_STORE_DISALLOWED', noIssuer, 'hello'],
    'ERR_WIN_CA_STORE_NO_VERDICTS',
  ],
  deno: [
    ['run', '--allow-all'],
    [noIssuer, noIssuer, noLocalIssuer, noIssuer, 'hello'],
    'ERR_WIN_CA_STORE_CANNOT_INSTALL',
  ],
};

describe('other runtimes @versions', () => {
  before(function () {
    // Bun and Deno need Wine 10, which the tests use for Node 24. One run of them is enough.
    if (!process.versions.node.startsWith('24.') || process.arch !== 'x64') this.skip();
  });

  for (const [name, [args, automatic, warning]] of Object.entries(runtimes)) {
    it(`${name} rejects getClientCertificate(), and says what to use`, async () => {
      const api = JSON.stringify(path.join(projectRoot, 'dist', 'api.js'));
      const source = `require(${api}).getClientCertificate({ subject: 'Jane' })
        .catch(({ code, message }) => console.log(code, message));`;
      const env = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
      const file = temporaryFile(source, 'program.cjs');
      const options = { env, cwd: path.dirname(file) };
      const { stdout, stderr } = await run(fixtures[name], [...args, file], options);
      const expected = `^ERR_WIN_CA_STORE_UNSUPPORTED .* ${name} does not offer.* from files`;
      assert.match(stdout, new RegExp(expected, 'i'), stderr);
    });

    it(`${name} has the CA list and the listing, and keeps its own trust`, async () => {
      const [root, own] = [authority(), authority()];
      const [fetched, banned] = [root.intermediate(), root.intermediate()];
      await fillStores({ root: [root], disallowed: [banned] });
      const aia = (await publish(fetched.der)).url;
      const ports = [];
      for (const chain of [
        root.issue(),
        fetched.issue({ aia }),
        [banned.issue(), banned],
        authority().issue(),
        own.issue(),
      ]) {
        ports.push((await serve(chain)).port);
      }
      const input = {
        ports,
        pem: root.pem,
        clientsFile: path.join(projectRoot, 'test', 'rig', 'clients.js'),
        packageFolder: path.join(fixtures.fromTarball, 'node_modules', 'win-ca-store'),
      };
      const file = temporaryFile(`(${program})(${JSON.stringify(input)})`, 'program.cjs');
      const env = {
        NODE_EXTRA_CA_CERTS: temporaryFile(own.pem),
        DENO_NO_UPDATE_CHECK: '1',
        DO_NOT_TRACK: '1',
      };
      const { stdout, stderr, code } = await run(fixtures[name], [...args, file], {
        env,
        cwd: path.dirname(file),
      });
      assert.equal(code, 0, stderr);
      assert.deepEqual(JSON.parse(stdout), {
        https: automatic,
        tls: automatic,
        fetched: [false, false, false, false, true],
        listed: true,
        withCaList: 'hello',
        warnings: [warning],
      });
    });
  }
});
