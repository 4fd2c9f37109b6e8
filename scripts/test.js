// Sets everything up and runs the tests. CONTRIBUTING.md lists the options.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { buildFixtures, installFromGit } = require('./lib/fixtures');
const { labelledOutput } = require('./lib/progress');
const runtimes = require('./lib/runtimes');
const { setUp } = require('./lib/setup');
const { main, withTemporaryFolder } = require('./lib/shell');
const { filesThatUseFixtures, planJobs } = require('./lib/test-plan');
const { defaultMajor, runHere, runWindowsNode } = require('./lib/windows-node');
const { windowsPath } = require('./lib/wine');

const { installApart, nodeVersions, windowsResolver } = runtimes;

/** @typedef {import('./lib/test-plan').Job} Job */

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

const totals = { passes: 0, pending: 0 };
/** Mocha's reports of the parallel jobs that failed, for the end of the output. @type {string[]} */
const failureReports = [];
/** One line for each failure. .ci/run repeats these lines at its very end. @type {string[]} */
const failureLines = [];

const isWindows = process.platform === 'win32';
// Each Wine prefix has its own certificate stores, so jobs can run in parallel there. Real Windows
// has one set of stores, which belongs to the user unless the variable says otherwise.
const workers = isWindows ? 1 : Math.min(os.availableParallelism(), 4);
const mayChangeStores = !isWindows || process.env.WIN_CA_STORE_TEST_REAL_STORES === '1';

/**
 * @param {Job} job
 * @param {Record<string, string>} fixtures Paths, which the tests get as `rig.fixtures`.
 * @param {boolean} isParallel Whether other jobs print at the same time.
 */
function runJob({ label, files, inWindows, major }, fixtures, isParallel) {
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
    const output = isParallel ? labelledOutput(label, console.log) : undefined;
    const print = output?.write;
    console.log(`[${label}] Starting ${files.length === 1 ? files[0] : `${files.length} files`}`);
    const code = await (inWindows
      ? runWindowsNode(args, { major, env, print })
      : runHere([process.execPath, ...args, '--require', 'tsx/cjs'], { env, print }));
    const report = output && `[${label}] Ended with exit code ${code}\n${output.end()}\n`;
    if (report && code === 0) console.log(report);
    if (report && code !== 0) failureReports.push(report);
    const stats = fs.existsSync(counts) ? JSON.parse(fs.readFileSync(counts, 'utf8')) : {};
    totals.passes += stats.passes ?? 0;
    totals.pending += stats.pending ?? 0;
    /** @type {string[]} */
    const failed = stats.failed ?? [];
    // A run that crashed counts as a failure, even if none of its tests had failed.
    if (code !== 0 && failed.length === 0) failed.push(`The run ended with exit code ${code}`);
    for (const text of failed) {
      failureLines.push(`FAILED [${label}] ${text.replace(/\s+/g, ' ').slice(0, 900)}`);
    }
  });
}

/**
 * Downloads and builds what the planned test files need, and nothing for the others.
 * @param {Job[]} jobs
 * @param {string} folder A temporary folder for what is built.
 * @returns {Record<string, string>}
 */
function prepareFixtures(jobs, folder) {
  const files = filesThatUseFixtures(jobs, process.platform);
  /** @param {RegExp} name */
  const runs = (name) => files.some((file) => name.test(file));
  // The tests of Bun, Deno and pnpm run only beside the x64 build of Node 24.
  const hasNode24 = jobs.some(({ inWindows, major = defaultMajor }) => inWindows && major === '24');
  const testsOtherRuntimes = hasNode24 && (!isWindows || process.arch === 'x64');
  const fixtures = {
    ...(runs(/packaging|e2e\/run\./) && buildFixtures(folder)),
    ...(runs(/e2e\/(packaging|run\.)/) && testsOtherRuntimes && runtimes.otherWindowsRuntimes()),
    ...(runs(/e2e\/run\./) && runtimes.oldWindowsNodes()),
    ...(runs(/packaging\.test/) && !values.matrix && { fromGit: installFromGit(folder) }),
    ...(runs(/packaging-(npm|proxy)/) && runtimes.npmVersions()),
    ...(runs(/non-ascii/) && !values.matrix && { nodeWithPathBugs: runtimes.nodeWithPathBugs() }),
    ...(runs(/no-harm/) && { proxyAgent: installApart('@vscode/proxy-agent@0.46.0') }),
    ...(runs(/child-tools/) && { grpc: installApart('@grpc/grpc-js@1.14.7') }),
    ...(runs(/recipes|e2e.client-certificates/) && { pg: installApart('pg@8.23.1') }),
    ...(runs(/test-runner/) && process.platform !== 'win32' && { resolver: windowsResolver() }),
  };
  return fixtures;
}

/** @param {string} folder */
async function runAll(folder) {
  const otherMajors = Object.keys(nodeVersions).filter((major) => major !== defaultMajor);
  const majors = values.matrix ? otherMajors : values.node;
  const { stress } = values;
  const jobs = planJobs({ paths: positionals, majors, stress, workers, mayChangeStores });
  const fixtures = prepareFixtures(jobs, folder);
  const isParallel = jobs.length > 1 && workers > 1;
  const work = async () => {
    for (let job; (job = jobs.shift());) await runJob(job, fixtures, isParallel);
  };
  await Promise.all(Array.from({ length: workers }, work));
}

main(async () => {
  setUp(['curl', 'git', 'mingw32', 'openssl', 'pip', 'zsh']);
  // These are installed in CI only, because Debian would start the servers as services.
  if (process.env.CI && process.platform === 'linux') setUp(['keytool', 'servers']);
  if (!mayChangeStores) {
    console.log("Leaving out the end-to-end tests, which would change this machine's stores.");
  }
  await withTemporaryFolder(runAll);
  for (const text of [...failureReports, ...failureLines]) console.log(text);
  console.log(`${totals.passes} passed, ${failureLines.length} failed, ${totals.pending} skipped`);
  return failureLines.length > 0 || totals.passes === 0 ? 1 : 0;
});
