// Decides which test files run, and in which Node.
const fs = require('node:fs');
const path = require('node:path');
const { root } = require('./shell');

/**
 * @typedef {object} Job Test files that run in the same setting.
 * @property {string} label Starts each line of its output.
 * @property {string[]} files
 * @property {boolean} endToEnd Whether they fill the certificate stores and use the built package.
 * @property {boolean} inWindows Whether they run in Windows Node, rather than in this one.
 * @property {string} [major] The version of Windows Node, if it is not the default one.
 */

/** The folders of each npm script. */
const suites = {
  test: ['test/unit', 'test/host', 'test/e2e'],
  unit: ['test/unit'],
  interop: ['test/interop-host', 'test/interop'],
  stress: ['test/stress'],
  all: ['test/unit', 'test/host', 'test/e2e', 'test/interop-host', 'test/interop'],
};

const endToEndFolders = ['test/e2e', 'test/interop', 'test/stress'];
const allFolders = Object.values(suites).flat();

/**
 * @param {string[]} paths Test files and folders.
 * @returns {string[]} The files, relative to the project and with forward slashes.
 */
function filesIn(paths) {
  const files = paths.flatMap((given) => {
    // Tab completion in cmd and PowerShell writes .\test\unit\.
    const absolute = path.resolve(root, given.replaceAll('\\', '/'));
    const name = path.relative(root, absolute).replaceAll('\\', '/');
    if (allFolders.includes(name)) {
      const tests = fs.readdirSync(absolute).filter((entry) => entry.endsWith('.test.js'));
      return tests.map((entry) => `${name}/${entry}`);
    }
    if (allFolders.includes(path.posix.dirname(name)) && fs.existsSync(absolute)) return [name];
    throw new Error(
      `${given} is not one of ${[...new Set(allFolders)].join(', ')}, or a file there.`,
    );
  });
  return [...new Set(files)];
}

/**
 * @param {object} request
 * @param {string[]} request.files
 * @param {string[]} [request.majors] The versions of Windows Node in which every file is to run.
 * @param {boolean} request.mayChangeStores
 * @returns {Job[]} The long jobs come first, so that the short ones even out the workers' ends.
 */
function planJobs({ files, majors, mayChangeStores }) {
  /** @param {string} file */
  const isEndToEnd = (file) => endToEndFolders.includes(path.posix.dirname(file));
  return (mayChangeStores ? [true, false] : [false])
    .flatMap((endToEnd) =>
      (majors ?? [undefined]).map((major) => ({
        label: `${endToEnd ? 'e2e' : 'host'}${major ? `, windows node ${major}` : ''}`,
        files: files.filter((file) => isEndToEnd(file) === endToEnd),
        endToEnd,
        inWindows: endToEnd || Boolean(major),
        major,
      })),
    )
    .filter((job) => job.files.length > 0);
}

module.exports = { filesIn, planJobs, suites };
