// `node bench/rotation.js [--node 24] [--rounds 5]`: times the connections of a program that rotates
// among many client certificates, on the usual store, beside Node alone.
const { parseArgs } = require('node:util');

/** @typedef {{ cert: string, key: string, pfx: string }} Client */

/**
 * Runs in a process of its own. Returns the milliseconds for one connection in the first pass over the
 * clients and in the later ones, and the resident megabytes at the end.
 * @param {{ clients: Client[], port: number, form: string, entry?: string }} input
 */
async function timeRotation({ clients, port, form, entry }) {
  const { once } = require('node:events');
  const tls = require('node:tls');
  if (entry) require(entry);
  /** @param {import('node:tls').ConnectionOptions} options */
  const connect = async (options) => {
    const socket = tls.connect({ host: '127.0.0.1', port, ...options }).setNoDelay();
    await once(socket, 'data');
    socket.destroy();
  };
  // The first connection of a process has its own figures, in measure.js.
  await connect({});
  const all = clients.map(({ cert, key, pfx }) => {
    if (form === 'pfx') return { pfx: Buffer.from(pfx, 'base64') };
    return form === 'contexts'
      ? { secureContext: tls.createSecureContext({ cert, key }) }
      : { cert, key };
  });
  /** @param {number} count */
  const time = async (count) => {
    const start = performance.now();
    for (let i = 0; i < count; i++) await connect(all[i % all.length] ?? {});
    return (performance.now() - start) / count;
  };
  const first = await time(all.length);
  return { first, later: await time(400), megabytes: process.memoryUsage.rss() / 2 ** 20 };
}

/** @param {number[]} values */
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1] ?? NaN;

/** @param {number} rounds */
async function measure(rounds) {
  const { rig } = require('../scripts/lib/rig');
  const { shapes, storeOf } = require('./stores');
  const [root, issuer] = [rig.authority(), rig.authority()];
  const middle = root.intermediate();
  const { port } = await rig.serveTls(
    [middle.issue(), middle],
    (/** @type {import('node:tls').TLSSocket} */ socket) => socket.end('hello'),
    { requestCert: true, rejectUnauthorized: false, ca: issuer.pem, noDelay: true },
  );
  const { key, keyPem } = issuer.issue();
  const issue = () => {
    const client = issuer.issue({ key, purposes: ['clientAuth'] });
    return { cert: client.pem, key: keyPem, pfx: rig.pfx(client).toString('base64') };
  };
  const env = { NODE_EXTRA_CA_CERTS: rig.temporaryFile(root.pem) };
  console.log(`Against Node ${process.version} alone, medians of ${rounds} rounds`);
  console.log(
    '| Client certificates | First use | Later | Memory added |\n| --- | --- | --- | --- |',
  );
  try {
    await rig.fillStores(storeOf(shapes.usual, root));
    for (const length of [40, 200, 400]) {
      for (const form of ['options', 'contexts', 'pfx']) {
        const input = { clients: Array.from({ length }, issue), port, form };
        /** @type {Array<Record<string, number>>} */
        const samples = [];
        for (let round = 0; round < rounds; round++) {
          const alone = await rig.inNode(timeRotation, input, { env });
          const ours = await rig.inNode(timeRotation, { ...input, entry: 'win-ca-store' });
          const [first, later] = [ours.first / alone.first, ours.later / alone.later];
          samples.push({ first, later, megabytes: ours.megabytes - alone.megabytes });
        }
        /** @type {(figure: string, digits: number) => string} */
        const cell = (figure, digits) =>
          median(samples.map((each) => each[figure] ?? NaN)).toFixed(digits);
        const title = `${length}, as ${form}`;
        console.log(
          `| ${title} | ${cell('first', 2)}x | ${cell('later', 2)}x | ${cell('megabytes', 0)} MB |`,
        );
      }
    }
  } finally {
    await rig.fillStores({});
    rig.closeServers();
  }
  return 0;
}

require('../scripts/lib/shell').main(() => {
  const { values } = parseArgs({
    options: {
      node: { type: 'string', default: '24' },
      rounds: { type: 'string', default: '5' },
      inside: { type: 'boolean' },
    },
  });
  if (!(Number(values.rounds) >= 1)) throw new Error('--rounds takes a number.');
  if (values.inside) return measure(Number(values.rounds));
  require('../scripts/lib/setup').setUp();
  const args = ['bench/rotation.js', '--inside', '--rounds', values.rounds];
  return require('../scripts/lib/windows-node').runWindowsNode(args, { major: values.node });
});
