// The addon cannot go into a bundle. It is found in a `prebuilds` folder beside it.
const fs = require('node:fs');
const path = require('node:path');

/** @param {string} folder */
module.exports = function copyAddon(folder) {
  const installed = path.dirname(require.resolve('win-ca-store/package.json'));
  fs.cpSync(path.join(installed, 'prebuilds'), path.join(folder, 'prebuilds'), { recursive: true });
};
