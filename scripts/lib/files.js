// Copying and deleting, in place of fs.cpSync and fs.rmSync. On Windows, those two can crash, or
// silently do nothing, when a path has a non-ASCII letter, as in C:\Users\José. That is reported of
// cpSync in Node 22.18 to 22.23 and 24.12 to 24.14, and of rmSync in Node 23 to 24.13. The functions
// used here go through libuv, which handles such paths.
const fs = require('node:fs');
const path = require('node:path');

/**
 * Copies a file, or a folder with all that it holds, and creates the folders above the target.
 * @param {string} source
 * @param {string} target
 */
function copy(source, target) {
  if (fs.statSync(source).isDirectory()) {
    fs.mkdirSync(target, { recursive: true });
    for (const name of fs.readdirSync(source)) {
      copy(path.join(source, name), path.join(target, name));
    }
  } else {
    fs.mkdirSync(path.dirname(target), { recursive: true });
    fs.copyFileSync(source, target);
  }
}

/**
 * Windows keeps a file locked for a moment after a process that used it has ended, and while a
 * virus scanner reads it, so a deletion that fails for that reason is tried again.
 * @param {() => void} deletion
 */
function withRetries(deletion) {
  for (let attempt = 1; ; attempt++) {
    try {
      return deletion();
    } catch (error) {
      const { code = '' } = /** @type {NodeJS.ErrnoException} */ (error);
      if (code === 'ENOENT') return;
      if (attempt > 5 || !['EBUSY', 'ENOTEMPTY', 'EPERM'].includes(code)) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100 * attempt); // Sleeps.
    }
  }
}

/**
 * Deletes a file, or a folder with all that it holds, if it exists. Links are not followed.
 * @param {string} target
 */
function remove(target) {
  if (fs.lstatSync(target, { throwIfNoEntry: false })?.isDirectory()) {
    for (const name of fs.readdirSync(target)) remove(path.join(target, name));
    withRetries(() => fs.rmdirSync(target));
  } else {
    withRetries(() => fs.unlinkSync(target));
  }
}

module.exports = { copy, remove };
