// Runs commands and caches their results, with progress on standard error. It loads before `npm ci`
// has run, so it must require no dependency.
const { spawnSync } = require('node:child_process');
const { createHash } = require('node:crypto');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { remove } = require('./files');

const root = path.resolve(__dirname, '..', '..');
const cacheFolder = path.join(
  process.env.XDG_CACHE_HOME || path.join(os.homedir(), '.cache'),
  'win-ca-store',
);

/**
 * Returns standard output. The output shows only if the command fails.
 * @param {string} command
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 * @returns {string}
 */
function run(command, args, options = {}) {
  const result = spawnSync(command, args, { cwd: root, maxBuffer: 2 ** 28, ...options });
  if (result.status === 0) return String(result.stdout ?? '');
  const output = result.error?.message ?? `${result.stdout ?? ''}${result.stderr ?? ''}`;
  throw new Error(`${[command, ...args].join(' ')} failed\n${output}`);
}

/** @returns {string} The path of npm-cli.js, which Node can run without a shell on any system. */
function npmScript() {
  const beside = path.dirname(process.execPath);
  const found = [
    process.env.npm_execpath,
    path.join(beside, 'node_modules/npm/bin/npm-cli.js'),
    path.join(beside, '../lib/node_modules/npm/bin/npm-cli.js'),
    findCommand('npm'),
  ].find((file) => file && fs.existsSync(file));
  if (!found) throw new Error('npm was not found. Start this script with `npm run`.');
  return fs.realpathSync(found);
}

/**
 * @param {string[]} args
 * @param {import('node:child_process').SpawnSyncOptions} [options]
 * @returns {string}
 */
function npm(args, options) {
  // This package is often built behind a proxy that inspects TLS, whose root only the system
  // trusts. Node 22.15 and later can use the system's roots for the downloads.
  const nodeFlags = ['--use-system-ca'].filter((flag) =>
    process.allowedNodeEnvironmentFlags.has(flag),
  );
  // An outer `npm pack --dry-run --json` would pass its flags on through the environment.
  const npmFlags = ['--no-dry-run', '--no-json'];
  return run(process.execPath, [...nodeFlags, npmScript(), ...npmFlags, ...args], options);
}

/**
 * @param {string} name
 * @returns {string | undefined}
 */
function findCommand(name) {
  return (process.env.PATH ?? '')
    .split(path.delimiter)
    .map((folder) => path.join(folder, name))
    .find((file) => fs.existsSync(file));
}

/**
 * Does the work, and prints its title and how long it took.
 * @template T
 * @param {string} title
 * @param {() => T} work
 * @returns {T}
 */
function step(title, work) {
  process.stderr.write(`${title} ... `);
  const started = Date.now();
  const result = work();
  process.stderr.write(`done (${Math.round((Date.now() - started) / 1000)} s)\n`);
  return result;
}

/**
 * Returns a folder of the user's cache, which `fill` makes the first time.
 * @param {string} name
 * @param {string} title
 * @param {(folder: string) => void} fill
 * @returns {string}
 */
function cached(name, title, fill) {
  const folder = path.join(cacheFolder, name);
  if (fs.existsSync(folder)) return folder;
  fs.mkdirSync(cacheFolder, { recursive: true });
  // It is filled under another name, so that an interrupted step never looks like a finished one.
  const unfinished = fs.mkdtempSync(`${folder}.unfinished-`);
  step(title, () => fill(unfinished));
  try {
    fs.renameSync(unfinished, folder);
  } catch (error) {
    // Another run may have filled the same folder meanwhile.
    if (!fs.existsSync(folder)) throw error;
    remove(unfinished);
  }
  return folder;
}

/**
 * A short hash of the contents of some files and folders of the project.
 * @param {string[]} inputs
 * @returns {string}
 */
function fingerprint(inputs) {
  const hash = createHash('sha256');
  /** @param {string} input */
  const add = (input) => {
    const file = path.join(root, input);
    hash.update(input);
    if (fs.statSync(file).isFile()) hash.update(fs.readFileSync(file));
    else for (const name of fs.readdirSync(file).sort()) add(`${input}/${name}`);
  };
  inputs.forEach(add);
  return hash.digest('hex').slice(0, 16);
}

/**
 * Does the work, unless the file `stamp` records that it has been done for the same inputs.
 * @param {string} stamp
 * @param {string[]} inputs
 * @param {string} title
 * @param {() => void} work
 */
function unlessCurrent(stamp, inputs, title, work) {
  const file = path.join(root, stamp);
  const wanted = fingerprint(inputs);
  if (fs.existsSync(file) && fs.readFileSync(file, 'utf8') === wanted) return;
  step(title, work);
  fs.writeFileSync(file, wanted);
}

/**
 * @template T
 * @param {(folder: string) => T | Promise<T>} use
 * @returns {Promise<T>}
 */
async function withTemporaryFolder(use) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'win-ca-store-'));
  try {
    return await use(folder);
  } finally {
    remove(folder);
  }
}

/**
 * Runs a script's body, and ends with its exit code or its error's message.
 * @param {() => number | void | Promise<number | void>} body
 */
function main(body) {
  Promise.resolve()
    .then(body)
    .then(
      (code) => (process.exitCode = code ?? 0),
      (/** @type {Error} */ error) => {
        console.error(`\n${error.message}`);
        process.exitCode = 1;
      },
    );
}

module.exports = {
  cached,
  findCommand,
  fingerprint,
  main,
  npm,
  npmScript,
  root,
  run,
  step,
  unlessCurrent,
  withTemporaryFolder,
};
