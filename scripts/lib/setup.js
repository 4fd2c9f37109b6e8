// Takes a fresh clone on a fresh machine to a built package.
const { buildAddon } = require('./addon');
const { buildJavaScript } = require('./javascript');
const { npm, unlessCurrent } = require('./shell');
const { ensureSystemPackages } = require('./system-packages');

/** @param {Parameters<typeof ensureSystemPackages>[0]} [extraTools] Needed on Linux only. */
function setUp(extraTools = []) {
  if (process.platform !== 'win32') {
    ensureSystemPackages(['wine', 'mingw', 'make', 'python3', ...extraTools]);
    // Whether this is needed shows only once Wine is there.
    ensureSystemPackages(['winePreloader']);
  }
  unlessCurrent('node_modules/.inputs', ['package-lock.json'], 'Installing npm dependencies', () =>
    npm(['ci', '--include=dev', '--ignore-scripts']),
  );
  buildJavaScript();
  buildAddon();
}

module.exports = { setUp };
