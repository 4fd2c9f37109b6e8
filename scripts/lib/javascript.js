// Builds dist/: the JavaScript, its types, and what `node-gyp rebuild` needs.
const fs = require('node:fs');
const path = require('node:path');
const { copy, remove } = require('./files');
const { root, run, unlessCurrent } = require('./shell');

const dist = path.join(root, 'dist');
const stamp = 'dist/.inputs';
const inputs = [
  'binding.gyp',
  'lib',
  'package.json',
  'package-lock.json',
  'scripts/lib/javascript.js',
];

/** The folders of lib/ that api.js requires only when they are used. */
const onDemand = ['child', 'config', 'identity'];

/** @param {import('esbuild').BuildOptions} [extraOptions] */
function bundle(extraOptions) {
  const { buildSync } = require('esbuild');
  /** @type {import('esbuild').BuildOptions} */
  const options = {
    absWorkingDir: root,
    platform: 'node',
    target: 'node20',
    format: 'cjs',
    ...extraOptions,
  };
  // Each entry point is bundled into one file, because opening a file costs more on Windows than parsing it.
  buildSync({
    ...options,
    bundle: true,
    entryPoints: ['lib/api.ts'],
    external: onDemand.map((name) => `./${name}`),
    outfile: 'dist/api.js',
  });
  for (const name of onDemand) {
    buildSync({
      ...options,
      bundle: true,
      entryPoints: [`lib/${name}/index.ts`],
      outfile: `dist/${name}.js`,
    });
  }
  buildSync({ ...options, bundle: true, entryPoints: ['lib/cli/main.ts'], outfile: 'dist/cli.js' });
  // index.js requires api.js instead of including it, so that the two share one state.
  buildSync({
    ...options,
    bundle: true,
    entryPoints: ['lib/index.ts'],
    external: ['./api.js'],
    outfile: 'dist/index.js',
  });
  // NODE_OPTIONS reaches every Node that a command starts, so even very old ones must parse this.
  buildSync({
    ...options,
    target: 'es5',
    entryPoints: ['lib/child/preload.ts'],
    outfile: 'dist/win_ca_store_preload.js',
  });
}

function emitTypes() {
  const types = path.join(dist, 'types');
  run(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', 'tsconfig.types.json']);
  const published = ['api.d.ts', 'index.d.ts', 'types.d.ts'];
  for (const name of fs.readdirSync(types)) {
    if (!published.includes(name)) remove(path.join(types, name));
  }
}

function copyNativeBuildFiles() {
  // binding.gyp goes into dist/. If it were at the top of the tarball, `npm ci` would run node-gyp
  // on every install, whatever package.json says.
  const gyp = fs.readFileSync(path.join(root, 'binding.gyp'), 'utf8');
  fs.writeFileSync(path.join(dist, 'binding.gyp'), gyp.replace(/'(?=(native|dist)\/)/g, "'../"));
  const source = path.dirname(require.resolve('node-addon-api/package.json'));
  for (const name of ['napi.h', 'napi-inl.h', 'LICENSE.md']) {
    copy(path.join(source, name), path.join(dist, 'node-addon-api', name));
  }
}

function buildJavaScript() {
  unlessCurrent(stamp, inputs, 'Compiling the TypeScript', () => {
    remove(dist);
    bundle();
    emitTypes();
    copyNativeBuildFiles();
  });
}

/**
 * Builds dist/ with source maps, for measuring coverage. The next buildJavaScript() replaces it, so it
 * is never packed.
 */
function buildWithSourceMaps() {
  buildJavaScript();
  remove(path.join(root, stamp));
  // c8 takes a line that is in no bundle for covered, so unused code must stay in. The maps are not
  // linked from the code, or Node would copy them into the coverage of every process.
  bundle({ sourcemap: 'external', treeShaking: false });
}

module.exports = { buildJavaScript, buildWithSourceMaps };
