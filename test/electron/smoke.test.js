// For the Windows workflow, which installs Electron and names its executable in ELECTRON.
const assert = require('node:assert/strict');
const { authority, fillStores, projectRoot, run, serve, temporaryFile } = require('../rig');

describe('Electron', () => {
  it('trusts a root that is only in the store, in the main process', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const site = await serve(root.issue());
    const main = `const { app } = require('electron');
      process.on('uncaughtException', () => app.exit(2));
      require(${JSON.stringify(projectRoot)});
      require('https').get('https://127.0.0.1:${site.port}/', () => app.exit(0)).on('error', () => app.exit(1));`;
    const { code, stderr } = await run(process.env.ELECTRON, [temporaryFile(main, 'main.js')]);
    assert.deepEqual([code, site.requests], [0, 1], stderr);
  });
});
