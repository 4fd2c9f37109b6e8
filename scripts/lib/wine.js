// Runs a Windows program in a Wine prefix that is thrown away afterwards.
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const path = require('node:path');
const { cached, fingerprint, root, run, withTemporaryFolder } = require('./shell');
const { ensureSystemPackages, findMingw, findWine, runAsRoot } = require('./system-packages');
const { linkPrefix } = require('./wine-prefix');

/**
 * @typedef {object} Wine
 * @property {string[]} wine A command and its arguments.
 * @property {string[]} server The same for wineserver.
 * @property {number} major
 * @property {string} build Tells it from another Wine, in the name of a folder.
 */

/** @typedef {(output: Buffer) => unknown} Print */

/** @returns {Wine} Wine 10, which Node 24 and 26 need, for a host whose own Wine is older. */
function wineFromDebian13() {
  ensureSystemPackages(['debootstrap']);
  const system = cached('debian-13', 'Installing Wine 10 (about two minutes)', (folder) =>
    runAsRoot(`debootstrap --variant=minbase --include=wine64,wine trixie "${folder}"`),
  );
  // Wine runs in a mount namespace in which Debian 13's /usr is mounted over the host's. Other
  // processes do not see that, and the project's files keep their paths.
  const unshare = ['unshare', process.getuid?.() === 0 ? '-m' : '-rm'];
  const enter = [...unshare, 'sh', '-c', 'mount --bind "$0/usr" /usr && exec "$@"', system];
  return {
    wine: [...enter, '/usr/lib/wine/wine64'],
    server: [...enter, '/usr/lib/wine/wineserver64'],
    major: 10,
    build: 'debian-13',
  };
}

/**
 * @param {number} minimum
 * @returns {Wine}
 */
function chooseWine(minimum) {
  const wine = findWine() ?? 'wine';
  const version = run(wine, ['--version']).trim();
  const major = Number(/wine-(\d+)/.exec(version)?.[1]);
  if (major < minimum) return wineFromDebian13();
  return {
    wine: [wine],
    server: [path.join(path.dirname(wine), 'wineserver')],
    major,
    build: version.replace(/[^\w.]+/g, '-'),
  };
}

/** @returns {string} */
function buildHelper() {
  const source = 'scripts/wine-helper.cc';
  const flags = ['-std=c++17', '-O2', '-Wall', '-Wextra', '-Werror', '-municode', '-static', '-s'];
  const folder = cached(`helper-${fingerprint([source])}`, 'Compiling the Wine helper', (output) =>
    run(findMingw('x64', 'g++') ?? 'g++', [
      ...flags,
      source,
      '-lntdll',
      '-o',
      `${output}/helper.exe`,
    ]),
  );
  return path.join(folder, 'helper.exe');
}

/**
 * @param {string} file
 * @returns {string} The path as a Windows program knows it.
 */
function windowsPath(file) {
  return process.platform === 'win32' ? file : `Z:${file.replaceAll('/', '\\')}`;
}

/**
 * Under Wine 8 and 10, Node fails with EBADF if its output is a Unix pipe. So it gets a file, which
 * is copied as it grows.
 * @param {string[]} command
 * @param {NodeJS.ProcessEnv} env
 * @param {string} log
 * @param {Print} print
 * @returns {Promise<number>}
 */
async function runRelayed([program = '', ...args], env, log, print) {
  const writer = fs.openSync(log, 'a');
  const reader = fs.openSync(log, 'r');
  const relay = () => print(fs.readFileSync(reader));
  const timer = setInterval(relay, 200);
  const child = spawn(program, args, { cwd: root, env, stdio: ['ignore', writer, writer] });
  // On Ctrl-C, stop the child but keep running, so that the Wine prefix is still removed.
  const stop = () => child.kill();
  process.on('SIGINT', stop).on('SIGTERM', stop);
  try {
    const [code] = /** @type {[number | null]} */ (await once(child, 'exit'));
    return code ?? 1;
  } finally {
    process.off('SIGINT', stop).off('SIGTERM', stop);
    clearInterval(timer);
    relay();
    [writer, reader].forEach(fs.closeSync);
  }
}

/**
 * @param {string} folder Gets the prefix, and is the home folder.
 * @returns {NodeJS.ProcessEnv & { WINEPREFIX: string }}
 */
const environmentIn = (folder) => ({
  HOME: folder,
  LANG: 'C.UTF-8',
  PATH: '/usr/sbin:/usr/bin:/sbin:/bin',
  WINEPREFIX: path.join(folder, 'prefix'),
  WINEDEBUG: '-all',
  WINEDLLOVERRIDES: 'mscoree,mshtml,winemenubuilder.exe=',
});

/**
 * Wine takes several seconds and 700 MB to make a prefix, so it makes one for the cache. No program
 * runs in that one.
 * @param {Wine} wine
 * @returns {string}
 */
function templatePrefix({ wine, server, build }) {
  const cache = cached(`prefix-${build}`, 'Making a Wine prefix', (folder) => {
    const options = { env: environmentIn(folder), stdio: /** @type {const} */ ('ignore') };
    const [program = '', ...args] = wine;
    const [serverProgram = '', ...serverArgs] = server;
    try {
      run(program, [...args, 'winecfg', '-v', 'win10'], options);
    } finally {
      // The server writes the registry's files as it ends.
      for (const flag of ['-k', '-w']) spawnSync(serverProgram, [...serverArgs, flag], options);
    }
  });
  return environmentIn(cache).WINEPREFIX;
}

/**
 * @param {string[]} command
 * @param {{ minimumWine: number, env: NodeJS.ProcessEnv, print: Print }} options
 * @returns {Promise<number>} The exit code.
 */
function runInWine(command, options) {
  const chosen = chooseWine(options.minimumWine);
  const { wine, server, major } = chosen;
  const template = templatePrefix(chosen);
  const helper = windowsPath(buildHelper());
  return withTemporaryFolder(async (folder) => {
    const env = {
      ...environmentIn(folder),
      WINE_MAJOR: String(major),
      WIN_CA_STORE_TEST_WINE_HELPER: helper,
      ...options.env,
    };
    linkPrefix(template, env.WINEPREFIX);
    /** @param {string[]} words */
    const quietly = ([program = '', ...args]) =>
      once(spawn(program, args, { env, stdio: 'ignore' }), 'exit');
    try {
      const log = path.join(folder, 'output');
      return await runRelayed([...wine, helper, 'keep-roots', ...command], env, log, options.print);
    } finally {
      await quietly([...server, '-k']);
      await quietly([...server, '-w']);
    }
  });
}

module.exports = { runInWine, runRelayed, windowsPath };
