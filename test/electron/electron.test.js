// Only the Windows workflow runs this test. It installs Electron, and puts its path in ELECTRON.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { authority, behindAia, fillStores, projectRoot, run, serve } = require('../rig');
const { temporaryFolder } = require('../rig');

/** Runs in Electron. It connects after a delay, when a renderer has lost Node's globals. */
function probe({ packageFolder, ports, resultFile }) {
  const [fs, https, timers] = ['fs', 'https', 'timers'].map((name) => require(`node:${name}`));
  require(packageFolder);
  const outcomeAt = (port) =>
    new Promise((resolve) => {
      https
        .get({ host: '127.0.0.1', port }, (response) => resolve(response.resume().statusCode))
        .on('error', (error) => resolve(error.code));
    });
  timers.setTimeout(async () => {
    fs.writeFileSync(`${resultFile}.tmp`, JSON.stringify(await Promise.all(ports.map(outcomeAt))));
    fs.renameSync(`${resultFile}.tmp`, resultFile);
  }, 500);
}

/** How the main script starts probe.js in each kind of process. */
const starters = {
  'the main process': (electron, file) => require(file),
  'a utility process': ({ utilityProcess }, file) => utilityProcess.fork(file),
  "a renderer's preload script": ({ BrowserWindow }, preload) => {
    const webPreferences = { preload, sandbox: false, contextIsolation: false };
    globalThis.window = new BrowserWindow({ show: false, webPreferences });
    return globalThis.window.loadURL('about:blank');
  },
};

describe('Electron, over TLS 1.3', () => {
  for (const [where, start] of Object.entries(starters)) {
    it(`trusts a root, fetches an issuer and refuses a disallowed leaf, in ${where}`, async () => {
      const root = authority();
      const banned = root.issue();
      await fillStores({ root: [root], disallowed: [banned] });
      const leaves = [root.issue(), (await behindAia(root)).leaf, banned];
      const sites = await Promise.all(leaves.map((leaf) => serve(leaf, { minVersion: 'TLSv1.3' })));

      const folder = temporaryFolder();
      const [main, probeFile, resultFile] = ['main.js', 'probe.js', 'result.json'].map((name) =>
        path.join(folder, name),
      );
      const input = {
        packageFolder: projectRoot,
        ports: sites.map(({ port }) => port),
        resultFile,
      };
      fs.writeFileSync(probeFile, `(${probe})(${JSON.stringify(input)});`);
      fs.writeFileSync(
        main,
        `const electron = require('electron');
        process.on('uncaughtException', (error) => (console.error(error), electron.app.exit(2)));
        electron.app.whenReady().then(() => (${start})(electron, ${JSON.stringify(probeFile)}));
        setInterval(() => require('fs').existsSync(${JSON.stringify(resultFile)}) && electron.app.exit(0), 100);`,
      );
      const { code, stderr } = await run(process.env.ELECTRON, [main]);
      assert.equal(code, 0, stderr);
      const outcomes = JSON.parse(fs.readFileSync(resultFile, 'utf8'));
      assert.deepEqual(outcomes, [200, 200, 'ERR_WIN_CA_STORE_DISALLOWED']);
      assert.equal(sites[2].requests, 0);
    });
  }
});
