const assert = require('node:assert/strict');
const https = require('node:https');
const { WebSocketServer } = require('ws');
const { authority, fillStores, identity, inNode, listen, publish, serveProxy } = require('../rig');

const libraries = {
  undici: async (url) => (await require('undici').request(url)).body.text(),
  axios: async (url) => (await require('axios').get(url)).data,
  got: async (url) =>
    (await require('./import')('got')).default(url, { retry: { limit: 0 } }).text(),
  ws: async (url) => {
    const socket = new (require('ws'))(url.replace('https', 'wss'));
    const [message] = await require('node:events').once(socket, 'message');
    socket.terminate();
    return String(message);
  },
  'https-proxy-agent': async (url, proxy, { get, relayTo }) => {
    const { HttpsProxyAgent } = await require('./import')('https-proxy-agent');
    return get(new URL(url).port, { agent: new HttpsProxyAgent(await relayTo(proxy)) });
  },
};

async function serveWithSockets(leaf) {
  const server = https.createServer(identity(leaf), (request, response) =>
    response.setHeader('connection', 'close').end('hello'),
  );
  new WebSocketServer({ server }).on('connection', (socket) =>
    socket.on('error', () => {}).send('hello'),
  );
  return `https://127.0.0.1:${await listen(server)}/`;
}

describe('real clients @versions', () => {
  for (const [name, use] of Object.entries(libraries)) {
    it(`${name} trusts a root that is only in the store, with or without a fetched issuer`, async () => {
      const root = authority();
      const middle = root.intermediate();
      await fillStores({ root: [root] });
      const leaves = [
        root.issue(),
        middle.issue({ aia: (await publish(middle.der)).url }),
        authority().issue(),
      ];
      const urls = await Promise.all(leaves.map(serveWithSockets));
      const proxy = `https://127.0.0.1:${(await serveProxy({ chain: root.issue() })).port}`;
      const outcomes = await inNode(
        async ({ use, urls, proxy }, tools) => {
          require('win-ca-store');
          const attempt = new Function('require', `return ${use}`)(require);
          const results = [];
          for (const url of urls) results.push(await tools.outcome(attempt(url, proxy, tools)));
          return results;
        },
        { use: String(use), urls, proxy },
      );
      assert.deepEqual(outcomes, ['hello', 'hello', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE']);
    });
  }
});
