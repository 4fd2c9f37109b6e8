// Builds what this machine can, and installs no system package.
//
// npm runs it as `prepack` for a tarball, and as `postprepare` after it has installed a clone's
// dependencies, which it also does for an install from git. `prepare` would serve for both, but
// npm 11.19 and 12 take that for an install script of the tarball, and warn everyone who installs it.
const fs = require('node:fs');
const path = require('node:path');
const { buildPrebuild } = require('./lib/addon');
const { buildJavaScript } = require('./lib/javascript');
const { problemsOfPrebuilds, prebuildFile } = require('./lib/prebuilds');
const { findCommand, main, root } = require('./lib/shell');
const { findMingw } = require('./lib/system-packages');

/** @returns {string[]} */
function missingTools() {
  if (process.platform === 'win32') return [];
  const tools = {
    MinGW: findMingw('x64', 'g++'),
    make: findCommand('make'),
    Python: findCommand('python3'),
  };
  return Object.entries(tools).flatMap(([name, found]) => (found ? [] : [name]));
}

function buildIfPossible() {
  const missing = missingTools();
  if (missing.length === 0) return buildPrebuild();
  const prebuild = prebuildFile('x64');
  const effect = fs.existsSync(path.join(root, prebuild))
    ? `${prebuild} was not rebuilt`
    : `${prebuild} is left out, so this package cannot read Windows' stores`;
  console.error(`Not found: ${missing.join(', ')}. ${effect}. \`npm start\` installs the tools.`);
}

main(() => {
  buildJavaScript();
  // The release workflow sets this, to pack the very prebuilds that it has tested on Windows.
  if (!process.env.WIN_CA_STORE_KEEP_PREBUILDS) buildIfPossible();
  const problems = problemsOfPrebuilds(root);
  if (problems.length > 0) throw new Error(`Not fit to pack: ${problems.join('; ')}. Delete it.`);
});
