// Mocha's spec reporter, which also writes its counts to a file, so that scripts/test.js can add up
// the results of several runs.
const fs = require('node:fs');
const { reporters } = require('mocha');

module.exports = class extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    runner.once('end', () =>
      fs.writeFileSync(process.env.WIN_CA_STORE_TEST_COUNTS, JSON.stringify(runner.stats)),
    );
  }
};
