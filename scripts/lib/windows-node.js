const { spawnSync } = require('node:child_process');
const { windowsNode } = require('./runtimes');
const { root } = require('./shell');
const { runInWine, windowsPath } = require('./wine');

/**
 * Runs Windows Node in the project's folder: this Node on Windows, and under Wine elsewhere.
 * @param {string[]} args
 * @param {{ major?: string, env?: NodeJS.ProcessEnv }} [options]
 * @returns {Promise<number>} The exit code.
 */
async function runWindowsNode(args, { major, env = {} } = {}) {
  if (process.platform === 'win32') {
    const node = major ? windowsNode(major) : process.execPath;
    const options = { cwd: root, env: { ...process.env, ...env } };
    return spawnSync(node, args, { ...options, stdio: 'inherit' }).status ?? 1;
  }
  // Node 22 is the newest that starts under Wine 8, which Debian 12 has.
  major ??= '22';
  const minimumWine = Number(major) > 22 ? 10 : 8;
  return runInWine([windowsPath(windowsNode(major)), ...args], { minimumWine, env });
}

module.exports = { runWindowsNode };
