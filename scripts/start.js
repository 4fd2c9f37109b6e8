// `npm start [-- URL]`: builds the package and shows it at work in Windows Node.
const { setUp } = require('./lib/setup');
const { main } = require('./lib/shell');
const { runWindowsNode } = require('./lib/windows-node');

main(() => {
  setUp();
  return runWindowsNode(['scripts/demo.js', ...process.argv.slice(2)]);
});
