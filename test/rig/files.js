const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { copy, remove } = require('../../scripts/lib/files');

const projectRoot = path.resolve(__dirname, '..', '..');
let scratch;

/** A new folder, which is removed when the process ends. */
function temporaryFolder(name = 'folder') {
  if (!scratch) {
    scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'wcs-test-'));
    process.on('exit', () => remove(scratch));
  }
  return fs.mkdtempSync(path.join(scratch, `${name}-`));
}

function temporaryFile(contents, name = 'file') {
  const file = path.join(temporaryFolder(), name);
  fs.writeFileSync(file, contents);
  return file;
}

/** Copies the built package, as it would be installed, and returns its folder. */
function copyPackage(folder = temporaryFolder(), parts = ['package.json', 'dist', 'prebuilds']) {
  for (const part of parts) {
    copy(path.join(projectRoot, part), path.join(folder, part));
  }
  return folder;
}

module.exports = { copyPackage, projectRoot, temporaryFile, temporaryFolder };
