// Rules for client certificates, and the file of options, on a system that has no My store.
const assert = require('node:assert/strict');
const { inNode, temporaryFile } = require('../rig');

describe('rules for client certificates on other systems', () => {
  before(function () {
    if (process.platform === 'win32') this.skip();
  });
  const clientCertificates = [{ hosts: ['a.test'], subject: 'Ana' }];

  it('are refused by install, Agent and connect, which then change nothing', async () => {
    const result = await inNode(
      async (options, { outcome }) => {
        const { connect } = require('node:tls');
        const store = require('win-ca-store');
        const calls = [
          store.install,
          (options) => new store.Agent(options),
          (options) => store.connect(1, options),
        ];
        const codes = await Promise.all(
          calls.map((call) => outcome((async () => call(options))())),
        );
        return [...codes, connect === require('node:tls').connect];
      },
      { clientCertificates },
    );
    assert.deepEqual(result, [...Array(3).fill('ERR_WIN_CA_STORE_UNSUPPORTED'), true]);
  });

  it('in a file are not read by loading, and give install one warning', async () => {
    const env = { WIN_CA_STORE_CONFIG: temporaryFile(JSON.stringify({ clientCertificates })) };
    const [afterLoading, warnings] = await inNode(
      async (input, { sleep, warnings }) => {
        const store = require('win-ca-store');
        await sleep(0);
        const afterLoading = warnings.length;
        store.install();
        store.install({ network: false });
        return [afterLoading, warnings];
      },
      {},
      { env },
    );
    assert.deepEqual([afterLoading, warnings.length], [0, 1]);
    assert.match(warnings[0].message, /WIN_CA_STORE_CONFIG .* clientCertificates needs Windows/);
  });
});
