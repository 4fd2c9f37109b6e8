// Builds prebuilds/win32-<arch>/win-ca-store.node from binding.gyp, with MSVC or with MinGW.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { cached, fingerprint, root, run, unlessCurrent } = require('./shell');
const { findMingw } = require('./system-packages');

const inputs = ['binding.gyp', 'native', 'dist/node-addon-api', 'scripts/lib/addon.js'];

/** @param {string} arch */
const prebuildFile = (arch) => `prebuilds/win32-${arch}/win-ca-store.node`;

/**
 * @param {string} arch
 * @param {string} cwd
 * @param {NodeJS.ProcessEnv} [env]
 */
function prebuildify(arch, cwd, env) {
  const args = ['--napi', '--name', 'win-ca-store', '--platform', 'win32', '--arch', arch];
  const bin = path.join(root, 'node_modules', '.bin');
  run(
    process.execPath,
    [require.resolve('prebuildify/bin.js'), ...args, '--target', process.versions.node],
    {
      cwd,
      env: { ...process.env, PATH: bin + path.delimiter + process.env.PATH, JOBS: 'max', ...env },
    },
  );
}

/**
 * Stands in for Node's development files: Node-API's headers, an import library that binds late,
 * and none of the flags that Node sets for Linux. Nothing is downloaded.
 * @param {'x64' | 'ia32'} arch
 * @param {string} folder
 */
function makeNodeDir(arch, folder) {
  const headers = path.dirname(require.resolve('node-api-headers/package.json'));
  const include = path.join(folder, 'include', 'node');
  fs.cpSync(path.join(headers, 'include'), include, { recursive: true });
  fs.writeFileSync(
    path.join(include, 'common.gypi'),
    "{ 'variables': { 'node_engine%': 'v8' }, 'target_defaults': { 'configurations': { 'Release': {} } } }",
  );
  const definitions = path.join(headers, 'def', 'node_api.def');
  const dlltool = findMingw(arch, 'dlltool') ?? 'dlltool';
  run(dlltool, ['-d', definitions, '-D', 'node.exe', '-y', 'libnode_api.a'], { cwd: folder });
}

/**
 * @param {'x64' | 'ia32'} arch
 * @param {string} folder Has binding.gyp, and no space in its path, which make cannot bear.
 * @returns {string} The built file.
 */
function compileWithMingw(arch, folder) {
  const nodeDir = path.join(folder, 'node');
  makeNodeDir(arch, nodeDir);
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

/** Builds for this Windows machine, or for x64 from any other system. */
function buildAddon() {
  if (process.platform === 'win32') {
    const stamp = `prebuilds/win32-${process.arch}/.inputs`;
    unlessCurrent(stamp, inputs, 'Compiling the addon', () => prebuildify(process.arch, root));
    return;
  }
  const target = path.join(root, prebuildFile('x64'));
  const built = crossBuild('x64');
  fs.mkdirSync(path.dirname(target), { recursive: true });
  fs.copyFileSync(built, target);
}

module.exports = { buildAddon, compileWithMingw, crossBuild, prebuildFile };
