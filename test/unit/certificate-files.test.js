const assert = require('node:assert/strict');
const path = require('node:path');
const { readCertificateFile } = require('../../lib/store/files/certificate-file');
const { authority, p7b, temporaryFile, temporaryFolder } = require('../rig');
const { brokenBlocks, singleForms, unusableFiles, wholeForms } = require('../rig/file-forms');

const isWindows = process.platform === 'win32';

describe('certificate files', () => {
  function read(file) {
    const { certificates, problem } = readCertificateFile('SSL_CERT_FILE', file);
    return { found: certificates.map(({ thumbprint }) => thumbprint), problem };
  }

  for (const [form, write] of Object.entries({ ...wholeForms, ...singleForms })) {
    it(`reads ${form}`, () => {
      const roots = form in wholeForms ? [authority(), authority()] : [authority()];
      const found = roots.map(({ thumbprint }) => thumbprint);
      assert.deepEqual(read(temporaryFile(write(...roots), 'roots.txt')), {
        found,
        problem: undefined,
      });
    });
  }

  for (const [fault, [write, cause]] of Object.entries(brokenBlocks)) {
    it(`loses no other block to ${fault}, and names it`, () => {
      const [first, last] = [authority(), authority()];
      const file = temporaryFile(first.pem + write(authority()) + last.pem);
      const { found, problem } = read(file);
      assert.deepEqual(found, [first.thumbprint, last.thumbprint]);
      assert.ok(
        problem.message.includes(`(${file}) was read in part: block 2 (line `),
        problem.message,
      );
      assert.match(problem.message, cause);
    });
  }

  const others = {
    'a .p7b, off Windows': [() => p7b([authority()]), /only Windows can read/],
  };
  for (const [kind, [write, cause]] of Object.entries({ ...unusableFiles, ...others })) {
    it(`names the cause for ${kind}`, function () {
      if (isWindows && kind in others) this.skip();
      const { found, problem } = read(temporaryFile(write()));
      assert.deepEqual([found, problem.code], [[], 'ERR_WIN_CA_STORE_BAD_FILE']);
      assert.match(problem.message, cause);
    });
  }

  it('names the cause for a missing file, a folder and a device', () => {
    assert.match(read(path.join(temporaryFolder(), 'gone.pem')).problem.message, /does not exist/);
    assert.match(read(temporaryFolder()).problem.message, /is a folder/);
    if (!isWindows) assert.match(read('/dev/zero').problem.message, /is not a file/);
  });

  it('gives the line of a broken block', () => {
    const { problem } = read(temporaryFile(`one\r\ntwo\r\n${authority().keyPem}`));
    assert.match(problem.message, /block 1 \(line 3\)/);
  });

  it('reads the same file again after a change of folder', () => {
    const root = authority();
    const home = process.cwd();
    process.chdir(path.dirname(temporaryFile(root.pem, 'relative.pem')));
    const first = read('relative.pem').found;
    process.chdir(home);
    assert.deepEqual([first, read('relative.pem').found], [[root.thumbprint], [root.thumbprint]]);
  });

  it('takes a path with the quotes and the space that cmd.exe leaves', () => {
    const root = authority();
    assert.deepEqual(read(`"${temporaryFile(root.pem, 'my root.cer')}" `).found, [root.thumbprint]);
  });
});
