// Makes a substitute for Node's development files. node-gyp would download those, and that fails
// behind a proxy that Node does not trust yet. The addon needs only Node-API's headers and its list
// of exports, and both are in the package node-api-headers.
const fs = require('node:fs');
const path = require('node:path');
const { copy } = require('./files');
const { run } = require('./shell');
const { findMingw } = require('./system-packages');

/**
 * @param {string} folder
 * @param {object} settings gyp settings that apply to every target.
 */
function makeNodeDir(folder, settings) {
  const headers = path.dirname(require.resolve('node-api-headers/package.json'));
  const include = path.join(folder, 'include', 'node');
  copy(path.join(headers, 'include'), include);
  fs.copyFileSync(path.join(headers, 'def', 'node_api.def'), path.join(folder, 'node_api.def'));
  const common = { target_defaults: { configurations: { Release: {} }, ...settings } };
  fs.writeFileSync(path.join(include, 'common.gypi'), JSON.stringify(common));
  // Without this file, node-gyp takes the options that the running Node was built with.
  fs.writeFileSync(path.join(include, 'config.gypi'), '{}');
}

/**
 * @param {'x64' | 'ia32'} arch
 * @param {string} folder Gets libnode_api.a, a delay-load import library.
 */
function makeMingwNodeDir(arch, folder) {
  makeNodeDir(folder, {});
  const dlltool = findMingw(arch, 'dlltool') ?? 'dlltool';
  run(dlltool, ['-d', 'node_api.def', '-D', 'node.exe', '-y', 'libnode_api.a'], { cwd: folder });
}

/**
 * @param {string} arch
 * @param {string} folder
 */
function makeMsvcNodeDir(arch, folder) {
  const machine = arch === 'ia32' ? 'x86' : arch;
  // node-gyp links Release/node.lib. That file is made in a pre-build step, because lib.exe is on
  // the PATH only inside MSBuild.
  const files = '/def:"<(node_root_dir)\\node_api.def" /out:"<(node_root_dir)\\Release\\node.lib"';
  makeNodeDir(folder, {
    msvs_configuration_platform: { ia32: 'Win32', arm64: 'ARM64' }[arch] ?? arch,
    msvs_prebuild: `lib /nologo /machine:${machine} ${files}`,
    msvs_settings: {
      VCCLCompilerTool: {
        AdditionalOptions: ['/std:c++17', '/Zc:__cplusplus'],
        MultiProcessorCompilation: 'true',
        Optimization: 2, // /O2
        RuntimeLibrary: 0, // /MT, so that users need no Visual C++ runtime.
      },
    },
  });
  fs.mkdirSync(path.join(folder, 'Release'));
}

module.exports = { makeMingwNodeDir, makeMsvcNodeDir };
