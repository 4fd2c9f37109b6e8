// Refuses a release that lacks a valid prebuild, or whose tag is not its version.
// node scripts/check-release.js [TARBALL [TAG]]; without a tarball, it checks the project's folder.
const fs = require('node:fs');
const path = require('node:path');
const { architectures, problemsOfPrebuilds, prebuildFile } = require('./lib/prebuilds');
const { main, root, run, withTemporaryFolder } = require('./lib/shell');

/**
 * @param {string} folder
 * @param {string} [tag]
 */
function check(folder, tag) {
  const missing = architectures
    .map(prebuildFile)
    .filter((file) => !fs.existsSync(path.join(folder, file)));
  const problems = [...missing.map((file) => `${file} is missing`), ...problemsOfPrebuilds(folder)];
  const { version } = JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8'));
  if (tag && tag !== `v${version}`) problems.push(`the tag is ${tag}, and the version ${version}`);
  if (problems.length > 0) throw new Error(`Not fit to publish: ${problems.join('; ')}.`);
  console.error(`${version} has all its prebuilds.`);
}

main(() => {
  const [tarball, tag] = process.argv.slice(2);
  if (!tarball) return check(root);
  return withTemporaryFolder((cwd) => {
    run('tar', ['-xzf', '-'], { cwd, input: fs.readFileSync(tarball) });
    check(path.join(cwd, 'package'), tag);
  });
});
