// The files of a job wait in a queue, and each worker takes the next one when it is free. The workers
// are processes, some of them under Wine, so the queue is a folder.
const fs = require('node:fs');
const path = require('node:path');
const { root } = require('./shell');

/** How many seconds each file took when it last ran whole. */
const timesFile = path.join(root, 'build', 'test-times.json');

/** @returns {Record<string, number>} */
const knownTimes = () =>
  fs.existsSync(timesFile) ? JSON.parse(fs.readFileSync(timesFile, 'utf8')) : {};

/** @param {Record<string, number>} seconds By file. */
function rememberTimes(seconds) {
  const all = { ...knownTimes(), ...seconds };
  fs.mkdirSync(path.dirname(timesFile), { recursive: true });
  fs.writeFileSync(timesFile, JSON.stringify(all, null, 2));
}

/**
 * A slow file that starts last would keep one worker busy after the others have ended. Files that
 * have never run may be slow, so they come first, by their size.
 * @param {string[]} files
 * @returns {string[]}
 */
function slowestFirst(files) {
  const times = knownTimes();
  /** @param {string} file */
  const weight = (file) => times[file] ?? 1e6 + fs.statSync(path.join(root, file)).size;
  return files.toSorted((a, b) => weight(b) - weight(a));
}

/**
 * @param {string} queue A folder that all the workers of a job share.
 * @param {string} file
 */
const markOf = (queue, file) => path.join(queue, encodeURIComponent(file));

/**
 * @param {string} queue
 * @param {string} file
 * @returns {boolean} True for only one of the workers that ask for a file.
 */
function take(queue, file) {
  try {
    fs.mkdirSync(markOf(queue, file));
    return true;
  } catch (error) {
    if (/** @type {NodeJS.ErrnoException} */ (error).code === 'EEXIST') return false;
    throw error;
  }
}

/**
 * @param {string} queue
 * @param {string[]} files
 * @returns {string[]} Those that no worker has taken.
 */
const waitingIn = (queue, files) => files.filter((file) => !fs.existsSync(markOf(queue, file)));

module.exports = { rememberTimes, slowestFirst, take, waitingIn };
