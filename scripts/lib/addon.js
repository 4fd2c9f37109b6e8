// Builds prebuilds/win32-<arch>/win-ca-store.node from binding.gyp, with MSVC or with MinGW.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { copy, remove } = require('./files');
const { makeMingwNodeDir, makeMsvcNodeDir } = require('./node-dir');
const { prebuildFile } = require('./prebuilds');
const { cached, fingerprint, root, run, unlessCurrent } = require('./shell');
const { findMingw } = require('./system-packages');

const inputs = [
  'binding.gyp',
  'native',
  'dist/node-addon-api',
  'scripts/lib/addon.js',
  'scripts/lib/node-dir.js',
];

/**
 * @param {string} arch
 * @param {string} cwd
 * @param {NodeJS.ProcessEnv} [env]
 */
function prebuildify(arch, cwd, env) {
  const args = ['--napi', '--name', 'win-ca-store', '--platform', 'win32', '--arch', arch];
  // On Windows, prebuildify passes its arguments to a shell without quotes. The path of its default
  // cache can have a space, so it gets a relative one.
  args.push('--cache', 'build', '--target', process.versions.node);
  const bin = path.join(root, 'node_modules', '.bin');
  run(process.execPath, [require.resolve('prebuildify/bin.js'), ...args], {
    cwd,
    env: { ...process.env, PATH: bin + path.delimiter + process.env.PATH, JOBS: 'max', ...env },
  });
}

/**
 * @param {'x64' | 'ia32'} arch
 * @param {string} folder Holds binding.gyp. Its path must have no space, which make cannot handle.
 * @returns {string} The built file.
 */
function compileWithMingw(arch, folder) {
  const nodeDir = path.join(folder, 'node');
  makeMingwNodeDir(arch, nodeDir);
  const compiler = findMingw(arch, 'g++');
  prebuildify(arch, folder, {
    CC: findMingw(arch, 'gcc'),
    CXX: compiler,
    LINK: compiler,
    LDFLAGS: `-L${nodeDir}`,
    npm_config_nodedir: nodeDir,
  });
  return path.join(folder, prebuildFile(arch));
}

/**
 * @param {'x64' | 'ia32'} arch
 * @returns {string} The built file, in the cache.
 */
function crossBuild(arch) {
  const name = `addon-${arch}-${fingerprint(inputs)}`;
  const folder = cached(name, `Cross-compiling the addon for win32-${arch}`, (output) => {
    const sources = fs.mkdtempSync(path.join(os.tmpdir(), 'win-ca-store-'));
    try {
      for (const input of inputs) copy(path.join(root, input), path.join(sources, input));
      fs.copyFileSync(compileWithMingw(arch, sources), path.join(output, 'addon'));
    } finally {
      remove(sources);
    }
  });
  return path.join(folder, 'addon');
}

function compileWithMsvc() {
  const nodeDir = fs.mkdtempSync(path.join(os.tmpdir(), 'win-ca-store-'));
  try {
    makeMsvcNodeDir(process.arch, nodeDir);
    prebuildify(process.arch, root, { npm_config_nodedir: nodeDir });
  } finally {
    remove(nodeDir);
  }
  const file = path.join(root, prebuildFile(process.arch));
  try {
    run(process.execPath, ['-e', 'process.dlopen({ exports: {} }, process.argv[1])', file]);
  } catch (error) {
    // The addon does not load. Delete it, or `npm pack` would put it into the tarball.
    remove(path.dirname(file));
    throw error;
  }
}

/** Builds for this Windows machine, or for x64 from any other system. */
function buildPrebuild() {
  if (process.platform === 'win32') {
    const stamp = `prebuilds/win32-${process.arch}/.inputs`;
    unlessCurrent(stamp, inputs, 'Compiling the addon', compileWithMsvc);
    return;
  }
  const target = path.join(root, prebuildFile('x64'));
  const built = crossBuild('x64');
  fs.mkdirSync(path.dirname(target), { recursive: true });
  fs.copyFileSync(built, target);
}

/** Builds the libraries that only tests load. They go to build/, which is never packed. */
function buildTestLibraries() {
  const flags = ['-std=c++17', '-O2', '-Wall', '-Wextra', '-Werror', '-static', '-s'];
  const rigFiles = fs.readdirSync(path.join(root, 'test', 'rig'));
  const libraries = ['-ladvapi32', '-lbcrypt', '-lcrypt32', '-lncrypt'];
  /** For each file to build, its source in test/rig and then its own flags. @type {Record<string, string[]>} */
  const targets = {
    'tlsdl.dll': ['linked-openssl.def', '-shared'],
    'wine-key-tool.exe': ['wine-key-tool.cc', '-municode'],
  };
  // Every other wine-NAME.cc is an addon.
  for (const source of rigFiles.filter((name) => /^wine-(?!key-tool).*\.cc$/.test(name))) {
    targets[source.replace(/cc$/, 'node')] = [source, '-shared', ...libraries];
  }
  const paths = rigFiles
    .filter((name) => /\.(cc|def|h)$/.test(name))
    .map((name) => `test/rig/${name}`);
  unlessCurrent('build/.inputs', paths, "Compiling the tests' libraries", () => {
    fs.mkdirSync(path.join(root, 'build'), { recursive: true });
    const compiler = findMingw('x64', 'g++') ?? 'g++';
    for (const [output, [source, ...own]] of Object.entries(targets)) {
      run(compiler, [...flags, `test/rig/${source}`, ...own, '-o', `build/${output}`]);
    }
  });
}

/** Builds the prebuild, and what its tests need beside it under Wine. */
function buildAddon() {
  buildPrebuild();
  if (process.platform !== 'win32') buildTestLibraries();
}

module.exports = { buildAddon, buildPrebuild, compileWithMingw, crossBuild, prebuildFile };
