// Runs the planned jobs in several workers at once, and sums up their results.
const fs = require('node:fs');
const path = require('node:path');
const { labelledOutput } = require('./progress');
const { slowestFirst, waitingIn } = require('./test-queue');
const { runHere, runWindowsNode } = require('./windows-node');
const { windowsPath } = require('./wine');

/** @typedef {import('./test-plan').Job} Job */

/**
 * @typedef {object} Settings
 * @property {number} workers How many run at a time.
 * @property {string} folder A temporary folder.
 * @property {Record<string, string>} fixtures Paths, which the tests get as `rig.fixtures`.
 * @property {string} [grep]
 * @property {boolean} [brief] Whether the load tests run a part of their load.
 * @property {string} [coverage] A folder for V8's coverage of every process.
 */

/**
 * @typedef {object} Totals
 * @property {number} passes
 * @property {number} pending
 * @property {string[]} failures One line for each.
 * @property {string[]} reports Mocha's reports of the parallel workers that failed.
 * @property {Record<string, number>} seconds How long each file took.
 */

/** @typedef {{ job: Job, label: string, queue: string }} Worker */

/**
 * @param {Worker} worker
 * @param {Settings} settings
 * @param {string} resultFile
 * @param {import('./wine').Print} [print]
 * @returns {Promise<number>} The exit code.
 */
function start({ job, queue }, { fixtures, grep, brief, coverage }, resultFile, print) {
  const convert = job.inWindows ? windowsPath : String;
  const task = {
    files: slowestFirst(job.files),
    queue: convert(queue),
    resultFile: convert(resultFile),
    grep,
    forbidOnly: Boolean(process.env.CI),
    loadsSources: !job.endToEnd,
  };
  const args = ['test/rig/worker.js', JSON.stringify(task)];
  const env = {
    WIN_CA_STORE_TEST_BRIEF: brief ? '1' : '',
    WIN_CA_STORE_TEST_FIXTURES: JSON.stringify(fixtures, (_, value) =>
      typeof value === 'string' ? convert(value) : value,
    ),
    ...(coverage && { NODE_V8_COVERAGE: convert(coverage) }),
  };
  return job.inWindows
    ? runWindowsNode(args, { major: job.major, usesEsbuild: task.loadsSources, env, print })
    : runHere([process.execPath, ...args], { env, print });
}

/**
 * @param {Worker} worker
 * @param {Settings} settings
 * @param {boolean} isParallel Whether other workers print at the same time.
 * @param {Totals} totals
 * @returns {Promise<string[]>} The files that it has run to their end.
 */
async function runWorker(worker, settings, isParallel, totals) {
  const { label } = worker;
  const resultFile = path.join(settings.folder, `${label}.json`);
  const output = isParallel ? labelledOutput(label, console.log) : undefined;
  const code = await start(worker, settings, resultFile, output?.write);
  const report = output?.end();
  if (output && code !== 0)
    totals.reports.push(`[${label}] Ended with exit code ${code}\n${report}\n`);

  /** @type {{ passes?: number, pending?: number, failed?: string[], finished?: Totals['seconds'] }} */
  const result = fs.existsSync(resultFile) ? JSON.parse(fs.readFileSync(resultFile, 'utf8')) : {};
  const { passes = 0, pending = 0, failed = [], finished = {} } = result;
  totals.passes += passes;
  totals.pending += pending;
  Object.assign(totals.seconds, finished);
  // A worker that crashed counts as a failure, even if none of its tests had failed.
  if (code !== 0 && failed.length === 0) failed.push(`The run ended with exit code ${code}`);
  for (const text of failed) {
    totals.failures.push(`[${label}] ${text.replace(/\s+/g, ' ').slice(0, 900)}`);
  }
  return Object.keys(finished);
}

/**
 * @param {Job[]} jobs
 * @param {Settings} settings
 * @returns {Promise<Totals>}
 */
async function runJobs(jobs, settings) {
  /** @type {Totals} */
  const totals = { passes: 0, pending: 0, failures: [], reports: [], seconds: {} };
  const unfinished = new Map(jobs.map((job) => [job, new Set(job.files)]));
  const waiting = jobs.flatMap((job) => {
    const queue = fs.mkdtempSync(path.join(settings.folder, 'queue-'));
    const length = Math.min(settings.workers, job.files.length);
    return Array.from({ length }, (_, index) => ({
      job,
      queue,
      label: `${job.label} #${index + 1}`,
    }));
  });
  const isParallel = waiting.length > 1 && settings.workers > 1;
  const work = async () => {
    for (let worker; (worker = waiting.shift());) {
      if (waitingIn(worker.queue, worker.job.files).length === 0) continue;
      const finished = await runWorker(worker, settings, isParallel, totals);
      for (const file of finished) unfinished.get(worker.job)?.delete(file);
    }
  };
  // Ctrl-C ends the running workers, and no others must take their place.
  const stop = () => waiting.splice(0);
  process.once('SIGINT', stop).once('SIGTERM', stop);
  await Promise.all(Array.from({ length: settings.workers }, work));
  for (const [{ label }, files] of unfinished) {
    if (files.size > 0)
      totals.failures.push(`[${label}] Not run to the end: ${[...files].join(' ')}`);
  }
  return totals;
}

module.exports = { runJobs };
