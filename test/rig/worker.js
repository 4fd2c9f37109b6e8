// One of the processes that scripts/lib/test-run.js starts. It runs test files with mocha, one after
// another, for as long as the queue has any, and writes its counts to a file.
const fs = require('node:fs');
const { take } = require('../../scripts/lib/test-queue');
const { slow, timeout } = require('../../.mocharc.json');

const { files, queue, resultFile, grep, forbidOnly, loadsSources } = JSON.parse(process.argv[2]);
if (loadsSources) require('./sources');

const { Mocha, reporters } = require('mocha');
const { mochaHooks } = require('./hooks');

const result = { passes: 0, pending: 0, failed: [], finished: {} };
const failures = [];

/** Mocha's spec reporter, whose closing report is left for the end of the last file. */
class Reporter extends reporters.Spec {
  constructor(runner, options) {
    super(runner, options);
    runner.on('fail', (test, error) => {
      result.failed.push(`${test.fullTitle()}: ${error?.message}`);
    });
  }

  epilogue() {
    result.passes += this.stats.passes;
    result.pending += this.stats.pending;
    failures.push(...this.failures);
  }
}

async function runFile(file) {
  const started = Date.now();
  const options = { forbidOnly, grep, reporter: Reporter, rootHooks: mochaHooks, slow, timeout };
  const mocha = new Mocha(options).addFile(file);
  await new Promise((resolve) => mocha.run(resolve));
  mocha.dispose();
  result.finished[file] = (Date.now() - started) / 1000;
  // This is written after each file, so that a crash loses no earlier count.
  fs.writeFileSync(resultFile, JSON.stringify(result));
}

async function work() {
  for (const file of files) if (take(queue, file)) await runFile(file);
  const stats = { ...result, failures: failures.length, duration: Math.round(performance.now()) };
  reporters.Base.prototype.epilogue.call({ stats, failures });
  return failures.length > 0 ? 1 : 0;
}

// A test may have left a socket or a timer behind, so the process does not wait to end by itself.
work().then(process.exit, (error) => {
  console.error(error);
  process.exit(1);
});
