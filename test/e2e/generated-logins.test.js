// A rule's certificate never goes to a host that the rule does not name. fast-check generates, from a
// fixed seed, programs that change their rules, follow redirects, pool sockets and resume sessions.
// One server stands for all hosts, so it would take any host's session for any other's.
const assert = require('node:assert/strict');
const { asking, authority, clientOf, fillStores, inNode, serve, temporaryFile } = require('../rig');
const { cngFlags, createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');

/** Each host, with other ways to write it. */
const spellings = {
  'corp.test': ['CORP.test', 'corp.test.'],
  'api.corp.test': ['Api.Corp.Test', 'api.corp.test.'],
  'a.api.corp.test': ['A.api.corp.test.'],
  'xapi.corp.test': [],
  'api.corp.test.other.test': [],
  'notcorp.test': [],
  'xn--bcher-kva.corp.test': ['bücher.corp.test'],
  '127.0.0.1': [],
};

/** The hosts that each pattern names. They are listed, so that no code here repeats the package's. */
const patterns = {
  'corp.test.': ['corp.test'],
  'API.corp.test': ['api.corp.test'],
  '*.api.corp.test': ['a.api.corp.test'],
  '*.corp.test': ['api.corp.test', 'a.api.corp.test', 'xapi.corp.test', 'xn--bcher-kva.corp.test'],
  '*.Other.test.': ['api.corp.test.other.test'],
  'BÜCHER.corp.test': ['xn--bcher-kva.corp.test'],
  '127.0.0.1': ['127.0.0.1'],
  test: [],
};

/** Answers with what it has seen of each request so far, and sends the client on to the next host. */
function handler({ url, socket }, response) {
  const { next, seen } = JSON.parse(decodeURIComponent(url.slice(2)));
  seen.push({
    from: socket.remotePort,
    user: clientOf(socket),
    isResumed: socket.isSessionReused(),
  });
  if (next.length === 0) return response.end(JSON.stringify(seen));
  const query = encodeURIComponent(JSON.stringify({ next: next.slice(1), seen }));
  const { href } = new URL(`https://${next[0]}:${socket.localPort}/?${query}`);
  response.writeHead(302, { location: href }).end();
}

async function runPrograms({ port, ca, spellings, patterns, numRuns }, { get }) {
  const assert = require('node:assert/strict');
  const https = require('node:https');
  const { text } = require('node:stream/consumers');
  const { domainToASCII } = require('node:url');
  const fc = require('fast-check');
  const store = require('win-ca-store/api');
  require('./loopback-names');

  const pathTo = (next = []) => `/?${encodeURIComponent(JSON.stringify({ next, seen: [] }))}`;
  const urlOf = ([first, ...next]) => `https://${first}:${port}${pathTo(next)}`;
  const viaAgent = (agent) => (hosts, header) =>
    get(port, {
      host: domainToASCII(hosts[0]),
      path: pathTo(),
      agent,
      headers: header && { host: header },
    });
  const pool = new https.Agent({ keepAlive: true });
  const resuming = new https.Agent();
  let lastSession;
  const clients = {
    fetch: async (hosts) => (await fetch(urlOf(hosts))).text(),
    axios: async (hosts) =>
      (await require('axios').get(urlOf(hosts), { httpsAgent: resuming, responseType: 'text' }))
        .data,
    pooling: viaAgent(pool),
    resuming: viaAgent(resuming),
    'own ca': viaAgent(new https.Agent({ ca })),
    "the package's Agent": viaAgent(new store.Agent()),
    // With a `ca`, none of the package's other checks of sessions apply.
    'one session for all hosts': async ([host]) => {
      const options = { host: domainToASCII(host), port, ca, session: lastSession };
      const socket = require('node:tls').connect(options);
      socket.on('session', (session) => (lastSession = session));
      socket.write(`GET ${pathTo()} HTTP/1.0\r\n\r\n`);
      return (await text(socket)).split('\r\n\r\n')[1];
    },
  };

  const names = Object.keys(spellings);
  const host = fc.constantFrom(
    ...names.flatMap((name) => [name, ...spellings[name]].map((as) => ({ name, as }))),
  );
  const rule = fc.record({
    hosts: fc.subarray(Object.keys(patterns), { minLength: 1, maxLength: 3 }),
    subject: fc.constantFrom('Ana', 'Ben'),
  });
  const step = fc.record({
    // Without rules, the program calls uninstall().
    rules: fc.option(fc.array(rule, { maxLength: 3 })),
    header: fc.option(fc.constantFrom('api.corp.test', 'corp.test'), { freq: 2 }),
  });
  const program = fc.record({
    client: fc.constantFrom(...Object.keys(clients)),
    hosts: fc.array(host, { minLength: 1, maxLength: 3 }),
    steps: fc.array(step, { minLength: 2, maxLength: 4 }),
  });

  // A pooled socket keeps the rules under which it was opened, and fetch opens some ahead of need.
  let rulesInForce;
  const connections = new Map();
  const { prototype } = require('node:tls').TLSSocket;
  const { connect } = prototype;
  prototype.connect = function (...args) {
    const connection = { rules: rulesInForce };
    this.once('connect', () => connections.set(this.localPort, connection));
    return connect.apply(this, args);
  };

  const kindsSeen = new Set();
  function check({ from, user, isResumed }, name, header) {
    const connection = connections.get(from);
    kindsSeen.add(`${connection.isUsed ? 'pooled' : isResumed ? 'resumed' : 'new'} as ${user}`);
    connection.isUsed = true;
    const isNamedBy = (rule, name) => rule.hosts.some((each) => patterns[each].includes(name));
    const rule = connection.rules?.find((rule) => isNamedBy(rule, header ?? name));
    assert.equal(user, rule && isNamedBy(rule, name) ? rule.subject : 'nobody', name);
  }

  async function run({ client, hosts, steps }) {
    const followsRedirects = client === 'fetch' || client === 'axios';
    const takesHeader = !followsRedirects && client !== 'one session for all hosts';
    for (const { rules, header: wanted } of steps) {
      rulesInForce = rules;
      if (rules) store.install({ clientCertificates: rules });
      else store.uninstall();
      for (const route of followsRedirects ? [hosts] : hosts.map((each) => [each])) {
        const header = takesHeader && route[0].name !== '127.0.0.1' ? wanted : null;
        const seen = JSON.parse(
          await clients[client](
            route.map(({ as }) => as),
            header,
          ),
        );
        assert.equal(seen.length, route.length);
        route.forEach(({ name }, index) => check(seen[index], name, header));
      }
    }
  }

  await fc.assert(fc.asyncProperty(program, run), {
    seed: 20301,
    numRuns,
    includeErrorInReport: true,
  });
  pool.destroy();
  return [...kindsSeen].sort();
}

describe('generated programs with rules @versions', function () {
  this.timeout(120_000);
  after(removeKeysAndCertificates);

  it('log in to exactly the hosts that their rules name', async () => {
    const root = authority();
    // Under Wine, the first key makes sessions of TLS 1.2, and the second those of TLS 1.3.
    const ana = (await createKey('legacy')).certify(root, { name: 'Ana' });
    const ben = (await createKey('RSA')).certify(root, { name: 'Ben' });
    await Promise.all([fillStores({}), fillMy([ana, ben])]);
    const hosts = Object.keys(spellings);
    const { port } = await serve(root.issue({ hosts }), { ...asking, handler });
    const numRuns = Number(process.env.WIN_CA_STORE_TEST_RUNS ?? 80);
    const kindsSeen = await inNode(
      runPrograms,
      { port, ca: root.pem, spellings, patterns, numRuns },
      // Node has to trust the server after uninstall() too.
      { flags: cngFlags, env: { NODE_EXTRA_CA_CERTS: temporaryFile(root.pem) } },
    );
    const kinds = ['new', 'pooled', 'resumed'].flatMap((kind) =>
      ['Ana', 'Ben', 'nobody'].map((user) => `${kind} as ${user}`),
    );
    assert.deepEqual(kindsSeen, kinds);
  });
});
