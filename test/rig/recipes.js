// Takes the code out of docs/recipes.md, and makes a project in which it runs unchanged.
const fs = require('node:fs');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { copyPackage, projectRoot, temporaryFolder } = require('./files');

const page = fs.readFileSync(path.join(projectRoot, 'docs', 'recipes.md'), 'utf8');

/** The page's JavaScript, by the file name that each block has in its first line. */
const blocks = Object.fromEntries(
  page
    .match(/(?<=^```js\n).*?(?=^```)/gms)
    .map((code) => [code.split('\n')[0].replace('// ', ''), code]),
);

/** The page's commands, each as the arguments that follow `node`. */
const commands = page.match(/(?<=^```sh\nnode ).*/gm).map((line) => line.split(' '));

/** Takes the place of the package where a recipe is to run without it. Each name is Node's own. */
const nodeAlone = {
  'package.json': JSON.stringify({ exports: { '.': './index.mjs', './api': './index.mjs' } }),
  'index.mjs': `export { Agent } from 'node:https';
    export { connect } from 'node:tls';
    import { rootCertificates } from 'node:tls';
    export const getCACertificates = () => rootCertificates;`,
};

function writeFiles(folder, files) {
  fs.mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(folder, name), text);
}

/** A folder with every block of the page and the further `files`, and the libraries that they import. */
function makeProject({ withPackage, files }) {
  const folder = temporaryFolder();
  const moduleFolder = (name) => path.join(folder, 'node_modules', name);
  writeFiles(folder, { ...blocks, ...files });
  // `import` ignores NODE_PATH, so each library gets a module that forwards to the installed one.
  for (const name of ['axios', 'esbuild', 'got', 'mongodb', 'pg', 'undici', 'ws']) {
    const url = JSON.stringify(pathToFileURL(require.resolve(name)));
    writeFiles(moduleFolder(name), {
      'package.json': '{ "main": "index.mjs" }',
      'index.mjs': `export * from ${url}; export { default } from ${url};`,
    });
  }
  if (withPackage) copyPackage(moduleFolder('win-ca-store'));
  else writeFiles(moduleFolder('win-ca-store'), nodeAlone);
  return folder;
}

module.exports = { blocks, commands, makeProject };
