// Mocha's spec reporter, which also writes its counts and failures to a file, so that
// scripts/test.js can sum up several runs.
const fs = require('node:fs');
const { reporters } = require('mocha');

module.exports = class extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    const failed = [];
    runner.on('fail', (test, error) => failed.push(`${test.fullTitle()}: ${error?.message}`));
    runner.once('end', () => {
      const summary = JSON.stringify({ ...runner.stats, failed });
      fs.writeFileSync(process.env.WIN_CA_STORE_TEST_COUNTS, summary);
    });
  }
};
