// Measures the coverage of lib/. Every Node that the tests start, under Wine too, writes V8's counts
// to one folder, and c8 maps them to the sources.
const fs = require('node:fs');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { buildJavaScript, buildWithSourceMaps } = require('./javascript');
const { root, run, step } = require('./shell');

/** @typedef {{ url: string, functions: Array<{ ranges: Array<{ endOffset: number }> }> }} Script */
/** @typedef {{ url: string, length: number, map: { sources: string[] } }} Bundle */
/** @typedef {Record<string, { data?: { sources: string[] } }>} SourceMaps By the script's URL. */

const reportFolder = 'build/coverage';
const libUrl = `${pathToFileURL(path.join(root, 'lib'))}/`;

/** @returns {Map<string, Bundle>} The files of dist/, by name. */
function readBundles() {
  const dist = path.join(root, 'dist');
  const names = fs.readdirSync(dist).filter((name) => name.endsWith('.js'));
  return new Map(
    names.map((name) => {
      const file = path.join(dist, name);
      const url = pathToFileURL(file).href;
      const map = JSON.parse(fs.readFileSync(`${file}.map`, 'utf8'));
      // c8 applies --include to these as they stand, and counts a file that misses it as fully covered.
      map.sources = map.sources.map((/** @type {string} */ source) => path.resolve(dist, source));
      return [name, { url, length: fs.readFileSync(file, 'utf8').length, map }];
    }),
  );
}

/**
 * Keeps only our scripts in the counts of one process, under the names that they have on this system.
 * @param {string} file
 * @param {Map<string, Bundle>} bundles
 */
function normalize(file, bundles) {
  let text = fs.readFileSync(file, 'utf8');
  // Under Wine, this system's root folder is drive Z.
  if (process.platform !== 'win32') text = text.replaceAll('file:///Z:/', 'file:///');
  /** @type {{ result: Script[], 'source-map-cache'?: SourceMaps }} */
  let counts = { result: [] };
  try {
    counts = JSON.parse(text);
  } catch {
    // The process was killed while it wrote the file.
  }
  const ours = counts.result.flatMap((script) => {
    if (script.url.startsWith(libUrl)) return [script];
    // Many tests run a copy of the package in another folder. One that they have edited has another length.
    const bundle = bundles.get(/\/dist\/([^/]+)$/.exec(script.url)?.[1] ?? '');
    const isBundle = bundle && bundle.length === script.functions[0]?.ranges[0]?.endOffset;
    return isBundle ? [{ ...script, url: bundle.url }] : [];
  });
  // These are tsx's maps, for the tests that load the sources.
  const maps = Object.entries(counts['source-map-cache'] ?? {}).filter(([url]) =>
    url.startsWith(libUrl),
  );
  fs.writeFileSync(
    file,
    JSON.stringify({ result: ours, 'source-map-cache': Object.fromEntries(maps) }),
  );
}

/**
 * @param {string} folder
 * @returns {string} The table of the files.
 */
function report(folder) {
  const bundles = readBundles();
  for (const name of fs.readdirSync(folder)) normalize(path.join(folder, name), bundles);
  const maps = Object.fromEntries(
    [...bundles.values()].map(({ url, map }) => [url, { data: map }]),
  );
  fs.writeFileSync(
    path.join(folder, 'maps.json'),
    JSON.stringify({ result: [], 'source-map-cache': maps }),
  );
  return run(process.execPath, [
    ...['node_modules/c8/bin/c8.js', 'report', '--temp-directory', folder, '--merge-async'],
    ...['--all', '--src', 'lib', '--include', 'lib/**', '--exclude-after-remap'],
    ...['--reporter', 'text', '--reporter', 'html', '--reports-dir', reportFolder],
  ]);
}

/**
 * @template T
 * @param {string} temporaryFolder
 * @param {(folder: string) => Promise<T>} runTests It gets the value for NODE_V8_COVERAGE.
 * @returns {Promise<T>}
 */
async function withCoverage(temporaryFolder, runTests) {
  const folder = fs.mkdtempSync(path.join(temporaryFolder, 'coverage-'));
  buildWithSourceMaps();
  try {
    const result = await runTests(folder);
    console.log(step(`Writing ${reportFolder}/index.html`, () => report(folder)));
    return result;
  } finally {
    buildJavaScript();
  }
}

module.exports = { withCoverage };
