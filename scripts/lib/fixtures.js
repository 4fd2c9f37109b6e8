// What the packaging tests run: the package as users install and bundle it, outside the checkout.
// It is built before the tests start, because git and the bundlers cannot run under Wine.
const fs = require('node:fs');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { copy } = require('./files');
const { windowsNpm } = require('./runtimes');
const { npm, root, run, step } = require('./shell');

/**
 * Makes a project that has the examples, and installs the package into it.
 * @param {string} folder
 * @param {string[]} args What follows `npm install`.
 * @returns {string} The folder.
 */
function projectWith(folder, ...args) {
  copy(path.join(root, 'examples'), folder);
  fs.writeFileSync(path.join(folder, 'package.json'), '{ "private": true }');
  npm(['install', '--prefer-offline', '--no-audit', ...args], { cwd: folder });
  return folder;
}

/**
 * Makes a git repository of the sources as they are now, committed or not.
 * @param {string} folder
 * @returns {string} Its URL.
 */
function repositoryOfSources(folder) {
  const isSource = /^(?!(\.git|build|dist|node_modules|prebuilds)$)/;
  for (const name of fs.readdirSync(root).filter((entry) => isSource.test(entry))) {
    copy(path.join(root, name), path.join(folder, name));
  }
  const identity = [
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@localhost',
    '-c',
    'commit.gpgsign=false',
  ];
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'Sources']]) {
    run('git', args, { cwd: folder });
  }
  return `git+${pathToFileURL(folder)}`;
}

/**
 * Follows the recipes in examples/bundling, with the project's own bundlers.
 * @param {string} project
 */
function bundleIn(project) {
  const env = { ...process.env, NODE_PATH: path.join(root, 'node_modules') };
  // Many programs minify, whatever the recipe says, so that is tested too.
  const folder = path.join(project, 'bundling');
  const minifying = fs
    .readFileSync(path.join(folder, 'webpack.js'), 'utf8')
    .replace('minimize: false', 'minimize: true')
    .replace('out/webpack', 'out/webpack-minified');
  fs.writeFileSync(path.join(folder, 'webpack-minified.js'), minifying);
  for (const recipe of ['esbuild.js', 'webpack.js', 'webpack-minified.js']) {
    run(process.execPath, [path.join('bundling', recipe)], { cwd: project, env });
  }
}

/**
 * @param {string} folder
 * @returns {Record<string, string>} Paths, by name.
 */
function buildFixtures(folder) {
  const tarball = step('Packing', () => {
    const name = npm(['pack', '--silent', '--pack-destination', folder]).trim();
    return path.join(folder, name);
  });
  const fromTarball = step('Installing from the tarball', () =>
    projectWith(path.join(folder, 'from tarball'), tarball),
  );
  step('Bundling', () => bundleIn(fromTarball));
  return { npm: windowsNpm(), tarball, fromTarball };
}

/**
 * @param {string} folder
 * @returns {string} A project that has installed the package from git, with the running npm.
 */
function installFromGit(folder) {
  return step('Installing from git', () => {
    const url = repositoryOfSources(path.join(folder, 'repository'));
    // npm 12 refuses a git dependency without this flag. npm 10 ignores it.
    return projectWith(path.join(folder, 'from git'), '--allow-git=root', url);
  });
}

module.exports = { buildFixtures, installFromGit, repositoryOfSources };
