// `npm run check:openssl`: compiles the sources that declare parts of OpenSSL against the headers that
// each supported Node ships. openssl-check.h has the checks.
const fs = require('node:fs');
const path = require('node:path');
const { nodeHeaders, nodeVersions } = require('./lib/runtimes');
const { main, root, run, step } = require('./lib/shell');
const { ensureSystemPackages, findMingw } = require('./lib/system-packages');

/** @returns {string[]} */
function sourcesThatUseOpenSsl() {
  return fs
    .readdirSync(path.join(root, 'native'), { recursive: true, encoding: 'utf8' })
    .map((name) => path.join('native', name))
    .filter((file) => file.endsWith('.cc'))
    .filter((file) =>
      /\bOPENSSL_(FUNCTION|CONSTANT)\b|\b(Entry|FindCoreFunction)\(/.test(
        fs.readFileSync(path.join(root, file), 'utf8'),
      ),
    );
}

main(() => {
  ensureSystemPackages(['mingw']);
  const flags = ['-std=c++17', '-fsyntax-only', '-w', '-include', 'scripts/openssl-check.h'];
  // Node's headers choose those for Windows on x64 by this macro of MSVC's.
  flags.push('-D_M_X64=100', '-DNOMINMAX', '-DWIN32_LEAN_AND_MEAN');
  for (const [major, version] of Object.entries(nodeVersions)) {
    const args = [...flags, '-isystem', nodeHeaders(major), ...sourcesThatUseOpenSsl()];
    step(`Checking against the OpenSSL of Node ${version}`, () =>
      run(findMingw('x64', 'g++') ?? 'g++', args),
    );
  }
});
