// Lets a test require the TypeScript in lib/ as it is, with no build.
const path = require('node:path');
const { prebuildFile } = require('../../scripts/lib/prebuilds');
const { projectRoot } = require('./files');

require('tsx/cjs');

// On Windows, lib/ reads certificates through the addon. It looks for that beside dist/ or beside a
// bundle, and the sources are neither, so they are told where the real one is.
if (process.platform === 'win32') {
  const file = require.resolve('../../lib/host/addon-paths.ts');
  const original = require(file);
  const addonPaths = () => [path.join(projectRoot, prebuildFile(process.arch))];
  require.cache[file].exports = { ...original, addonPaths };
}
