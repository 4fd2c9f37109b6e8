// Refuses a release that lacks a prebuild, or whose tag is not its version.
// node scripts/check-release.js [TARBALL [TAG]]; without a tarball, it checks the project's folder.
const fs = require('node:fs');
const path = require('node:path');
const { prebuildFile } = require('./lib/addon');
const { main, root, run, withTemporaryFolder } = require('./lib/shell');

/** The Machine field of a PE header. */
const machines = { x64: 0x8664, arm64: 0xaa64, ia32: 0x14c };

/**
 * @param {string} file
 * @returns {number | undefined}
 */
function machineOf(file) {
  const bytes = fs.readFileSync(file);
  const header = bytes.length > 0x40 ? bytes.readUInt32LE(0x3c) : 0;
  const isPe =
    bytes.length >= header + 6 && bytes.toString('latin1', header, header + 4) === 'PE\0\0';
  return isPe ? bytes.readUInt16LE(header + 4) : undefined;
}

/**
 * @param {string} folder
 * @param {string} [tag]
 */
function check(folder, tag) {
  const faults = Object.entries(machines).flatMap(([arch, machine]) => {
    const file = path.join(folder, prebuildFile(arch));
    if (!fs.existsSync(file)) return [`${prebuildFile(arch)} is missing`];
    return machineOf(file) === machine ? [] : [`${prebuildFile(arch)} is not built for ${arch}`];
  });
  const { version } = JSON.parse(fs.readFileSync(path.join(folder, 'package.json'), 'utf8'));
  if (tag && tag !== `v${version}`) faults.push(`the tag is ${tag}, and the version ${version}`);
  if (faults.length > 0) throw new Error(`Not fit to publish: ${faults.join('; ')}.`);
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
