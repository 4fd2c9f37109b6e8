// Finds the tests that --grep selects, without running any, so that the others cost no set-up.
const { run } = require('./shell');

/** @typedef {Map<string, string[]>} Titles The full titles of the selected tests, by file. */

/**
 * @param {string[]} files
 * @param {string} grep
 * @returns {Titles} It has no entry for a file in which nothing matches.
 */
function matchingTitles(files, grep) {
  const mocha = ['node_modules/mocha/bin/mocha.js', '--dry-run', '--reporter', 'json'];
  /** @type {{ tests: Array<{ file: string, fullTitle: string }> }} */
  const { tests } = JSON.parse(run(process.execPath, [...mocha, `--grep=${grep}`, ...files]));
  /** @type {Titles} */
  const titles = new Map();
  for (const file of files) {
    const own = tests.filter((test) => test.file.replaceAll('\\', '/').endsWith(`/${file}`));
    if (own.length > 0)
      titles.set(
        file,
        own.map(({ fullTitle }) => fullTitle),
      );
  }
  return titles;
}

module.exports = { matchingTitles };
