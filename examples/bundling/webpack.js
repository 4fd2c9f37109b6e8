// node bundling/webpack.js
const path = require('node:path');

const output = { path: path.resolve('out/webpack'), filename: 'app.js' };
require('webpack')(
  { entry: './request.js', mode: 'production', target: 'node', output },
  (error, stats) => {
    if (error || stats?.hasErrors() || stats?.hasWarnings())
      throw error ?? new Error(String(stats));
    require('./copy-addon')(output.path);
  },
);
