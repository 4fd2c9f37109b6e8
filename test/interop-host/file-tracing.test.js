// Deployment tools copy only the files that they can see a program use.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { nodeFileTrace } = require('@vercel/nft');
const { copyPackage, temporaryFolder } = require('../rig');

describe('@vercel/nft', () => {
  for (const entry of ['win-ca-store', 'win-ca-store/api']) {
    it(`traces the prebuild of every architecture from ${entry}, and nothing needless`, async () => {
      const base = fs.realpathSync(temporaryFolder());
      const folder = path.join(base, 'node_modules', 'win-ca-store');
      copyPackage(folder, ['package.json', 'dist']);
      const prebuilds = ['arm64', 'ia32', 'x64'].map(
        (arch) => `prebuilds/win32-${arch}/win-ca-store.node`,
      );
      for (const file of prebuilds) {
        fs.mkdirSync(path.dirname(path.join(folder, file)), { recursive: true });
        fs.writeFileSync(path.join(folder, file), 'MZ');
      }
      fs.writeFileSync(path.join(base, 'app.js'), `require('${entry}');`);

      const { fileList, warnings } = await nodeFileTrace([path.join(base, 'app.js')], { base });
      const traced = [...fileList].map((file) =>
        path.relative(folder, path.join(base, file)).replaceAll('\\', '/'),
      );
      // api.js loads the others on demand.
      const code = ['api', 'child', 'config', 'identity', 'index', 'win_ca_store_preload'].map(
        (name) => `dist/${name}.js`,
      );
      assert.deepEqual(traced.sort(), ['../../app.js', ...code, 'package.json', ...prebuilds]);
      assert.deepEqual([...warnings], []);
    });
  }
});
