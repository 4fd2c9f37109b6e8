// The addon cannot go into a bundle. It is found in a `prebuilds` folder beside it.
const fs = require('node:fs');
const path = require('node:path');

/** @param {string} folder */
module.exports = function copyAddon(folder) {
  const installed = path.dirname(require.resolve('win-ca-store/package.json'));
  // File by file, because a recursive fs.cpSync fails under a folder such as C:\Users\José in some
  // releases of Node 22 and 24.
  for (const platform of fs.readdirSync(path.join(installed, 'prebuilds'))) {
    const addon = path.join('prebuilds', platform, 'win-ca-store.node');
    fs.mkdirSync(path.dirname(path.join(folder, addon)), { recursive: true });
    fs.copyFileSync(path.join(installed, addon), path.join(folder, addon));
  }
};
