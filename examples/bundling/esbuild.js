// node bundling/esbuild.js
require('esbuild').buildSync({
  entryPoints: ['request.js'],
  outfile: 'out/esbuild/app.js',
  bundle: true,
  minify: true,
  platform: 'node',
});
require('./copy-addon')('out/esbuild');
