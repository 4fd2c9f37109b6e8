// Makes a Wine prefix from another, in a fraction of the time that Wine would take.
const fs = require('node:fs');
const path = require('node:path');

/**
 * The new prefix has its own registry, and so its own certificate stores, and its own folders. Only
 * the files that Wine has installed on drive C, which no program changes, are links to the template.
 * @param {string} template
 * @param {string} prefix
 */
function linkPrefix(template, prefix) {
  /** @param {string} folder Relative to both. */
  function fill(folder) {
    fs.mkdirSync(path.join(prefix, folder));
    const isOnDriveC = folder.startsWith('drive_c');
    for (const entry of fs.readdirSync(path.join(template, folder), { withFileTypes: true })) {
      const name = path.join(folder, entry.name);
      const [source, target] = [path.join(template, name), path.join(prefix, name)];
      if (entry.isDirectory()) fill(name);
      else if (entry.isFile()) (isOnDriveC ? fs.symlinkSync : fs.copyFileSync)(source, target);
      // Desktop, Documents and the like are links to the home folder that the template was made in.
      else if (isOnDriveC) fs.mkdirSync(target);
      else fs.symlinkSync(fs.readlinkSync(source), target);
    }
  }
  fill('.');
}

module.exports = { linkPrefix };
