// `node bench/client-certificate.js [--node 24] [--rounds 15]`: times a client's and a server's TLS
// handshake with a key in the store, beside one with the same key in a file. It runs under Wine only,
// because on real Windows the tests' keys are generated in the store, and there is no copy to compare with.
const path = require('node:path');
const { parseArgs } = require('node:util');

const handshakesPerRound = 40;

/** @param {number[]} values */
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1] ?? NaN;

/**
 * Runs in a process of its own, and returns the milliseconds for one handshake in each round. The
 * two kinds of key take turns, so that a change in the machine's load affects both alike. A client
 * logs in to the server on `port`. A server has its client in the same process, whose work counts too.
 * @param {{ role: string, thumbprint: string, keyFile: string, ca: string, port: number, rounds: number, count: number }} input
 */
async function timeHandshakes({ role, thumbprint, keyFile, ca, port, rounds, count }) {
  const { once } = require('node:events');
  const tls = require('node:tls');
  const host = '127.0.0.1';
  const entry = 'win-ca-store/api'; // In a variable, because the type check comes before the build.
  const inStore = await require(entry)[`get${role}Certificate`]({ thumbprint });
  const targets = [];
  for (const options of [inStore, { ...inStore, key: keyFile }]) {
    if (role === 'Client') {
      targets.push({ port, secureContext: tls.createSecureContext({ ...options, ca }) });
      continue;
    }
    const server = tls.createServer({ ...options, noDelay: true }, (socket) =>
      socket.on('error', () => {}).end('hello'),
    );
    await once(server.listen(0, host).unref(), 'listening');
    const address = /** @type {import('node:net').AddressInfo} */ (server.address());
    targets.push({ port: address.port, secureContext: tls.createSecureContext({ ca }) });
  }
  /** @type {number[][]} */
  const times = [[], []];
  for (let round = -1; round < rounds; round++) {
    for (const [index, target] of targets.entries()) {
      const start = performance.now();
      for (let i = 0; i < count; i++) {
        const socket = tls.connect({ host, ...target }).setNoDelay();
        // The server speaks only once the handshake has ended on its side too.
        await once(socket, 'data');
        socket.destroy();
      }
      // Round -1 warms up.
      if (round >= 0) times[index]?.push((performance.now() - start) / count);
    }
  }
  return times;
}

/** @param {number} rounds */
async function measure(rounds) {
  const { rig } = require('../scripts/lib/rig');
  const keys = require(path.join(rig.projectRoot, 'test', 'rig', 'keys'));
  const root = rig.authority();
  const { port } = await rig.serveTls(
    root.issue(),
    (/** @type {import('node:tls').TLSSocket} */ socket) => socket.end('hello'),
    { requestCert: true, ca: root.pem, noDelay: true },
  );
  console.log(`Milliseconds for one handshake in Node ${process.version}, median of rounds`);
  console.log('| Side | Key | In the store | In a file | Ratio |\n| --- | --- | --- | --- | --- |');
  for (const role of ['Client', 'Server']) {
    for (const [kind, title] of [
      ['legacy', 'RSA 2048, CryptoAPI, TLS 1.2'],
      ['RSA', 'RSA 2048, CNG, TLS 1.3'],
      ['P-256', 'P-256, CNG, TLS 1.3'],
    ]) {
      const forBoth = { purposes: ['clientAuth', 'serverAuth'], hosts: ['127.0.0.1'] };
      const own = (await keys.createKey(kind)).certify(root, forBoth);
      await keys.fillMy([own]);
      const { thumbprint, keyPem: keyFile } = own;
      const count = handshakesPerRound;
      const input = { role, thumbprint, keyFile, ca: root.pem, port, rounds, count };
      const times = await rig.inNode(timeHandshakes, input, { flags: keys.cngFlags });
      const [store, file] = times.map(median);
      const figures = [store, file, store / file].map((figure) => figure.toFixed(2));
      console.log(`| ${role} | ${title} | ${figures.join(' | ')} |`);
    }
  }
  rig.closeServers();
  return 0;
}

require('../scripts/lib/shell').main(() => {
  const { values } = parseArgs({
    options: { node: { type: 'string', default: '24' }, rounds: { type: 'string', default: '15' } },
  });
  if (!(Number(values.rounds) >= 1)) throw new Error('--rounds takes a number.');
  if (process.env.WIN_CA_STORE_TEST_WINE_HELPER) return measure(Number(values.rounds));
  if (process.platform === 'win32') throw new Error('This benchmark runs on Linux, under Wine.');
  require('../scripts/lib/setup').setUp();
  const args = ['bench/client-certificate.js', '--rounds', values.rounds];
  return require('../scripts/lib/windows-node').runWindowsNode(args, { major: values.node });
});
