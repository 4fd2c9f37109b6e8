// Checks an installed copy of the package, on any system.
const assert = require('node:assert/strict');
const { node } = require('./processes');

const names =
  'Agent,childEnvironment,connect,getCACertificates,getClientCertificate,getServerCertificate,install,listCertificates,onChange,refresh,uninstall,verify';

/** Both entry points must give all their exports to require, to named and to default imports. */
async function assertLoadsEveryWay(cwd) {
  for (const entry of ['win-ca-store', 'win-ca-store/api']) {
    const print = `console.log(Object.entries({ ${names} }).filter(([, f]) => typeof f == 'function').map(([n]) => n).join())`;
    const ways = [
      ['-e', `const { ${names} } = require('${entry}'); ${print}`],
      ['--input-type=module', '-e', `import { ${names} } from '${entry}'; ${print}`],
      [
        '--input-type=module',
        '-e',
        `import all from '${entry}'; console.log(Object.keys(all).sort().join())`,
      ],
    ];
    for (const args of ways) {
      const { stdout, stderr } = await node(args, { cwd });
      assert.deepEqual([stdout.trim(), stderr], [names, '']);
    }
  }
}

module.exports = { assertLoadsEveryWay };
