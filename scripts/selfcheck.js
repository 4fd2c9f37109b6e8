// `npm run selfcheck [-- FOLDER]`: checks the package against this machine's stores, changing none.
// FOLDER is an installed copy to check in place of a new build, so that no compiler is needed.
const path = require('node:path');
const { setUp } = require('./lib/setup');
const { main, root } = require('./lib/shell');
const { runWindowsNode } = require('./lib/windows-node');
const { windowsPath } = require('./lib/wine');

main(() => {
  const installed = process.argv[2];
  if (!installed) setUp();
  const folder = installed ? path.resolve(process.env.INIT_CWD ?? '', installed) : root;
  const script = process.platform === 'win32' ? 'selfcheck-report.js' : 'selfcheck-wine.js';
  return runWindowsNode([`scripts/${script}`, windowsPath(folder)]);
});
