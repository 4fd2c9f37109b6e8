// Mocha's usual output, and its counts in a file, so that several runs can be added up.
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
