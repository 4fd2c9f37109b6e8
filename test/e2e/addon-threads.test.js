// MinGW's std::thread sometimes never runs a detached thread that closely follows another, so the
// addon starts its threads with StartDetached. This test fails if a thread is lost.
const assert = require('node:assert/strict');
const path = require('node:path');
const { inNode, projectRoot } = require('../rig');

describe("the addon's threads", () => {
  it('all run, when each follows closely on the last', async () => {
    const file = path.join(projectRoot, 'prebuilds', `win32-${process.arch}`, 'win-ca-store.node');
    const answered = await inNode(
      async ({ file }) => {
        const module = { exports: {} };
        process.dlopen(module, file);
        let count = 0;
        await new Promise((resolve) => {
          // This timer only fires if a thread is lost. Each answer restarts it.
          const watchdog = setTimeout(resolve, 20_000);
          const next = () => module.exports.beginRead(count, []);
          module.exports.listen(() => {
            watchdog.refresh();
            if (++count < 1500) next();
            else resolve(clearTimeout(watchdog));
          });
          next();
        });
        return count;
      },
      { file },
    );
    assert.equal(answered, 1500);
  });
});
