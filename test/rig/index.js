// The helpers that most tests need: certificates, stores, loopback servers and child processes.
module.exports = {
  ...require('./chains'),
  ...require('./files'),
  ...require('./pki'),
  ...require('./processes'),
  ...require('./servers'),
  ...require('./stores'),
  /** The paths of what scripts/test.js has built or downloaded for this run, by name. */
  fixtures: JSON.parse(process.env.WIN_CA_STORE_TEST_FIXTURES ?? '{}'),
  nodeMajor: Number(process.versions.node.split('.')[0]),
};
