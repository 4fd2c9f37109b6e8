// The parts of `npm test` itself that decide what runs and what is shown.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { labelledOutput } = require('../../scripts/lib/progress');
const { needsOf, toolsFor } = require('../../scripts/lib/test-needs');
const { filesIn, planJobs, suites } = require('../../scripts/lib/test-plan');
const { take, waitingIn } = require('../../scripts/lib/test-queue');
const { projectRoot, temporaryFolder } = require('../rig');

const plan = ({ paths = suites.test, ...request } = {}) =>
  planJobs({ files: filesIn(paths), mayChangeStores: true, ...request });
const filesOf = (jobs) => jobs.flatMap(({ files }) => files).sort();
const allIn = (...folders) =>
  folders
    .flatMap((folder) =>
      fs.readdirSync(path.join(projectRoot, 'test', folder)).map((n) => `test/${folder}/${n}`),
    )
    .sort();

describe('the plan of npm test', () => {
  it('has every file once', () => {
    assert.deepEqual(filesOf(plan()), allIn('unit', 'host', 'e2e'));
  });

  it('gives every file to one worker, whatever the number of workers', () => {
    const files = filesOf(plan());
    for (const length of [1, 2, 3, 4]) {
      const queue = temporaryFolder();
      assert.deepEqual(waitingIn(queue, files), files);
      const taken = Array.from({ length }, () => files.filter((file) => take(queue, file)));
      assert.deepEqual([taken.flat(), waitingIn(queue, files)], [files, []]);
    }
  });

  it('leaves no folder of tests without a script', () => {
    const ownCommands = ['electron', 'rig', 'root-download'];
    const folders = fs.readdirSync(path.join(projectRoot, 'test'));
    const all = filesIn([...suites.all, ...suites.stress]).sort();
    assert.deepEqual(all, allIn(...folders.filter((name) => !ownCommands.includes(name))));
    assert.deepEqual(suites.all, [...suites.test, ...suites.interop]);
  });

  it('has every file for each version of Windows Node that is asked for', () => {
    const jobs = plan({ majors: ['20', '24'] });
    for (const major of ['20', '24']) {
      const own = jobs.filter((job) => job.major === major);
      assert.deepEqual(filesOf(own), allIn('unit', 'host', 'e2e'));
    }
    assert.ok(jobs.every(({ inWindows }) => inWindows));
  });

  it("leaves a user's stores alone on Windows, and prepares no fixture there", () => {
    const jobs = plan({ paths: suites.all, mayChangeStores: false });
    assert.deepEqual(filesOf(jobs), allIn('unit', 'host', 'interop-host'));
    assert.deepEqual(needsOf(jobs, undefined, 'win32'), []);
    const tarballTest = 'test/interop-host/tarball.test.js';
    assert.ok(needsOf(jobs, undefined, 'linux').some(({ files }) => files.test(tarballTest)));
    assert.deepEqual(
      needsOf(plan(), undefined, 'win32'),
      needsOf(plan({ paths: ['test/e2e'] }), undefined, 'linux'),
    );
  });

  it('takes paths as cmd and PowerShell complete them', () => {
    const jobs = plan({ paths: ['.\\test\\unit\\', '.\\test\\e2e\\api.test.js'] });
    assert.deepEqual(filesOf(jobs), ['test/e2e/api.test.js', ...allIn('unit')]);
  });

  it('refuses a path that names no test', () => {
    for (const wrong of ['test/e2e/gone.test.js', 'test/rig', 'lib']) {
      assert.throws(() => filesIn([wrong]), /is not one of test\/unit, /);
    }
  });
});

describe('the set-up of npm test', () => {
  function toolsOf(file, titles) {
    const jobs = plan({ paths: [file] });
    return toolsFor(jobs, needsOf(jobs, titles && new Map([[file, titles]]), 'linux'));
  }

  it('is nothing for the unit tests', () => {
    assert.deepEqual(needsOf(plan({ paths: suites.unit }), undefined, 'linux'), []);
    assert.deepEqual(toolsOf('test/unit'), []);
  });

  it('has Wine for the end-to-end tests, and not for the host tests', () => {
    assert.deepEqual(
      ['test/e2e', 'test/host'].map((folder) => toolsOf(folder).includes('wine')),
      [true, false],
    );
  });

  it('has a tool only if one of the selected tests needs it', () => {
    const file = 'test/host/env.test.js';
    assert.deepEqual(
      [toolsOf(file), toolsOf(file, ['env in zsh']), toolsOf(file, ['env in bash'])],
      [['curl', 'zsh'], ['curl', 'zsh'], ['curl']],
    );
  });
});

describe('the output of a parallel test run', () => {
  it('shows each line as soon as it is complete, and keeps the closing report in one piece', () => {
    const lines = [];
    const output = labelledOutput('job', (line) => lines.push(line));
    const writeBytewise = (text) => Buffer.from(text).forEach((b) => output.write(Buffer.of(b)));
    writeBytewise('\r\n  suite\r\n    ✔ first\r\n    1) sec');
    assert.deepEqual(lines, ['[job]   suite', '[job]     ✔ first']);
    writeBytewise('ond\n\n  1 passing (1s)\n  1 failing\n\n  stack');
    assert.equal(output.end(), '  1 passing (1s)\n  1 failing\n\n  stack');
    assert.deepEqual(lines.slice(2), ['[job]     1) second']);
  });

  it('shows the last words of a run that crashed', () => {
    const lines = [];
    const output = labelledOutput('job', (line) => lines.push(line));
    output.write(Buffer.from('Segmentation fault'));
    assert.deepEqual([output.end(), lines], ['', ['[job] Segmentation fault']]);
  });
});
