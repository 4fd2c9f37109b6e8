// A process's first request, as it is made in a company: through a proxy, to a server that is a
// round trip away. Node 22.24 and 24.24 destroy a request whose socket has unread bytes when the
// request takes it, so a stall between the ClientHello and its answer loses the request.
const assert = require('node:assert/strict');
const https = require('node:https');
const { WebSocketServer } = require('ws');
const { authority, delayed, fillStores, identity, inNode, listen, nodeMajor } = require('../rig');
const { serveProxy, temporaryFile } = require('../rig');

// The server has a name, because axios's tunnel gives an address as `servername`, which Node 26 refuses.
const name = 'app.corp.test';

const clients = {
  'https-proxy-agent': async (url, proxy, { get }) => {
    const { HttpsProxyAgent } = await require('./import')('https-proxy-agent');
    return get(new URL(url).port, {
      host: new URL(url).hostname,
      agent: new HttpsProxyAgent(proxy),
    });
  },
  'axios with HTTPS_PROXY': async (url, proxy) => {
    process.env.HTTPS_PROXY = proxy;
    return (await require('axios').get(url)).data;
  },
  hpagent: (url, proxy, { get }) =>
    get(new URL(url).port, {
      host: new URL(url).hostname,
      agent: new (require('hpagent').HttpsProxyAgent)({ proxy }),
    }),
  'got with hpagent': async (url, proxy) => {
    const agent = { https: new (require('hpagent').HttpsProxyAgent)({ proxy }) };
    return (await require('./import')('got')).default(url, { agent, retry: { limit: 0 } }).text();
  },
  "undici's ProxyAgent": async (url, proxy) => {
    const { ProxyAgent, request } = require('undici');
    return (await request(url, { dispatcher: new ProxyAgent(proxy) })).body.text();
  },
  'ws with https-proxy-agent': async (url, proxy) => {
    const { HttpsProxyAgent } = await require('./import')('https-proxy-agent');
    const agent = new HttpsProxyAgent(proxy);
    const socket = new (require('ws'))(url.replace('https', 'wss'), { agent });
    const [message] = await require('node:events').once(socket, 'message');
    socket.terminate();
    return String(message);
  },
  ...(nodeMajor >= 22 && {
    "Node's own Agent with proxyEnv": (url, proxy, { get }) => {
      const agent = new (require('node:https').Agent)({ proxyEnv: { HTTPS_PROXY: proxy } });
      return get(new URL(url).port, { host: new URL(url).hostname, agent });
    },
  }),
};

async function serveBehindProxy(leaf) {
  const server = https.createServer(identity(leaf), (request, response) =>
    response.setHeader('connection', 'close').end('hello'),
  );
  new WebSocketServer({ server }).on('connection', (socket) =>
    socket.on('error', () => {}).send('hello'),
  );
  return { port: await listen(server), proxy: await serveProxy() };
}

/** The outcome of a fresh process's first request, which must have gone through the proxy. */
async function firstRequest(client, { port, proxy }, { withPackage, env }) {
  const farPort = await delayed(port, 30);
  const outcome = await inNode(
    async ({ use, url, proxy, withPackage }, tools) => {
      require('./loopback-names');
      if (withPackage) require('win-ca-store');
      // Node alone loses the request too if a busy machine suspends it for a whole round trip.
      else proxy = await tools.relayTo(proxy);
      return tools.outcome(new Function('require', `return ${use}`)(require)(url, proxy, tools));
    },
    {
      use: String(clients[client]),
      url: `https://${name}:${farPort}/`,
      proxy: `http://127.0.0.1:${proxy.port}`,
      withPackage,
    },
    { env },
  );
  assert.ok(proxy.tunnels.includes(`${name}:${farPort}`), `${client} bypassed the proxy`);
  return outcome;
}

const trusting = ({ pem }) => ({ NODE_EXTRA_CA_CERTS: temporaryFile(pem) });

function otherRoots(length) {
  const { key } = authority();
  return Array.from({ length }, () => authority({ key }));
}

describe('the first request of a process, through a proxy @versions', () => {
  for (const client of Object.keys(clients)) {
    it(`ends for ${client} as it does in Node alone with the root`, async () => {
      const root = authority();
      await fillStores({ root: [root, ...otherRoots(200)] });
      const site = await serveBehindProxy(root.issue({ hosts: [name] }));
      const alone = await firstRequest(client, site, { env: trusting(root) });
      const ours = await firstRequest(client, site, { withPackage: true });
      assert.deepEqual({ alone, ours }, { alone: 'hello', ours: 'hello' });
    });
  }

  for (const size of [0, 500]) {
    it(`reaches a server that Node trusts by itself, beside ${size} other roots`, async () => {
      const root = authority();
      await fillStores({ root: otherRoots(size) });
      const site = await serveBehindProxy(root.issue({ hosts: [name] }));
      for (const client of ['https-proxy-agent', 'axios with HTTPS_PROXY', 'hpagent']) {
        const outcome = await firstRequest(client, site, {
          withPackage: true,
          env: trusting(root),
        });
        assert.equal(outcome, 'hello', client);
      }
    });
  }
});
