// `npm run bench [-- --node 20]`: compares the package with its peers, in Windows Node.
const path = require('node:path');
const { parseArgs } = require('node:util');
const { installApart } = require('../scripts/lib/runtimes');
const { setUp } = require('../scripts/lib/setup');
const { main } = require('../scripts/lib/shell');
const { runWindowsNode } = require('../scripts/lib/windows-node');
const { windowsPath } = require('../scripts/lib/wine');

main(() => {
  const { values } = parseArgs({
    options: { node: { type: 'string', default: '24' }, rounds: { type: 'string', default: '15' } },
  });
  if (!(Number(values.rounds) >= 1)) throw new Error('--rounds takes a number.');
  setUp();
  const winCa = path.join(installApart('win-ca@3.5.1'), 'node_modules', 'win-ca');
  return runWindowsNode(['bench/measure.js', values.rounds, windowsPath(winCa)], {
    major: values.node,
  });
});
