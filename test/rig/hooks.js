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
