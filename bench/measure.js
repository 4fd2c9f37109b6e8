// Fills the stores, lets the subjects take turns, and prints medians as ratios to the floor.
const { once } = require('node:events');
const os = require('node:os');
const path = require('node:path');
const { rig } = require('../scripts/lib/rig');
const { main } = require('../scripts/lib/shell');
const { shapes, storeOf } = require('./stores');

/** @typedef {{ name: string, setup?: string, flags?: string[], env?: object, port?: number, nearPort?: number }} Subject */
/** @typedef {{ fromStart: number, inProcess: number, stall: number, megabytes: number, handshake: number }} Figures */

const [rounds, winCa = ''] = [Number(process.argv[2]), process.argv[3]];
const furtherHandshakes = 40;
const roundTrip = 30;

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
async function measureOnce({ name, setup = '', flags = [], env, port, nearPort }) {
  const args = [...flags, path.join(__dirname, 'subject.js'), setup];
  if (port) args.push(String(port), String(nearPort), String(furtherHandshakes));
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
    .../** @type {const} */ (['fromStart', 'inProcess', 'stall', 'handshake', 'megabytes']).map(
      (figure) => cell(subject, figure),
    ),
  ]);
  console.log(`\n${title}`);
  for (const row of [
    ['', 'From process start', "From Node's start", 'Longest stall', 'Further handshake', 'Memory'],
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

main(async () => {
  const where = rig.underWine ? 'under Wine' : 'on Windows';
  console.log(
    `Node ${process.version} ${where}, ${os.cpus().length} x ${os.cpus()[0]?.model.trim()}, medians of ${rounds} rounds`,
  );
  const root = rig.authority();
  const middle = root.intermediate();
  /** @param {unknown} chain */
  const serve = async (chain) => {
    const { port } = await rig.serve(chain);
    return { port: await rig.delayed(port, roundTrip), nearPort: port };
  };
  const server = await serve([middle.issue(), middle]);
  const floor = { name: 'floor', env: { NODE_EXTRA_CA_CERTS: rig.temporaryFile(root.pem) } };
  const connecting = [floor, ours, ...peers].map((subject) => ({ ...subject, ...server }));
  const withoutIssuer = await serve((await rig.behindAia(root)).leaf);
  try {
    await rig.fillStores(storeOf(shapes.usual, root));
    await compare('Usual store: first response', [
      ...connecting,
      { ...ours, name: 'ours, issuer by AIA', ...withoutIssuer },
    ]);
    await rig.fillStores(storeOf(shapes.usual, rig.authority()));
    // The root is now in NODE_EXTRA_CA_CERTS alone, which win-ca's global-agent mode drops.
    await compare(
      'Usual store: a server that Node alone trusts',
      connecting
        .filter(({ name }) => name !== 'win-ca')
        .map((each) => ({ ...each, env: floor.env })),
    );
    await compare('Usual store: loading, with no connection', [
      { name: 'only https' },
      ours,
      ...peers,
    ]);
    await rig.fillStores(storeOf(shapes.microsofts, root));
    await compare("Microsoft's full program: first response", connecting);
    await rig.fillStores(storeOf(shapes.tenfold, root));
    await compare('Ten times the usual store: first response', connecting);
  } finally {
    await rig.fillStores({});
    rig.closeServers();
  }
});
