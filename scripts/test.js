// Sets up what the selected tests need, and runs them. CONTRIBUTING.md lists the options.
const os = require('node:os');
const { parseArgs } = require('node:util');
const { withCoverage } = require('./lib/coverage');
const { nodeVersions } = require('./lib/runtimes');
const { installDependencies } = require('./lib/setup');
const { main, withTemporaryFolder } = require('./lib/shell');
const { prepareFor } = require('./lib/test-needs');
const { filesIn, planJobs, suites } = require('./lib/test-plan');
const { rememberTimes } = require('./lib/test-queue');
const { runJobs } = require('./lib/test-run');
const { matchingTitles } = require('./lib/test-titles');
const { defaultMajor } = require('./lib/windows-node');

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    suite: { type: 'string', default: 'test' },
    node: { type: 'string', multiple: true },
    matrix: { type: 'boolean' },
    grep: { type: 'string' },
    workers: { type: 'string' },
    brief: { type: 'boolean' },
    coverage: { type: 'boolean' },
  },
});

const isWindows = process.platform === 'win32';
// Each Wine prefix has its own certificate stores, so workers can run in parallel there. A worker
// waits for about half of its time, so each core gets two. Real Windows has one set of stores, which
// belongs to the user unless the variable says otherwise.
const workers = isWindows
  ? 1
  : Number(values.workers ?? Math.min(2 * os.availableParallelism(), 8));
const mayChangeStores = !isWindows || process.env.WIN_CA_STORE_TEST_REAL_STORES === '1';

const otherMajors = Object.keys(nodeVersions).filter((major) => major !== defaultMajor);
const majors = values.node ?? (values.matrix ? otherMajors : undefined);
const grep = values.grep ?? (values.matrix ? '@versions' : undefined);

main(async () => {
  const suite = suites[/** @type {keyof typeof suites} */ (values.suite)];
  if (!suite) throw new Error(`Choose a suite among ${Object.keys(suites).join(', ')}.`);
  if (!(workers >= 1)) throw new Error('--workers takes a number from 1 up.');
  const named = filesIn(positionals.length > 0 ? positionals : suite);
  installDependencies();
  const titles = grep ? matchingTitles(named, grep) : undefined;
  const files = titles ? [...titles.keys()] : named;
  const jobs = planJobs({ files, majors, mayChangeStores });
  if (files.some((file) => !jobs.some((job) => job.files.includes(file)))) {
    console.log("Leaving out the end-to-end tests, which would change this machine's stores.");
  }

  const { passes, pending, failures, reports, seconds } = await withTemporaryFolder((folder) => {
    const fixtures = prepareFor(jobs, titles, folder);
    /** @param {string} [coverage] */
    const runAll = (coverage) =>
      runJobs(jobs, { workers, folder, fixtures, grep, brief: values.brief, coverage });
    return values.coverage ? withCoverage(folder, runAll) : runAll();
  });
  if (!grep && !values.coverage) rememberTimes(seconds);
  for (const report of reports) console.log(report);
  // .ci/run repeats these lines at its very end.
  for (const failure of failures) console.log(`FAILED ${failure}`);
  console.log(`${passes} passed, ${failures.length} failed, ${pending} skipped`);
  return failures.length > 0 || passes === 0 ? 1 : 0;
});
