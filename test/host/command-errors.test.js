// The command line ends with a message, and not with a crash, when a file or the system fails it.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const { cli, cliScript, run, temporaryFile, temporaryFolder } = require('../rig');
const { serveAnswer } = require('../rig/plain-servers');

const describeOffWindows = process.platform === 'win32' ? describe.skip : describe;
const mebibyte = 1024 * 1024;

describeOffWindows('a certificate file of junk', () => {
  it('is refused within a small heap', async () => {
    for (const unit of [Buffer.from('30820000', 'hex'), '\\n', 'A\0']) {
      const file = temporaryFile(Buffer.alloc(15 * mebibyte, unit));
      const env = { WIN_CA_STORE_FILE: file, NODE_OPTIONS: '--max-old-space-size=128' };
      const { code, stderr } = await cli(['list'], { env });
      assert.equal(code, 1);
      assert.match(stderr, /^win-ca-store: WIN_CA_STORE_FILE .* cannot be used/);
    }
  });
});

describeOffWindows('a system error', () => {
  it('in a command is put into words', async () => {
    const inShell = (script) =>
      run('sh', ['-c', script, process.execPath, cliScript], { cwd: temporaryFolder() });
    const { port } = await serveAnswer(() => '');
    const gone = await inShell(`rmdir "$PWD" && "$0" "$1" doctor 127.0.0.1:${port}`);
    assert.match(gone.stderr, /^win-ca-store: The current folder no longer exists/m);
    if (!fs.existsSync('/dev/full')) return;
    const full = await inShell('"$0" "$1" export > /dev/full');
    assert.match(full.stderr, /^win-ca-store: The output cannot be written: no space left/);
    assert.deepEqual([gone.code, full.code], [1, 1]);
  });
});
