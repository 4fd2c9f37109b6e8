// The build and the bundling recipe under a folder such as C:\Users\José, in a release of Node
// whose fs.cpSync crashes there. scripts/lib/files.js explains.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { copy } = require('../../scripts/lib/files');
const { fixtures, projectRoot, run, temporaryFolder } = require('../rig');

describe('in a folder with non-ASCII letters', () => {
  function folderWith(parts) {
    const folder = temporaryFolder('José 李');
    for (const [from, to] of Object.entries(parts)) {
      copy(path.join(projectRoot, from), path.join(folder, to));
    }
    return folder;
  }

  async function assertRuns(program, cwd) {
    const { code, stderr } = await run(fixtures.nodeWithPathBugs, ['-e', program], { cwd });
    assert.deepEqual([code, stderr], [0, '']);
  }

  it('the bundling recipe copies the addon', async () => {
    const cwd = folderWith({
      'examples/bundling': 'bundling',
      'package.json': 'node_modules/win-ca-store/package.json',
      prebuilds: 'node_modules/win-ca-store/prebuilds',
    });
    await assertRuns(`require('./bundling/copy-addon')(path.resolve('out'))`, cwd);
    const addon = `prebuilds/win32-${process.arch}/win-ca-store.node`;
    const [copied, original] = [path.join(cwd, 'out'), projectRoot].map((folder) =>
      fs.readFileSync(path.join(folder, addon)),
    );
    assert.ok(copied.equals(original));
  });

  it('the build prepares the headers for MSVC, and deletes them afterwards', async () => {
    const headers = 'node_modules/node-api-headers';
    const cwd = folderWith({ 'scripts/lib': 'scripts/lib', [headers]: headers });
    await assertRuns(
      `require('./scripts/lib/node-dir').makeMsvcNodeDir('x64', path.resolve('n'))`,
      cwd,
    );
    assert.ok(fs.existsSync(path.join(cwd, 'n', 'include', 'node', 'node_api.h')));
    await assertRuns(`require('./scripts/lib/files').remove(path.resolve('n'))`, cwd);
    assert.ok(!fs.existsSync(path.join(cwd, 'n')));
  });

  // The rest of the build needs MSVC, or esbuild for Windows, so it cannot run under Wine.
  it('no script or example calls fs.cpSync or fs.rmSync', () => {
    const callers = ['scripts', 'examples']
      .flatMap((folder) =>
        fs
          .readdirSync(path.join(projectRoot, folder), { recursive: true })
          .map((name) => path.join(folder, name)),
      )
      .filter((file) => /\.[cm]?js$/.test(file))
      .filter((file) =>
        /\b(cp|rm)Sync\(/.test(fs.readFileSync(path.join(projectRoot, file), 'utf8')),
      );
    assert.deepEqual(callers, []);
  });
});
