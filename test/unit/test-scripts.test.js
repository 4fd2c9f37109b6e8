// The parts of `npm test` itself that decide what runs and what is shown.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { labelledOutput } = require('../../scripts/lib/progress');
const { filesThatUseFixtures, planJobs } = require('../../scripts/lib/test-plan');
const { projectRoot } = require('../rig');

describe('the plan of npm test', () => {
  const plan = (request) => planJobs({ paths: [], workers: 1, mayChangeStores: true, ...request });
  const filesOf = (jobs) => jobs.flatMap(({ files }) => files).sort();
  const allIn = (...folders) =>
    folders
      .flatMap((folder) =>
        fs.readdirSync(path.join(projectRoot, 'test', folder)).map((n) => `test/${folder}/${n}`),
      )
      .sort();

  it('has every file once, whatever the number of workers', () => {
    for (const workers of [1, 2, 3, 4]) {
      assert.deepEqual(filesOf(plan({ workers })), allIn('unit', 'host', 'e2e'));
    }
  });

  it('has every end-to-end file for each version of Node that is asked for', () => {
    const jobs = plan({ workers: 2, majors: ['20', '24'] });
    for (const major of ['20', '24']) {
      assert.deepEqual(filesOf(jobs.filter((job) => job.major === major)), allIn('e2e'));
    }
    assert.ok(jobs.every(({ inWindows }) => inWindows));
  });

  it("leaves a user's stores alone on Windows, and prepares no fixture there", () => {
    const jobs = plan({ mayChangeStores: false });
    assert.deepEqual(filesOf(jobs), allIn('unit', 'host'));
    assert.deepEqual(filesThatUseFixtures(jobs, 'win32'), []);
    assert.ok(filesThatUseFixtures(jobs, 'linux').includes('test/host/packaging.test.js'));
    assert.deepEqual(filesThatUseFixtures(plan(), 'win32').sort(), allIn('e2e'));
  });

  it('takes paths as cmd and PowerShell complete them', () => {
    const jobs = plan({ paths: ['.\\test\\unit\\', '.\\test\\e2e\\api.test.js'] });
    assert.deepEqual(filesOf(jobs), ['test/e2e/api.test.js', ...allIn('unit')]);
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
