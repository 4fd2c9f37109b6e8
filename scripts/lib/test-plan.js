// Decides which test files run, in which Node, and how they are divided among parallel runs.
const fs = require('node:fs');
const path = require('node:path');
const { root } = require('./shell');

/**
 * @typedef {object} Job One run of mocha.
 * @property {string} label Starts each line of its output.
 * @property {string[]} files
 * @property {boolean} inWindows Whether it runs in Windows Node, against real certificate stores.
 * @property {string} [major] The version of Windows Node, if it is not the default one.
 */

/**
 * @typedef {object} Request
 * @property {string[]} paths Test files and folders. None means the whole suite.
 * @property {string[]} [majors] The versions of Windows Node to run in.
 * @property {boolean} [stress] Whether to run the load tests in place of the end-to-end tests.
 * @property {number} workers How many jobs run at a time.
 * @property {boolean} mayChangeStores
 */

/**
 * @param {string[]} folders
 * @param {string[]} paths
 * @returns {string[]} The test files in `folders` that `paths` select.
 */
function filesIn(folders, paths) {
  return (
    (paths.length === 0 ? folders : paths)
      // Tab completion in cmd and PowerShell writes .\test\unit\.
      .map((given) => path.posix.normalize(given.replaceAll('\\', '/')))
      .filter((given) => folders.some((folder) => given.startsWith(folder)))
      .flatMap((given) =>
        given.endsWith('.js')
          ? [given]
          : fs.readdirSync(path.join(root, given)).map((name) => path.posix.join(given, name)),
      )
  );
}

/**
 * Deals the files out to one job for each worker. A few files stay together, because a job under
 * Wine spends several seconds on making its prefix.
 * @param {Job} job
 * @param {number} workers
 * @returns {Job[]}
 */
function split(job, workers) {
  const parts = job.files.length > 4 ? workers : 1;
  return Array.from({ length: parts }, (_, part) => ({
    ...job,
    label: parts === 1 ? job.label : `${job.label} ${part + 1}/${parts}`,
    files: job.files.filter((_, index) => index % parts === part),
  })).filter(({ files }) => files.length > 0);
}

/**
 * @param {Request} request
 * @returns {Job[]} The long jobs come first, so that the short ones even out the workers' ends.
 */
function planJobs({ paths, majors, stress, workers, mayChangeStores }) {
  const endToEnd = mayChangeStores ? filesIn([stress ? 'test/stress' : 'test/e2e'], paths) : [];
  const inWindows = (majors ?? [undefined]).map((major) => ({
    label: major ? `windows node ${major}` : 'windows node',
    files: endToEnd,
    inWindows: true,
    major,
  }));
  const host = {
    label: 'this node',
    files: majors && paths.length === 0 ? [] : filesIn(['test/unit', 'test/host'], paths),
    inWindows: false,
  };
  return [...inWindows, host].flatMap((job) => split(job, workers));
}

/**
 * The test files for which fixtures are worth downloading or building. The host tests that use
 * fixtures need Unix tools and skip themselves on Windows, so they do not count there.
 * @param {Job[]} jobs
 * @param {NodeJS.Platform} platform
 * @returns {string[]}
 */
function filesThatUseFixtures(jobs, platform) {
  return jobs.filter((job) => job.inWindows || platform !== 'win32').flatMap((job) => job.files);
}

module.exports = { filesThatUseFixtures, planJobs };
