// node bundling/webpack.js
const path = require('node:path');

const output = { path: path.resolve('out/webpack'), filename: 'app.js' };
// The minifier of webpack 5.114 drops some calls, which is not safe for code that checks certificates.
const optimization = { minimize: false };
require('webpack')(
  { entry: './request.js', mode: 'production', target: 'node', output, optimization },
  (error, stats) => {
    if (error || stats?.hasErrors() || stats?.hasWarnings())
      throw error ?? new Error(String(stats));
    require('./copy-addon')(output.path);
  },
);
