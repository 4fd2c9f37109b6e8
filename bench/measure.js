// Fills the stores, lets the subjects take turns, and prints medians as ratios to the floor.
const { X509Certificate } = require('node:crypto');
const { once } = require('node:events');
const os = require('node:os');
const path = require('node:path');
const tls = require('node:tls');
const { rig } = require('../scripts/lib/rig');
const { main } = require('../scripts/lib/shell');

/** @typedef {{ name: string, setup?: string, flags?: string[], env?: object, port?: number }} Subject */
/** @typedef {{ fromStart: number, inProcess: number, megabytes: number, handshake: number }} Figures */

const [rounds, winCa = ''] = [Number(process.argv[2]), process.argv[3]];
const furtherHandshakes = 40;

/** @param {string} inject */
const winCaWith = (inject) =>
  `require(${JSON.stringify(path.join(winCa, 'api'))})({ inject: ${inject}, fallback: false })`;

/** @type {Subject} */
const ours = { name: 'win-ca-store', setup: `require(${JSON.stringify(rig.projectRoot)})` };
/** @type {Subject[]} */
const peers = [
  ...(process.allowedNodeEnvironmentFlags.has('--use-system-ca')
    ? [{ name: '--use-system-ca', flags: ['--use-system-ca'] }]
    : []),
  { name: 'win-ca', setup: winCaWith('true') },
  { name: "win-ca '+'", setup: winCaWith("'+'") },
];

/**
 * @param {Subject} subject
 * @returns {Promise<Figures>}
 */
async function measureOnce({ name, setup = '', flags = [], env, port }) {
  const args = [...flags, path.join(__dirname, 'subject.js'), setup];
  if (port) args.push(String(port), String(furtherHandshakes));
  const started = performance.now();
  const { child, ended } = rig.start(process.execPath, args, { env });
  await Promise.race([once(child.stdout, 'data'), ended]);
  const fromStart = performance.now() - started;
  const { code, stdout, stderr } = await ended;
  if (code !== 0) throw new Error(`${name} failed:\n${stderr}`);
  return { fromStart, ...JSON.parse(stdout.replace('first', '')) };
}

/**
 * Prints a row for each subject. The first is the floor.
 * @param {string} title
 * @param {Subject[]} subjects
 */
async function compare(title, subjects) {
  /** @type {Map<Subject, Figures[]>} */
  const samples = new Map(subjects.map((subject) => [subject, []]));
  // Round 0 warms the caches, and each round starts with another subject.
  for (let round = 0; round <= rounds; round++) {
    const first = round % subjects.length;
    for (const subject of [...subjects.slice(first), ...subjects.slice(0, first)]) {
      const figures = await measureOnce(subject);
      if (round > 0) samples.get(subject)?.push(figures);
    }
  }
  /** @type {(subject: Subject | undefined, figure: keyof Figures) => number} */
  const median = (subject, figure) =>
    (subject && samples.get(subject))?.map((each) => each[figure]).sort((a, b) => a - b)[
      rounds >> 1
    ] ?? NaN;
  /** @type {(subject: Subject, figure: keyof Figures) => string} */
  const cell = (subject, figure) => {
    const [own, floor] = [median(subject, figure), median(subjects[0], figure)];
    if (Number.isNaN(own)) return '';
    if (figure === 'megabytes') return `${own < floor ? '' : '+'}${(own - floor).toFixed(1)} MB`;
    return `${(own / floor).toFixed(2)}x (${own.toFixed(own < 100 ? 1 : 0)} ms)`;
  };
  const rows = subjects.map((subject) => [
    subject.name,
    .../** @type {const} */ (['fromStart', 'inProcess', 'handshake', 'megabytes']).map((figure) =>
      cell(subject, figure),
    ),
  ]);
  console.log(`\n${title}`);
  for (const row of [
    ['', 'From process start', "From Node's start", 'Further handshake', 'Memory'],
    ...rows,
  ]) {
    console.log(
      row
        .map((text) => text.padEnd(22))
        .join('')
        .trimEnd(),
    );
  }
}

/**
 * A store of `80 * size` roots, half of them bundled by Node as far as its list goes.
 * @param {number} size
 * @param {unknown} root The one that the servers need.
 * @param {unknown} stored The intermediate that one server does not send.
 */
function storeOf(size, root, stored) {
  const bundled = tls.rootCertificates.slice(0, 40 * size).map((pem) => {
    const { raw, fingerprint } = new X509Certificate(pem);
    return { der: raw, thumbprint: fingerprint.replaceAll(':', '') };
  });
  const keys = Array.from({ length: 20 }, () => rig.rsaKey(2048));
  const own = Array.from({ length: 80 * size - bundled.length - 1 }, (_, i) =>
    rig.authority({ key: keys[i % 10] }),
  );
  const ca = own
    .slice(0, 20 * size - 1)
    .map((issuer, i) => issuer.intermediate({ key: keys[10 + (i % 10)] }));
  // Real machines have a disallowed list, and checking it is part of our work.
  const disallowedList = Array.from({ length: 100 }, () => require('node:crypto').randomBytes(16));
  return { machineRoot: [root, ...bundled, ...own], ca: [stored, ...ca], disallowedList };
}

main(async () => {
  const where = rig.underWine ? 'under Wine' : 'on Windows';
  console.log(
    `Node ${process.version} ${where}, ${os.cpus().length} x ${os.cpus()[0]?.model.trim()}, medians of ${rounds} rounds`,
  );
  const root = rig.authority();
  const [middle, stored] = [root.intermediate(), root.intermediate()];
  const { port } = await rig.serve([middle.issue(), middle]);
  const withoutIssuer = await rig.serve(middle.issue({ aia: (await rig.publish(middle.der)).url }));
  const floor = { name: 'floor', env: { NODE_EXTRA_CA_CERTS: rig.temporaryFile(root.pem) } };
  const byNodesRoot = { ...ours, name: "ours, by Node's root", env: floor.env };
  const connecting = [floor, ours, ...peers, byNodesRoot].map((subject) => ({ ...subject, port }));
  connecting.push({
    ...ours,
    name: 'ours, by the CA store',
    port: (await rig.serve(stored.issue())).port,
  });
  try {
    await rig.fillStores(storeOf(1, root, stored));
    await compare('Usual store: first response', [
      ...connecting,
      { ...ours, name: 'ours, by verdict', port: withoutIssuer.port },
    ]);
    await compare('Usual store: loading, with no connection', [
      { name: 'only https' },
      ours,
      ...peers,
    ]);
    await rig.fillStores(storeOf(10, root, stored));
    await compare('Large store: first response', connecting);
  } finally {
    await rig.fillStores({});
    rig.closeServers();
  }
});
