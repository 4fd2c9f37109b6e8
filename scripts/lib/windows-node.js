// Runs Node for Windows: directly on Windows, and under Wine on other systems.
const path = require('node:path');
const { windowsEsbuild, windowsNode } = require('./runtimes');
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
 * @param {Options & { major?: string, usesEsbuild?: boolean }} [options]
 * @returns {Promise<number>} The exit code.
 */
async function runWindowsNode(args, { major, usesEsbuild, env = {}, print = toTerminal } = {}) {
  if (process.platform === 'win32') {
    return runHere([major ? windowsNode(major) : process.execPath, ...args], { env, print });
  }
  const node = windowsPath(windowsNode(major ?? defaultMajor));
  // npm has installed only the esbuild for this system.
  const esbuild = usesEsbuild && { ESBUILD_BINARY_PATH: windowsPath(windowsEsbuild()) };
  // Node 24 and 26, and esbuild 0.28, die at their start under Wine 8. Wine 10 runs them.
  const minimumWine = Number(major) > 22 || usesEsbuild ? 10 : 8;
  return runInWine([node, ...args], { minimumWine, env: { ...env, ...esbuild }, print });
}

module.exports = { runHere, runWindowsNode, defaultMajor };
