// Builds prebuilds/win32-<arch>/win-ca-store.node from binding.gyp, with MSVC or with MinGW.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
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
  // On Windows these reach a shell unquoted, and the default cache's path can have a space.
  args.push('--cache', 'build', '--target', process.versions.node);
  const bin = path.join(root, 'node_modules', '.bin');
  run(process.execPath, [require.resolve('prebuildify/bin.js'), ...args], {
    cwd,
    env: { ...process.env, PATH: bin + path.delimiter + process.env.PATH, JOBS: 'max', ...env },
  });
}

/**
 * @param {'x64' | 'ia32'} arch
 * @param {string} folder Has binding.gyp, and no space in its path, which make cannot bear.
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
    const copy = fs.mkdtempSync(path.join(os.tmpdir(), 'win-ca-store-'));
    try {
      for (const input of inputs) {
        fs.cpSync(path.join(root, input), path.join(copy, input), { recursive: true });
      }
      fs.copyFileSync(compileWithMingw(arch, copy), path.join(output, 'addon'));
    } finally {
      fs.rmSync(copy, { recursive: true, force: true });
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
    fs.rmSync(nodeDir, { recursive: true, force: true });
  }
  const file = path.join(root, prebuildFile(process.arch));
  try {
    run(process.execPath, ['-e', 'process.dlopen({ exports: {} }, process.argv[1])', file]);
  } catch (error) {
    // Packing takes whatever is in that folder.
    fs.rmSync(path.dirname(file), { recursive: true });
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

/** They go to build/, which is never packed. */
function buildTestLibraries() {
  const [addon, forwarder] = ['test/rig/wine-properties.cc', 'test/rig/linked-openssl.def'];
  const flags = ['-std=c++17', '-O2', '-Wall', '-Wextra', '-Werror', '-shared', '-static', '-s'];
  unlessCurrent('build/.inputs', [addon, forwarder], "Compiling the tests' libraries", () => {
    fs.mkdirSync(path.join(root, 'build'), { recursive: true });
    const compiler = findMingw('x64', 'g++') ?? 'g++';
    run(compiler, [...flags, addon, '-lcrypt32', '-o', 'build/wine-properties.node']);
    run(compiler, [...flags, forwarder, '-o', 'build/tlsdl.dll']);
  });
}

/** The prebuild, and what its tests need beside it under Wine. */
function buildAddon() {
  buildPrebuild();
  if (process.platform !== 'win32') buildTestLibraries();
}

module.exports = { buildAddon, buildPrebuild, compileWithMingw, crossBuild, prebuildFile };
