// On Windows, after esbuild.js: node bundling/single-executable.js
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');

/** @param {string[]} args */
const node = (...args) => execFileSync(process.execPath, args);

const config = {
  main: 'out/esbuild/app.js',
  output: 'out/sea.blob',
  disableExperimentalSEAWarning: true,
};
fs.writeFileSync('out/sea.json', JSON.stringify(config));
node('--experimental-sea-config', 'out/sea.json');

fs.mkdirSync('out/sea', { recursive: true });
fs.copyFileSync(process.execPath, 'out/sea/app.exe');
const fuse = 'NODE_SEA_FUSE_fce680ab2cc467b6e072b8b5df1996b2';
node(
  require.resolve('postject/dist/cli.js'),
  'out/sea/app.exe',
  'NODE_SEA_BLOB',
  config.output,
  '--sentinel-fuse',
  fuse,
);
require('./copy-addon')('out/sea');
