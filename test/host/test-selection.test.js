// How `npm test` finds the tests that --grep selects, and what they need.
const assert = require('node:assert/strict');
const { needs } = require('../../scripts/lib/test-needs');
const { filesIn, suites } = require('../../scripts/lib/test-plan');
const { matchingTitles } = require('../../scripts/lib/test-titles');

describe('the selection of tests', () => {
  it('has only the files and the titles that match', () => {
    const files = ['test/unit/bounded-cache.test.js', 'test/e2e/api.test.js'];
    assert.deepEqual(
      [...matchingTitles(files, 'bounded cache drops')],
      [[files[0], ['a bounded cache drops what was used longest ago']]],
    );
  });

  it('has a test for each need, so that none is lost when a file or a test is renamed', () => {
    const all = [...matchingTitles(filesIn(suites.all), '.')];
    const isUsed = ({ files, titles = /./ }) =>
      all.some(([file, own]) => files.test(file) && own.some((title) => titles.test(title)));
    assert.deepEqual(
      needs.filter((need) => !isUsed(need)),
      [],
    );
  });
});
