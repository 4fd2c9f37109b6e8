// Mocha's root hooks. They clean up after each test, and empty the stores at the end.
const { closeServers, fillStores, killProcesses, mayChangeStores, reuseKeys } = require('.');

exports.mochaHooks = {
  beforeEach: () => reuseKeys(true),
  afterEach() {
    reuseKeys(false);
    killProcesses();
    closeServers();
  },
  async afterAll() {
    if (mayChangeStores) await fillStores({});
  },
};
