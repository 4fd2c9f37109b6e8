// Sets everything up and runs the tests. CONTRIBUTING.md lists the options.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { buildFixtures } = require('./lib/fixtures');
const { installApart, nodeVersions, windowsResolver } = require('./lib/runtimes');
const { setUp } = require('./lib/setup');
const { main, root, withTemporaryFolder } = require('./lib/shell');
const { runHere, runWindowsNode, usualMajor } = require('./lib/windows-node');
const { windowsPath } = require('./lib/wine');

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    node: { type: 'string', multiple: true },
    matrix: { type: 'boolean' },
    grep: { type: 'string' },
    stress: { type: 'boolean' },
    brief: { type: 'boolean' },
  },
});

if (values.stress) positionals.push('test/stress');

const totals = { passes: 0, failures: 0, pending: 0 };

// Each Wine prefix has stores of its own. Real Windows has one set.
const lanes = process.platform === 'win32' ? 1 : Math.min(os.availableParallelism(), 4);

/** @typedef {{ title: string, files: string[], inWindows: boolean, major?: string }} Job One run of mocha. */

/**
 * @param {string[]} folders
 * @returns {string[]} The test files in them that this run is for.
 */
function filesIn(folders) {
  return (positionals.length === 0 ? folders : positionals)
    .filter((given) => folders.some((folder) => given.startsWith(folder)))
    .flatMap((given) =>
      given.endsWith('.js')
        ? [given]
        : fs.readdirSync(path.join(root, given)).map((name) => path.posix.join(given, name)),
    );
}

/** @returns {Job[]} */
function planJobs() {
  const others = Object.keys(nodeVersions).filter((major) => major !== usualMajor);
  const majors = values.matrix ? others : values.node;
  const here = majors && positionals.length === 0 ? [] : filesIn(['test/unit', 'test/host']);
  let endToEnd = filesIn([values.stress ? 'test/stress' : 'test/e2e']);
  if (process.platform === 'win32' && process.env.WIN_CA_STORE_TEST_REAL_STORES !== '1') {
    console.log("Leaving out the end-to-end tests, which would change this machine's stores.");
    endToEnd = [];
  }
  const parts = endToEnd.length > 4 ? lanes : 1;
  const inWindows = (majors ?? [undefined]).flatMap((major) =>
    Array.from({ length: parts }, (_, part) => ({
      title: `Windows Node ${major ?? usualMajor}, part ${part + 1} of ${parts}`,
      files: endToEnd.filter((_, index) => index % parts === part),
      inWindows: true,
      major,
    })),
  );
  const all = [...inWindows, { title: 'this Node', files: here, inWindows: false }];
  return all.filter(({ files }) => files.length > 0);
}

/**
 * @param {Job} job
 * @param {Record<string, string>} fixtures
 * @param {boolean} isAlone Otherwise its output comes in one piece, at its end.
 */
function runJob({ title, files, inWindows, major }, fixtures, isAlone) {
  const args = [
    'node_modules/mocha/bin/mocha.js',
    '--reporter',
    './test/rig/reporter.js',
    ...files,
  ];
  const grep = values.grep ?? (values.matrix ? '@versions' : undefined);
  if (grep) args.push('--grep', grep);
  if (process.env.CI) args.push('--forbid-only');
  const convert = inWindows ? windowsPath : String;
  return withTemporaryFolder(async (folder) => {
    const counts = path.join(folder, 'counts.json');
    const env = {
      WIN_CA_STORE_TEST_BRIEF: values.brief ? '1' : '',
      WIN_CA_STORE_TEST_COUNTS: convert(counts),
      WIN_CA_STORE_TEST_FIXTURES: JSON.stringify(fixtures, (_, value) =>
        typeof value === 'string' ? convert(value) : value,
      ),
    };
    /** @type {Buffer[]} */
    const output = [];
    const print = isAlone ? undefined : (/** @type {Buffer} */ chunk) => output.push(chunk);
    console.log(`Starting the tests in ${title}`);
    const code = await (inWindows
      ? runWindowsNode(args, { major, env, print })
      : runHere([process.execPath, ...args, '--require', 'tsx/cjs'], { env, print }));
    if (!isAlone) console.log(`\nThe tests in ${title}${Buffer.concat(output)}`);
    const stats = fs.existsSync(counts) ? JSON.parse(fs.readFileSync(counts, 'utf8')) : {};
    totals.passes += stats.passes ?? 0;
    totals.pending += stats.pending ?? 0;
    // A run that crashed has failed, whatever it had counted.
    totals.failures += stats.failures || (code === 0 ? 0 : 1);
  });
}

/** @param {string} folder */
async function runAll(folder) {
  const jobs = planJobs();
  /** @param {RegExp} name */
  const runs = (name) => jobs.some(({ files }) => files.some((file) => name.test(file)));
  const fixtures = {
    ...(runs(/packaging|e2e\/run\./) && buildFixtures(folder)),
    ...(runs(/no-harm/) && { proxyAgent: installApart('@vscode/proxy-agent@0.46.0') }),
    ...(runs(/recipes/) && { pg: installApart('pg@8.23.1') }),
    ...(runs(/test-runner/) && process.platform !== 'win32' && { resolver: windowsResolver() }),
  };
  const isAlone = jobs.length === 1 || lanes === 1;
  const work = async () => {
    for (let job; (job = jobs.shift());) await runJob(job, fixtures, isAlone);
  };
  await Promise.all(Array.from({ length: lanes }, work));
}

main(async () => {
  setUp(['curl', 'git', 'mingw32', 'openssl', 'pip', 'zsh']);
  // Not on a contributor's machine, where Debian would start these as services.
  if (process.env.CI && process.platform === 'linux') setUp(['keytool', 'servers']);
  await withTemporaryFolder(runAll);
  console.log(`${totals.passes} passed, ${totals.failures} failed, ${totals.pending} skipped`);
  return totals.failures > 0 || totals.passes === 0 ? 1 : 0;
});
