// Takes a fresh clone on a fresh machine to a built package.
const fs = require('node:fs');
const path = require('node:path');
const { buildAddon } = require('./addon');
const { buildJavaScript } = require('./javascript');
const { npm, root, step } = require('./shell');
const { ensureSystemPackages } = require('./system-packages');

/** @typedef {import('./system-packages').ToolName} ToolName */

/** What builds the addon. @type {ToolName[]} */
const compilerTools = ['mingw', 'make', 'python3'];

/** What builds the addon, and runs it in Windows Node. @type {ToolName[]} */
const wineTools = ['wine', ...compilerTools];

/**
 * Does nothing on Windows, where the contributor installs the compiler.
 * @param {ToolName[]} tools
 * @param {string} [otherwise] A sentence on what can be done without them.
 */
function installTools(tools, otherwise) {
  if (process.platform === 'win32') return;
  ensureSystemPackages(tools, otherwise);
  // Whether this is needed shows only once Wine is there.
  if (tools.includes('wine')) ensureSystemPackages(['winePreloader'], otherwise);
}

/**
 * @param {string} lockFile
 * @returns {Record<string, { version?: string, optional?: boolean }>} By their folders.
 */
function packagesIn(lockFile) {
  const file = path.join(root, lockFile);
  return fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, 'utf8')).packages : {};
}

/** Runs `npm ci`, unless npm's own record of node_modules shows that it has been run. */
function installDependencies() {
  const installed = packagesIn('node_modules/.package-lock.json');
  const isCurrent = Object.entries(packagesIn('package-lock.json')).every(
    ([folder, { version, optional }]) =>
      // The project itself has no folder name, and an optional package may be for another system.
      folder in installed ? installed[folder]?.version === version : !folder || optional,
  );
  if (isCurrent) return;
  step('Installing npm dependencies', () => npm(['ci', '--include=dev', '--ignore-scripts']));
}

/** Prepares everything for running the package in Windows Node. */
function setUp() {
  installTools(wineTools);
  installDependencies();
  buildJavaScript();
  buildAddon();
}

module.exports = { compilerTools, installDependencies, installTools, setUp, wineTools };
