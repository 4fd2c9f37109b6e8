// The published declarations, as a user's compiler sees them.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { copy } = require('../../scripts/lib/files');
const { copyPackage, node, projectRoot, temporaryFolder } = require('../rig');

const calls = `
const options = { servername: 'a.test', network: false };
const listener = () => undefined;
connect({ port: 443, network: false, verdictTimeout: 500 }, listener);
connect(443, 'a.test', { servername: 'a.test', network: false, verdictTimeout: 500 });
connect(443, 'a.test', { revocation: 'strict' }, listener);
connect(443, 'a.test', listener);
connect(443, 'a.test');
connect(443, { host: 'a.test', network: false, verdictTimeout: 500 }, listener);
connect(443, listener);
connect('pipe', { network: false, verdictTimeout: 500 }, listener);
connect('pipe', options).authorized satisfies boolean;
connect satisfies typeof import('node:tls').connect;
new Agent({ keepAlive: true, verdictTimeout: 500 }).maxSockets satisfies number;
const clientCertificates = [{ hosts: ['a.test'], issuer: 'Example', template: 'User' }];
install({ revocation: 'strict', clientCertificates });
install({ clientCertificates: [{ hosts: ['a.test'], subject: 'Ana', maxVersion: 'TLSv1.2' }] });
new Agent({ keepAlive: true, clientCertificates });
connect(443, 'a.test', { clientCertificates });

// @ts-expect-error
connect(443, 'a.test', { verdictTimeout: '500' });
// @ts-expect-error
connect(443, { netwrok: false });
// @ts-expect-error
connect('pipe', 'a.test', options);
// @ts-expect-error
connect(443).noSuchMethod();
// @ts-expect-error
install({ clientCertificates: [{ issuer: 'Example' }] });
`;

describe('the declarations', function () {
  this.timeout(120_000);

  // Each entry point gets its own project. In a shared one, the first would load Node's types, and
  // hide that the second does not.
  for (const [entry, file] of [
    ['win-ca-store', 'main.mts'],
    ['win-ca-store/api', 'main.cts'],
  ]) {
    it(`of ${entry} give every form of connect to a project that does not list node in types`, async () => {
      const cwd = temporaryFolder();
      copyPackage(path.join(cwd, 'node_modules', 'win-ca-store'), ['package.json', 'dist']);
      // They are copied, because Node cannot make a junction under Wine 8 or 10.
      for (const types of ['node_modules/@types/node', 'node_modules/undici-types']) {
        copy(path.join(projectRoot, types), path.join(cwd, types));
      }
      fs.writeFileSync(
        path.join(cwd, file),
        `import { Agent, connect, install } from '${entry}';${calls}`,
      );
      const compilerOptions = {
        module: 'node20',
        lib: ['es2023'],
        types: [],
        strict: true,
        noEmit: true,
        // Checking declarations is slow, and those of the main entry point include the other's.
        skipLibCheck: entry !== 'win-ca-store',
      };
      fs.writeFileSync(path.join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
      const { stdout, code } = await node([require.resolve('typescript/bin/tsc')], { cwd });
      assert.deepEqual([stdout, code], ['', 0]);
    });
  }
});
