// Installs the Linux distribution's packages that the build and the tests need.
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { findCommand, run, step } = require('./shell');

/** @typedef {'apt-get' | 'dnf' | 'pacman'} Manager */
/** @typedef {{ present: () => unknown } & Partial<Record<Manager, string[]>>} Tool */

/**
 * @param {string} name
 * @returns {Tool}
 */
const common = (name) => ({
  present: () => findCommand(name),
  'apt-get': [name],
  dnf: [name],
  pacman: [name],
});

/**
 * @param {'x64' | 'ia32'} arch
 * @param {string} tool
 * @returns {string | undefined}
 */
function findMingw(arch, tool) {
  const name = `${arch === 'x64' ? 'x86_64' : 'i686'}-w64-mingw32-${tool}`;
  // Debian has two builds of MinGW, and only the one with POSIX threads has the C++ thread library.
  return findCommand(`${name}-posix`) ?? findCommand(name);
}

const debianWine = '/usr/lib/wine/wine64';

/** @returns {string | undefined} */
function findWine() {
  return fs.existsSync(debianWine) ? debianWine : findCommand('wine');
}

/**
 * Debian 12 links its Wine 8.0 at a fixed address, just below a page that every Windows process needs.
 * Linux puts the heap at a random distance above a program, so about one process in 10,000 cannot start.
 * Wine's preloader reserves that page first, but Debian has it in a package of its own.
 * @returns {boolean}
 */
function wineLacksPreloader() {
  if (!fs.existsSync(debianWine) || fs.existsSync(`${debianWine}-preloader`)) return false;
  // The ELF header has the file's type at offset 16. ET_EXEC, which is 2, means a fixed address.
  return fs.readFileSync(debianWine).readUInt16LE(16) === 2;
}

/** @satisfies {Record<string, Tool>} */
const tools = {
  curl: common('curl'),
  git: common('git'),
  make: common('make'),
  openssl: common('openssl'),
  python3: { ...common('python3'), pacman: ['python'] },
  pip: {
    present: () => spawnSync('python3', ['-c', 'import pip']).status === 0,
    'apt-get': ['python3-pip'],
    dnf: ['python3-pip'],
    pacman: ['python-pip'],
  },
  zsh: common('zsh'),
  // For the tests of doctor and of key stores, which are skipped without them outside CI.
  keytool: { present: () => findCommand('keytool'), 'apt-get': ['default-jre-headless'] },
  servers: {
    present: () =>
      ['sbin/dovecot', 'sbin/slapd', 'sbin/squid', 'bin/aiosmtpd', 'lib/postgresql'].every((file) =>
        fs.existsSync(`/usr/${file}`),
      ),
    'apt-get': ['dovecot-imapd', 'slapd', 'squid', 'python3-aiosmtpd', 'postgresql'],
  },
  debootstrap: {
    ...common('debootstrap'),
    present: () => fs.existsSync('/usr/sbin/debootstrap') || findCommand('debootstrap'),
    'apt-get': ['debootstrap', 'debian-archive-keyring'],
  },
  mingw: {
    present: () => findMingw('x64', 'g++'),
    'apt-get': ['g++-mingw-w64-x86-64-posix'],
    dnf: ['mingw64-gcc-c++', 'mingw64-winpthreads-static'],
    pacman: ['mingw-w64-gcc'],
  },
  mingw32: {
    present: () => findMingw('ia32', 'g++'),
    'apt-get': ['g++-mingw-w64-i686-posix'],
    dnf: ['mingw32-gcc-c++', 'mingw32-winpthreads-static'],
    pacman: ['mingw-w64-gcc'],
  },
  wine: { ...common('wine'), present: findWine, 'apt-get': ['wine', 'wine64'] },
  winePreloader: { present: () => !wineLacksPreloader(), 'apt-get': ['wine64-preloader'] },
};

/** @type {Record<Manager, string>} */
const installCommands = {
  // One unreachable third-party source must not stop the install.
  'apt-get':
    'apt-get update; DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends',
  dnf: 'dnf install -y',
  pacman: 'pacman -S --needed --noconfirm',
};

const isRoot = () => process.getuid?.() === 0;
const canBecomeRoot = () => isRoot() || spawnSync('sudo', ['-n', 'true']).status === 0;

/**
 * Runs a shell command as root, or says how to.
 * @param {string} command
 */
function runAsRoot(command) {
  if (!canBecomeRoot()) {
    throw new Error(`This needs root. Run this, then try again:\n\n  sudo sh -c '${command}'\n`);
  }
  if (isRoot()) run('sh', ['-c', command]);
  else run('sudo', ['-n', 'sh', '-c', command]);
}

/** @typedef {keyof typeof tools} ToolName */

/**
 * Installs those that are missing. Where it cannot, its error names them in one line.
 * @param {ToolName[]} names
 * @param {string} [otherwise] A sentence on what can be done without them.
 */
function ensureSystemPackages(names, otherwise = '') {
  const missing = names.filter((name) => !tools[name].present());
  if (missing.length === 0) return;
  /** @param {string} remedy */
  const failure = (remedy) =>
    new Error(`Not installed: ${missing.join(', ')}. ${remedy} ${otherwise}`.trimEnd());
  const manager = /** @type {Manager[]} */ (Object.keys(installCommands)).find(findCommand);
  if (!manager) throw failure('Install them, then try again.');
  const packages = missing
    .flatMap((name) => /** @type {Tool} */ (tools[name])[manager] ?? [])
    .join(' ');
  const command = `${installCommands[manager]} ${packages}`;
  if (!canBecomeRoot()) throw failure(`To install, run: sudo sh -c '${command}'.`);
  try {
    step(`Installing ${packages}`, () => runAsRoot(command));
  } catch (error) {
    const lastLine = /** @type {Error} */ (error).message.trim().split('\n').at(-1);
    throw failure(`${manager} failed with "${lastLine}".`);
  }
}

module.exports = { ensureSystemPackages, findMingw, findWine, runAsRoot };
