// Runs the code blocks of docs/recipes.md, unchanged, with the package and without it.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const http = require('node:http');
const https = require('node:https');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { WebSocketServer } = require('ws');
const { authority, behindAia, copyPackage, fillStores, fixtures, identity } = require('../rig');
const { inNode, listen, projectRoot, temporaryFolder } = require('../rig');
const { servePostgres } = require('../rig/postgres');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const disallowed = 'ERR_WIN_CA_STORE_DISALLOWED';

/** The page's code, by the file name that each block has in its first line. */
const blocks = Object.fromEntries(
  fs
    .readFileSync(path.join(projectRoot, 'docs', 'recipes.md'), 'utf8')
    .match(/(?<=^```js\n).*?(?=^```)/gms)
    .map((code) => [code.split('\n')[0].replace('// ', ''), code]),
);

/** Takes the place of the package where a recipe is to run without it. Each name is Node's own. */
const nodeAlone = {
  'package.json': JSON.stringify({ exports: { '.': './index.mjs', './api': './index.mjs' } }),
  'index.mjs': `export { Agent } from 'node:https';
    export { connect } from 'node:tls';
    import { rootCertificates } from 'node:tls';
    export const getCACertificates = () => rootCertificates;`,
};

function writeFiles(folder, files) {
  fs.mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(folder, name), text);
}

/** A folder with every block of the page, and with the clients that they import. */
function makeProject({ withPackage }) {
  const folder = temporaryFolder();
  const moduleFolder = (name) => path.join(folder, 'node_modules', name);
  writeFiles(folder, blocks);
  // `import` ignores NODE_PATH, so each client gets a module that forwards to the installed one.
  for (const name of ['axios', 'pg', 'undici', 'ws']) {
    const file = require.resolve(name, { paths: [name === 'pg' ? fixtures.pg : projectRoot] });
    writeFiles(moduleFolder(name), {
      'package.json': '{ "main": "index.js" }',
      'index.js': `module.exports = require(${JSON.stringify(file)});`,
    });
  }
  if (withPackage) copyPackage(moduleFolder('win-ca-store'));
  else writeFiles(moduleFolder('win-ca-store'), nodeAlone);
  return folder;
}

/** Answers "hello" to a request and to a WebSocket. Without a chain it is a plain HTTP server. */
async function serveWeb(chain) {
  const site = { requests: 0 };
  const server = chain ? https.createServer(identity(chain)) : http.createServer();
  const record = ({ socket }) => {
    site.requests++;
    site.servername = socket.servername;
  };
  server.on('request', (request, response) => {
    record(request);
    response.setHeader('connection', 'close').end('hello');
  });
  new WebSocketServer({ server }).on('connection', (socket, request) => {
    record(request);
    socket.on('error', () => {}).send('hello');
  });
  site.port = await listen(server);
  return site;
}

/** Runs an application's recipe once for each port, and returns what it printed or threw. */
async function runApplication({ file, ports }, { host, outcome }) {
  const results = [];
  for (const port of ports) {
    Object.assign(process.env, {
      SERVER_URL: `https://${host}:${port}/`,
      SOCKET_URL: `wss://${host}:${port}/`,
      PGHOST: host,
      PGPORT: port,
      PGUSER: 'app',
    });
    let printed;
    console.log = (text) => (printed = text);
    // A module runs once for each URL, so the query makes it run again.
    results.push(await outcome(require('./import')(`${file}?${port}`).then(() => printed)));
  }
  return results;
}

/** How a program uses what a library's recipe exports. Each resolves to the server's answer. */
const getText = (library, url) => library.getText(url);
const uses = {
  fetch: getText,
  undici: getText,
  axios: getText,
  ws: async (library, url) => {
    const socket = library.openSocket(url.replace('http', 'ws'));
    const [message] = await require('node:events').once(socket, 'message');
    socket.close();
    return String(message);
  },
  pg: async (library, url) => {
    const { hostname: host, port } = new URL(url);
    const client = await library.openDatabase({ host, port, user: 'app' });
    const { rows } = await client.query("SELECT 'hello' AS greeting");
    await client.end();
    return rows[0].greeting;
  },
};

/** Uses a library's recipe for each URL. Then it sends a request that is not the library's. */
async function runLibrary({ file, use, urls, otherPort }, { get, outcome }) {
  const library = await require('./import')(file);
  const attempt = new Function('require', `return ${use}`)(require);
  const results = [];
  for (const url of urls) results.push(await outcome(attempt(library, url)));
  return { results, restOfProgram: await outcome(get(otherPort)) };
}

describe('docs/recipes.md', () => {
  let root, disallowedIssuer, withPackage, withoutPackage;
  before(async () => {
    root = authority();
    disallowedIssuer = root.intermediate();
    await fillStores({ root: [root], disallowed: [disallowedIssuer] });
    withPackage = makeProject({ withPackage: true });
    withoutPackage = makeProject({ withPackage: false });
  });

  const fileIn = (project, name) => pathToFileURL(path.join(project, name)).href;

  /** Servers under a root in the store, an issuer behind AIA, a disallowed one and an unknown root. */
  async function serveFour(client) {
    const chains = [
      root.issue(),
      (await behindAia(root)).leaf,
      [disallowedIssuer.issue(), disallowedIssuer],
      authority().issue(),
    ];
    return Promise.all(chains.map(client === 'pg' ? servePostgres : serveWeb));
  }

  function assertOutcomes(sites, results, expected) {
    assert.deepEqual(results, expected);
    assert.deepEqual(
      sites.map(({ requests }) => requests),
      expected.map((outcome) => (outcome === 'hello' ? 1 : 0)),
    );
  }

  it('has no code that these tests leave out', () => {
    const tested = Object.keys(uses).flatMap((name) => [`${name}-app.mjs`, `${name}-library.mjs`]);
    assert.deepEqual(Object.keys(blocks).sort(), [...tested, 'dispatcher.mjs'].sort());
  });

  for (const [client, use] of Object.entries(uses)) {
    it(`${client} in an application uses Windows' trust, and fails without the package`, async () => {
      const sites = await serveFour(client);
      const run = (project, targets) =>
        inNode(runApplication, {
          file: fileIn(project, `${client}-app.mjs`),
          ports: targets.map(({ port }) => port),
        });
      assert.deepEqual(await run(withoutPackage, [sites[0]]), [noIssuer]);
      const results = await run(withPackage, sites);
      assertOutcomes(sites, results, ['hello', 'hello', disallowed, noIssuer]);
    });

    it(`${client} in a library does too, and changes nothing for the rest of the program`, async () => {
      const [sites, other] = [await serveFour(client), await serveWeb(root.issue())];
      const run = (project, targets) =>
        inNode(runLibrary, {
          file: fileIn(project, `${client}-library.mjs`),
          use: String(use),
          urls: targets.map(({ port }) => `https://127.0.0.1:${port}/`),
          otherPort: other.port,
        });
      assert.deepEqual((await run(withoutPackage, [sites[0]])).results, [noIssuer]);
      const { results, restOfProgram } = await run(withPackage, sites);
      // pg gets only a CA list, which has the two limits that the page states.
      const expected =
        client === 'pg'
          ? ['hello', noIssuer, 'hello', noIssuer]
          : ['hello', 'hello', disallowed, noIssuer];
      assertOutcomes(sites, results, expected);
      assert.equal(restOfProgram, noIssuer);
    });
  }

  for (const client of ['undici', 'ws']) {
    it(`${client} in a library sends the server's name, and still connects without TLS`, async () => {
      const [secure, plain] = [await serveWeb(root.issue()), await serveWeb()];
      const { results } = await inNode(
        runLibrary,
        {
          file: fileIn(withPackage, `${client}-library.mjs`),
          use: String(uses[client]),
          urls: [`https://localhost:${secure.port}/`, `http://127.0.0.1:${plain.port}/`],
          otherPort: secure.port,
        },
        { flags: ['--dns-result-order=ipv4first'] },
      );
      assert.deepEqual([results, secure.servername], [['hello', 'hello'], 'localhost']);
    });
  }
});
