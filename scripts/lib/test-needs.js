// What each test needs beyond `npm ci`. A run installs, builds and downloads that, and no more.
const { buildAddon, buildPrebuild } = require('./addon');
const { buildFixtures, installFromGit } = require('./fixtures');
const { buildJavaScript } = require('./javascript');
const runtimes = require('./runtimes');
const { compilerTools, installTools, wineTools } = require('./setup');
const { defaultMajor } = require('./windows-node');

/** @typedef {import('./test-plan').Job} Job */
/** @typedef {import('./test-titles').Titles} Titles */
/** @typedef {import('./system-packages').ToolName} ToolName */

/**
 * @typedef {object} Need
 * @property {RegExp} files The test files that have it.
 * @property {RegExp} [titles] The tests in those files that have it, if not all do.
 * @property {(job: Job) => unknown} [when] Whether they run in that job, rather than skip themselves.
 * @property {ToolName[]} [tools] Packages of the Linux distribution.
 * @property {(folder: string) => Record<string, string> | void} [prepare] It gets a temporary folder.
 *   The tests get the paths that it returns as `rig.fixtures`.
 */

const isWindows = process.platform === 'win32';

/** @param {Job} job */
const inNode24ForX64 = ({ major = defaultMajor }) =>
  major === '24' && (!isWindows || process.arch === 'x64');

/** Debian would start the servers as services, so a contributor's machine does not get them. */
const inLinuxCi = () => process.env.CI && process.platform === 'linux';

const usingWindowsNode = /\/(e2e|interop|stress)\/|\/openssl-server\./;
const usingTarball =
  /\/(tarball|npm-versions|installed-package|install-behind-proxy|bun-and-deno|run)\./;

/** They are prepared in this order. @type {Need[]} */
const needs = [
  { files: usingWindowsNode, tools: wineTools, prepare: buildAddon },
  { files: usingTarball, tools: compilerTools, prepare: buildPrebuild },

  { files: /host\/certificate-files\./, tools: ['openssl'] },
  { files: /host\/certificate-files\./, when: inLinuxCi, tools: ['keytool'] },
  { files: /host\/doctor-real-servers\./, when: inLinuxCi, tools: ['servers'] },
  { files: /host\/doctor-strict-checks\./, when: inLinuxCi, tools: ['python3'] },
  { files: /host\/env\./, tools: ['curl'] },
  { files: /host\/env(-unset)?\./, titles: /zsh/, tools: ['zsh'] },
  { files: /host\/export\./, tools: ['curl', 'openssl', 'python3'] },
  { files: /host\/openssl-server\./, tools: ['openssl'] },
  {
    files: /host\/other-systems\./,
    titles: /^the command line/,
    tools: ['curl', 'openssl', 'python3'],
  },
  { files: /host\/run-tool-settings\./, tools: ['curl', 'git', 'openssl', 'python3', 'pip'] },
  { files: /host\/tarball\./, titles: /would crash|release check/, tools: ['mingw32'] },
  { files: /host\/npm-versions\./, titles: /from git/, tools: ['git'] },

  { files: usingTarball, prepare: buildFixtures },
  {
    files: /\/(tarball|installed-package)\./,
    titles: /fromGit/,
    tools: ['git'],
    prepare: (folder) => ({ fromGit: installFromGit(folder) }),
  },
  { files: /\/(npm-versions|install-behind-proxy)\./, prepare: runtimes.npmVersions },
  {
    files: /\/(bun-and-deno|installed-package|run)\./,
    titles: /^other runtimes|Deno|pnpm/,
    when: inNode24ForX64,
    prepare: runtimes.otherWindowsRuntimes,
  },
  { files: /\/run\./, titles: /starts Node \d/, prepare: runtimes.oldWindowsNodes },
  {
    files: /\/non-ascii-paths\./,
    prepare: () => ({ nodeWithPathBugs: runtimes.nodeWithPathBugs() }),
  },
  {
    files: /\/jest\./,
    when: () => !isWindows,
    prepare: () => ({ resolver: runtimes.windowsResolver() }),
  },
  {
    files: /\/vite\./,
    when: () => !isWindows,
    prepare: () => ({ rolldown: runtimes.windowsRolldown() }),
  },
  { files: /\/npm-login\./, prepare: () => ({ npm: runtimes.windowsNpm() }) },
  {
    files: /e2e\/no-harm\./,
    titles: /@vscode/,
    prepare: apart('proxyAgent', '@vscode/proxy-agent@0.46.0'),
  },
  { files: /e2e\/child-tools\./, titles: /grpc/, prepare: apart('grpc', '@grpc/grpc-js@1.14.7') },
  { files: /e2e\/client-certificates\./, titles: /\bpg\b/, prepare: apart('pg', 'pg@8.23.1') },
  {
    files: /e2e\/recipes\./,
    titles: /ES module bundle/,
    when: () => !isWindows,
    prepare: () => ({ esbuild: runtimes.windowsEsbuild() }),
  },
];

/**
 * @param {string} name The fixture's name.
 * @param {string} spec An npm package that is not a development dependency.
 * @returns {Need['prepare']}
 */
function apart(name, spec) {
  return () => ({ [name]: runtimes.installApart(spec) });
}

/**
 * @param {Job[]} jobs
 * @param {Titles | undefined} selected Without it, every test of the jobs' files runs.
 * @param {NodeJS.Platform} platform
 * @returns {Need[]}
 */
function needsOf(jobs, selected, platform) {
  // The host tests that have a need use Unix tools, and skip themselves in Windows Node.
  const needy = jobs.filter((job) => job.endToEnd || (!job.inWindows && platform !== 'win32'));
  return needs.filter(({ files, titles, when = () => true }) => {
    /** @param {string} file */
    const hasIt = (file) =>
      files.test(file) &&
      (!titles || !selected || selected.get(file)?.some((title) => titles.test(title)));
    return needy.some((job) => when(job) && job.files.some(hasIt));
  });
}

/**
 * @param {Job[]} jobs
 * @param {Need[]} wanted
 * @returns {ToolName[]}
 */
function toolsFor(jobs, wanted) {
  const forWindowsNode = jobs.some(({ inWindows }) => inWindows) ? wineTools : [];
  return [...new Set([...forWindowsNode, ...wanted.flatMap(({ tools = [] }) => tools)])];
}

/**
 * @param {Job[]} jobs
 * @param {Titles | undefined} selected
 * @param {string} folder A temporary folder for what is built.
 * @returns {Record<string, string>} The fixtures.
 */
function prepareFor(jobs, selected, folder) {
  const wanted = needsOf(jobs, selected, process.platform);
  installTools(toolsFor(jobs, wanted), '`npm run test:unit` works as it is.');
  // In Windows Node any test may load the addon. Elsewhere, the unit tests need nothing built.
  const loadsAddon = isWindows || jobs.some(({ inWindows }) => inWindows);
  const onlyUnit = jobs.every(({ files }) => files.every((file) => file.startsWith('test/unit/')));
  if (loadsAddon || !onlyUnit) buildJavaScript();
  if (loadsAddon) buildPrebuild();
  const steps = new Set(wanted.map(({ prepare }) => prepare));
  return Object.assign({}, ...[...steps].map((prepare) => prepare?.(folder)));
}

module.exports = { needs, needsOf, prepareFor, toolsFor };
