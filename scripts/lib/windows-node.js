// Runs Node for Windows: directly on Windows, and under Wine on other systems.
const path = require('node:path');
const { windowsNode } = require('./runtimes');
const { withTemporaryFolder } = require('./shell');
const { runInWine, runRelayed, windowsPath } = require('./wine');

/** @typedef {{ env?: NodeJS.ProcessEnv, print?: import('./wine').Print }} Options */

/** On Windows, the running Node. Elsewhere 22, the newest that starts under Debian 12's Wine 8. */
const defaultMajor = process.platform === 'win32' ? String(parseInt(process.versions.node)) : '22';

/** @type {import('./wine').Print} */
const toTerminal = (output) => process.stdout.write(output);

/**
 * Runs a program of this system in the project's folder.
 * @param {string[]} command
 * @param {Options} options
 * @returns {Promise<number>} The exit code.
 */
function runHere(command, { env, print = toTerminal }) {
  return withTemporaryFolder((folder) =>
    runRelayed(command, { ...process.env, ...env }, path.join(folder, 'output'), print),
  );
}

/**
 * Runs Windows Node in the project's folder: this Node on Windows, and under Wine elsewhere.
 * @param {string[]} args
 * @param {Options & { major?: string }} [options]
 * @returns {Promise<number>} The exit code.
 */
async function runWindowsNode(args, { major, env = {}, print = toTerminal } = {}) {
  if (process.platform === 'win32') {
    return runHere([major ? windowsNode(major) : process.execPath, ...args], { env, print });
  }
  const node = windowsPath(windowsNode(major ?? defaultMajor));
  return runInWine([node, ...args], { minimumWine: Number(major) > 22 ? 10 : 8, env, print });
}

module.exports = { runHere, runWindowsNode, defaultMajor };
