// Runs the code blocks and the commands of docs/recipes.md, unchanged.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const http = require('node:http');
const https = require('node:https');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { WebSocketServer } = require('ws');
const { authority, behindAia, fillStores, fixtures, identity, inNode, listen } = require('../rig');
const { node, nodeMajor, serveProxy, temporaryFolder, underWine } = require('../rig');
const { createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');
const { serveMongodb } = require('../rig/mongodb');
const { servePostgres } = require('../rig/postgres');
const { blocks, commands, makeProject } = require('../rig/recipes');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const disallowed = 'ERR_WIN_CA_STORE_DISALLOWED';
const wrongHost = 'ERR_TLS_CERT_ALTNAME_INVALID';
/** The outcomes at the servers of serveFour(), for a client that has all of Windows' trust. */
const withFullTrust = ['hello', 'hello', disallowed, noIssuer];
const hasEnvProxy = process.allowedNodeEnvironmentFlags.has('--use-env-proxy');
const preloads = ['old-wine', 'loopback-names'].flatMap((name) => [
  '-r',
  require.resolve(`../rig/${name}`),
]);

// The page's rule names the first host, and no rule names the second.
const [ruledHost, otherHost] = ['api.corp.example', 'www.corp.example'];
const rules = [{ hosts: [ruledHost], issuer: 'Example Corp Users' }];

/** The page says that these clients need no more than the import. real-clients.test.js has got. */
const otherApplications = {
  https: `import https from 'node:https';
    import { text } from 'node:stream/consumers';
    const response = await new Promise((resolve, reject) => https.get(url, resolve).on('error', reject));
    console.log(await text(response));`,
  undici: `import { request } from 'undici';
    console.log(await (await request(url)).body.text());`,
  axios: `import axios from 'axios';
    console.log((await axios.get(url)).data);`,
  ws: `import { once } from 'node:events';
    import WebSocket from 'ws';
    const socket = new WebSocket(url.replace('http', 'ws'));
    console.log(String((await once(socket, 'message'))[0]));
    socket.close();`,
  pg: `import pg from 'pg';
    const client = new pg.Client({ ssl: true, user: 'app', host: new URL(url).hostname, port: new URL(url).port });
    await client.connect();
    console.log((await client.query("SELECT 'hello' AS greeting")).rows[0].greeting);
    await client.end();`,
};
const applicationFiles = Object.fromEntries(
  Object.entries(otherApplications).map(([name, code]) => [
    `${name}-app.mjs`,
    `import 'win-ca-store'; const url = process.env.SERVER_URL; ${code}`,
  ]),
);

/** How a program uses each library's recipe: for each client, a function from a URL to the answer. */
const libraries = {
  'agent-library.mjs': ({ createClients }, rules) => {
    const { axios, got, openSocket } = createClients(rules);
    return {
      axios: async (url) => (await axios.get(url)).data,
      got: (url) => got(url).text(),
      ws: async (url) => {
        const socket = openSocket(url.replace('http', 'ws'));
        const [message] = await require('node:events').once(socket, 'message');
        socket.close();
        return String(message);
      },
    };
  },
  'dispatcher-library.mjs': ({ createDispatcher }, rules) => {
    const dispatcher = createDispatcher(rules);
    return {
      fetch: async (url) => (await require('undici').fetch(url, { dispatcher })).text(),
      undici: async (url) => (await require('undici').request(url, { dispatcher })).body.text(),
    };
  },
  'pg-library.mjs': ({ openDatabase }) => ({
    pg: async (url) => {
      const { hostname: host, port } = new URL(url);
      const client = await openDatabase({ host, port, user: 'app' });
      const { rows } = await client.query("SELECT 'hello' AS greeting");
      await client.end();
      return rows[0].greeting;
    },
  }),
};

/**
 * Answers a request or a WebSocket with the name in the client's certificate, or else with "hello".
 * Without a chain it is a plain HTTP server.
 */
async function serveWeb(chain, options) {
  const site = { requests: 0 };
  const server = chain
    ? https.createServer({ ...identity(chain), ...options })
    : http.createServer();
  const answer = ({ socket }) => {
    site.requests++;
    site.servername = socket.servername;
    return socket.getPeerCertificate?.().subject?.CN ?? 'hello';
  };
  server.on('request', (request, response) => {
    response.setHeader('connection', 'close').end(answer(request));
  });
  new WebSocketServer({ server }).on('connection', (socket, request) => {
    socket.on('error', () => {}).send(answer(request));
  });
  site.port = await listen(server);
  return site;
}

const urlOf = ({ port }, host = ruledHost) => `https://${host}:${port}/`;
const hostsOf = (urls) => urls.map((url) => new URL(url).host);
const fileIn = (project, name) => pathToFileURL(path.join(project, name)).href;
const through = ({ port }) => ({ HTTPS_PROXY: `http://127.0.0.1:${port}` });

/** Runs an application once for each URL, and returns what it printed or threw. */
function runApplication(project, name, urls, { flags = [], env } = {}) {
  return inNode(
    async ({ file, urls }, { outcome, relayTo }) => {
      // axios tunnels with https-proxy-agent, and so meets the fault in Node that relayTo() describes.
      const { HTTPS_PROXY } = process.env;
      if (HTTPS_PROXY && file.includes('axios'))
        process.env.HTTPS_PROXY = await relayTo(HTTPS_PROXY);
      const results = [];
      for (const url of urls) {
        process.env.SERVER_URL = url;
        let printed;
        console.log = (text) => (printed = text);
        // A module runs once for each address, so the query makes it run again.
        const running = require('./import')(`${file}?${results.length}`);
        results.push(await outcome(running.then(() => printed)));
      }
      return results;
    },
    { file: fileIn(project, name), urls },
    { cwd: project, env, flags: [...preloads, ...flags] },
  );
}

/**
 * Uses each client of a library's recipe for each URL, and returns the outcomes by client. With
 * `other`, it then sends a request that is not the library's.
 */
function runLibrary(project, name, urls, { rules, other, env } = {}) {
  return inNode(
    async ({ file, use, urls, rules, other }, { get, outcome }) => {
      const library = await require('./import')(file);
      const clients = new Function('require', `return ${use}`)(require)(library, rules);
      const results = {};
      for (const [client, attempt] of Object.entries(clients)) {
        results[client] = [];
        for (const url of urls) results[client].push(await outcome(attempt(url)));
      }
      return other ? { ...results, restOfProgram: await outcome(get(other.port)) } : results;
    },
    { file: fileIn(project, name), use: String(libraries[name]), urls, rules, other },
    { env, flags: preloads },
  );
}

describe('docs/recipes.md', () => {
  const named = { hosts: [ruledHost, otherHost, '127.0.0.1'] };
  let root, disallowedIssuer, users, proxyRoot, withPackage, withoutPackage;

  before(async () => {
    [root, proxyRoot] = [authority(), authority({ name: 'Example Corp proxy' })];
    disallowedIssuer = root.intermediate();
    users = root.intermediate({ name: 'Example Corp Users' });
    await fillStores({ root: [root, proxyRoot], ca: [users], disallowed: [disallowedIssuer] });
    const key = await createKey('legacy');
    const forServer = {
      name: 'Application',
      purposes: ['serverAuth'],
      hosts: ['app.corp.example'],
    };
    await fillMy([key.certify(users, { name: 'Jane Doe' })], [key.certify(root, forServer)]);
    withPackage = makeProject({ withPackage: true, files: applicationFiles });
    withoutPackage = makeProject({ withPackage: false, files: applicationFiles });
  });
  after(removeKeysAndCertificates);

  /** Servers under a root in the store, an issuer behind AIA, a disallowed one and an unknown root. */
  async function serveFour(client) {
    const chains = [
      root.issue(named),
      (await behindAia(root, { leaf: named })).leaf,
      [disallowedIssuer.issue(named), disallowedIssuer],
      authority().issue(named),
    ];
    const sites = await Promise.all(
      chains.map((chain) => (client === 'pg' ? servePostgres : serveWeb)(chain)),
    );
    return { sites, urls: sites.map((site) => urlOf(site)) };
  }

  /** One server that asks for a certificate, under the name that the rule has and under another. */
  async function serveAsking() {
    const asking = { requestCert: true, rejectUnauthorized: false };
    const site = await serveWeb(root.issue(named), asking);
    return [urlOf(site), urlOf(site, otherHost)];
  }

  /** A server that is refused must not have seen a request. */
  function assertRequests(sites, outcomes, clientCount) {
    assert.deepEqual(
      sites.map(({ requests }) => requests),
      sites.map((site, index) => (outcomes[index] === 'hello' ? clientCount : 0)),
    );
  }

  function assertOutcomes(sites, results, expected) {
    assert.deepEqual(results, expected);
    assertRequests(sites, expected, 1);
  }

  it('has no code that these tests leave out', () => {
    const tests = fs.readFileSync(__filename, 'utf8');
    for (const name of Object.keys(blocks)) assert.ok(tests.includes(`'${name}'`), name);
    assert.equal(commands.length, 2);
  });

  describe('an application', () => {
    for (const client of ['fetch', ...Object.keys(otherApplications)]) {
      it(`uses Windows' trust with ${client}, and fails without the package`, async () => {
        const { sites, urls } = await serveFour(client);
        const name = `${client}-app.mjs`;
        assert.deepEqual(await runApplication(withoutPackage, name, [urls[0]]), [noIssuer]);
        assertOutcomes(sites, await runApplication(withPackage, name, urls), withFullTrust);
      });
    }

    const importing = (name) => ['--import', `./${name}`];
    const routes = [
      ['axios', []],
      ['fetch', importing('proxy.mjs')],
      ['undici', importing('proxy.mjs')],
      ['fetch', ['--use-env-proxy']],
      ['https', ['--use-env-proxy']],
    ];
    for (const [client, flags] of routes) {
      const way = [client, ...flags].join(' ');
      const name = `${client}-app.mjs`;
      const isSupported = hasEnvProxy || !flags.includes('--use-env-proxy');

      it(`goes through the proxy with ${way}, except to a host in NO_PROXY @versions`, async function () {
        if (!isSupported) this.skip();
        const [{ sites, urls }, proxy] = [await serveFour(client), await serveProxy()];
        const exempt = await serveWeb(root.issue(named));
        const all = [...urls, urlOf(exempt, otherHost)];
        const env = { ...through(proxy), NO_PROXY: otherHost };
        const results = await runApplication(withPackage, name, all, { flags, env });
        assertOutcomes([...sites, exempt], results, [...withFullTrust, 'hello']);
        assert.deepEqual(proxy.tunnels, hostsOf(urls));
      });

      it(`logs in through the proxy with ${way}, and only to the rule's host @versions`, async function () {
        if (!isSupported) this.skip();
        const [urls, proxy] = [await serveAsking(), await serveProxy()];
        const options = { flags: [...flags, ...importing('login.mjs')], env: through(proxy) };
        const results = await runApplication(withPackage, name, urls, options);
        assert.deepEqual([results, proxy.tunnels], [['Jane Doe', 'hello'], hostsOf(urls)]);
      });
    }

    it("goes through the proxy with the page's commands, and logs in with the second", async function () {
      if (!hasEnvProxy) this.skip();
      const [[url], proxy] = [await serveAsking(), await serveProxy()];
      const options = { cwd: withPackage, env: { ...through(proxy), SERVER_URL: url } };
      const printed = [];
      for (const args of commands) {
        assert.ok(args.includes('fetch-app.mjs'));
        const { stdout, stderr } = await node([...preloads, ...args], options);
        printed.push(stdout.trim() || stderr);
      }
      assert.deepEqual([printed, proxy.tunnels], [['hello', 'Jane Doe'], hostsOf([url, url])]);
    });

    it("trusts the company and a vendor's CA on one connection, directly and through the proxy", async () => {
      const [vendor, proxy] = [authority(), await serveProxy()];
      fs.writeFileSync(path.join(withPackage, 'vendor-ca.pem'), vendor.pem);
      const chains = [vendor, root, authority()].map((issuer) => issuer.issue(named));
      const sites = await Promise.all(chains.map((chain) => serveWeb(chain)));
      const [proxied, direct] = [ruledHost, otherHost].map((host) =>
        sites.map((site) => urlOf(site, host)),
      );
      const env = { ...through(proxy), NO_PROXY: otherHost };
      const urls = [...proxied, ...direct];
      const results = await runApplication(withPackage, 'vendor.mjs', urls, { env });
      assert.deepEqual(results, ['hello', 'hello', noIssuer, 'hello', 'hello', noIssuer]);
      assert.deepEqual(proxy.tunnels, hostsOf(proxied));

      // After the recipe has run, the rest of the program still refuses the vendor.
      const afterRecipe = { flags: importing('vendor.mjs'), env: { SERVER_URL: direct[0] } };
      const rest = await runApplication(withPackage, 'fetch-app.mjs', [direct[0]], afterRecipe);
      assert.deepEqual(rest, [noIssuer]);
    });

    it('works as an ES module bundle, away from node_modules @versions', async function () {
      // esbuild 0.28 dies at its start under Wine 8. The tests use Wine 10 for Node 24 and later.
      if (underWine && nodeMajor < 24) this.skip();
      const env = underWine ? { ESBUILD_BINARY_PATH: fixtures.esbuild } : {};
      const built = await node(['bundle.mjs'], { cwd: withPackage, env });
      assert.equal(built.code, 0, built.stderr);
      const elsewhere = path.join(temporaryFolder(), 'out');
      fs.renameSync(path.join(withPackage, 'out'), elsewhere);
      const { sites, urls } = await serveFour('fetch');
      assertOutcomes(sites, await runApplication(elsewhere, 'app.mjs', urls), withFullTrust);
    });
  });

  describe('a server', () => {
    /** Starts the recipe, and returns its answer to each client and the reasons that it has logged. */
    const runServer = (clientRoot, clients) =>
      inNode(
        async ({ file, ca, clients }, { get }) => {
          const { once } = require('node:events');
          const logged = [];
          console.log = (text) => logged.push(text);
          const { server, message } = await require('./import')(file).catch((error) => error);
          if (!server) return message;
          if (!server.listening) await once(server, 'listening');
          const answers = [];
          for (const client of clients) {
            const ended = Promise.race(['request', 'tlsClientError'].map((e) => once(server, e)));
            const options = { ...client, ca, servername: 'app.corp.example', agent: false };
            answers.push(await get(server.address().port, options).catch(() => 'refused'));
            await ended;
          }
          server.close();
          return { answers, logged };
        },
        { file: fileIn(withPackage, 'server.mjs'), ca: root.pem, clients },
        { env: { CLIENT_ROOT: clientRoot.thumbprint, PORT: '0', ADDRESS: '127.0.0.1' } },
      );
    const clientOf = (issuer, ...chain) =>
      identity([issuer.issue({ name: 'Jane Doe', purposes: ['clientAuth'] }), ...chain]);

    it("accepts the company's clients, and refuses one from the proxy's root @versions", async () => {
      const clients = [clientOf(users, users), clientOf(proxyRoot, proxyRoot), {}];
      assert.deepEqual(await runServer(root, clients), {
        answers: ['hello, Jane Doe', 'refused', 'refused'],
        logged: ['SELF_SIGNED_CERT_IN_CHAIN', 'ERR_SSL_PEER_DID_NOT_RETURN_A_CERTIFICATE'],
      });
      // That root is trusted for clients in Windows, so only the recipe's choice has kept it out.
      const { answers } = await runServer(proxyRoot, [clients[1]]);
      assert.deepEqual(answers, ['hello, Jane Doe']);
    });

    it('does not start if the root is not in the store', async () => {
      assert.match(await runServer(authority(), []), /^CLIENT_ROOT is not the thumbprint/);
    });
  });

  describe('a library', () => {
    const clientsOf = {
      'agent-library.mjs': ['axios', 'got', 'ws'],
      'dispatcher-library.mjs': ['fetch', 'undici'],
      'pg-library.mjs': ['pg'],
    };

    for (const [name, clients] of Object.entries(clientsOf)) {
      const listed = clients.join(', ');
      const forEach = (outcomes) => Object.fromEntries(clients.map((client) => [client, outcomes]));
      const tunnelsTo = (urls) => clients.flatMap(() => hostsOf(urls));
      function assertEach(sites, results, expected) {
        assert.deepEqual(results, forEach(expected));
        assertRequests(sites, expected, clients.length);
      }

      it(`uses Windows' trust with ${listed}, and changes nothing for the rest of the program`, async () => {
        const [{ sites, urls }, other] = [
          await serveFour(clients[0]),
          await serveWeb(root.issue()),
        ];
        assert.deepEqual(await runLibrary(withoutPackage, name, [urls[0]]), forEach([noIssuer]));
        const { restOfProgram, ...results } = await runLibrary(withPackage, name, urls, { other });
        assert.equal(restOfProgram, noIssuer);
        // pg gets only a CA list, which fetches no issuer and does not see what the server sends.
        const withList = ['hello', noIssuer, 'hello', noIssuer];
        assertEach(sites, results, clients.includes('pg') ? withList : withFullTrust);
      });
      if (clients.includes('pg')) continue;

      const usesAgent = name === 'agent-library.mjs';
      const ignoresProxy = usesAgent && !hasEnvProxy;

      it(`goes through the proxy with ${listed}, within the page's limits @versions`, async () => {
        const [{ sites, urls }, proxy] = [await serveFour(), await serveProxy()];
        const env = through(proxy);
        if (ignoresProxy) {
          const results = await runLibrary(withPackage, name, [urls[0]], { env });
          assert.deepEqual(results, { axios: [noIssuer], got: ['hello'], ws: ['hello'] });
          return assert.equal(proxy.tunnels.length, 1);
        }
        urls.push(urlOf(sites[0], 'unnamed.corp.example'));
        const results = await runLibrary(withPackage, name, urls, { env });
        const withMissingIssuer = usesAgent ? noIssuer : 'hello';
        assertEach(sites, results, ['hello', withMissingIssuer, disallowed, noIssuer, wrongHost]);
        assert.deepEqual(proxy.tunnels, tunnelsTo(urls));
      });

      it(`logs in with ${listed}, directly and through the proxy @versions`, async () => {
        const [urls, proxy] = [await serveAsking(), await serveProxy()];
        const expected = forEach(['Jane Doe', 'hello']);
        assert.deepEqual(await runLibrary(withPackage, name, urls, { rules }), expected);
        if (ignoresProxy) return;
        const results = await runLibrary(withPackage, name, urls, { rules, env: through(proxy) });
        assert.deepEqual([results, proxy.tunnels], [expected, tunnelsTo(urls)]);
      });

      it(`sends the server's name with ${listed}, but no address, and still connects without TLS`, async () => {
        const leaf = root.issue(named);
        const sites = [await serveWeb(leaf), await serveWeb(leaf), await serveWeb()];
        const plain = `http://127.0.0.1:${sites[2].port}/`;
        const urls = [urlOf(sites[0]), urlOf(sites[1], '127.0.0.1'), plain];
        assertEach(sites, await runLibrary(withPackage, name, urls), Array(3).fill('hello'));
        assert.deepEqual([sites[0].servername, sites[1].servername], [ruledHost, false]);
      });
    }

    it('asks the proxy for port 443 with the dispatcher, if the URL has no port', async () => {
      const asked = new Set();
      const proxy = http.createServer().on('connect', (request, client) => {
        asked.add(request.url);
        client.end('HTTP/1.1 403 Forbidden\r\n\r\n');
      });
      const [urls, env] = [[`https://${ruledHost}/`], through({ port: await listen(proxy) })];
      const { undici } = await runLibrary(withPackage, 'dispatcher-library.mjs', urls, { env });
      assert.deepEqual([undici, [...asked]], [['UND_ERR_ABORTED'], [`${ruledHost}:443`]]);
    });

    it('logs in to MongoDB with the certificate', async () => {
      const site = await serveMongodb(root.issue(), { requestCert: true, ca: root.pem });
      await inNode(
        async ({ file, url }) => {
          const client = await (await require('./import')(file)).openDatabase(url);
          await client.close();
        },
        {
          file: fileIn(withPackage, 'mongodb-library.mjs'),
          url: `mongodb://127.0.0.1:${site.port}`,
        },
      );
      assert.deepEqual(site.logins, [['MONGODB-X509', 'Jane Doe']]);
    });
  });
});
