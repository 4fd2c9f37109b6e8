// The file that WIN_CA_STORE_CONFIG and --config name, as people and PowerShell save it.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { readOptionsFile } = require('../../lib/config');
const { temporaryFile, temporaryFolder } = require('../rig');

describe('a file of options', () => {
  const options = {
    revocation: 'best-effort',
    clientCertificates: [{ hosts: ['npm.corp.test'], subject: 'Ana Pérez' }],
  };
  const text = `${JSON.stringify(options, undefined, 4)}\n`.replaceAll('\n', '\r\n');
  const encodings = {
    'UTF-8': (text) => Buffer.from(text),
    'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
    'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
  };
  for (const [name, encode] of Object.entries(encodings)) {
    it(`is read as ${name}, with and without a byte-order mark`, () => {
      for (const start of ['', '\ufeff', '\r\n']) {
        assert.deepEqual(readOptionsFile(temporaryFile(encode(start + text))), options);
      }
    });
  }

  function assertRefused(file, cause) {
    assert.throws(
      () => readOptionsFile(file),
      ({ code, message }) => {
        assert.equal(code, 'ERR_WIN_CA_STORE_BAD_FILE');
        assert.ok(message.includes(file), message);
        assert.match(message, cause);
        assert.match(message, /^[^\p{Cc}]{1,600}$/u);
        return true;
      },
    );
  }

  const withRule = (rule) => JSON.stringify({ clientCertificates: [rule] });
  const unusable = {
    'nothing in it': ['', /it is empty/],
    'a trailing comma': [
      '{\n  "a": "\\",]",\n  "network": false,\n}',
      /line 3 has a trailing comma/,
    ],
    'a comment': ['{\n  "a": "https://a.test",\n  // Offline.\n}', /line 3 has a comment/],
    'single quotes': ["{\n'network': false }", /it is not JSON \(.+\)/],
    "a terminal's control codes": ['\x1b[2J\n', /it is not JSON/],
    'an ANSI code page': [Buffer.from(text, 'latin1'), /Save it as UTF-8/],
    'a list': ['[]', /"options" must be an object/],
    null: ['null', /"options" must be an object/],
    'an unknown option': ['{ "revokation": "strict" }', /"options.revokation" must be left out/],
    'a wrong value': ['{ "network": "false" }', /"options.network" must be a boolean/],
    'a rule for every host': [
      withRule({ hosts: ['*'], issuer: 'a' }),
      /"options.clientCertificates\[0\].hosts\[0\]".*no rule can be for every host/,
    ],
    'a mistyped field in a rule': [
      withRule({ hosts: ['a.test'], issuer: 'a', subjet: 'b' }),
      /subjet" must be left out/,
    ],
    'lists nested very deeply': [`${'['.repeat(400_000)}${']'.repeat(400_000)}`, /an object/],
  };
  for (const [what, [content, cause]] of Object.entries(unusable)) {
    it(`is refused for ${what}`, () => assertRefused(temporaryFile(content), cause));
  }

  it('is refused if it is huge, missing, a folder or a device', () => {
    const huge = temporaryFile('{}');
    fs.truncateSync(huge, 20 * 1024 * 1024);
    assertRefused(huge, /larger than 1 MB/);
    assertRefused(path.join(temporaryFolder(), 'rules.json'), /does not exist/);
    assertRefused(temporaryFolder(), /it is a folder/);
    if (process.platform !== 'win32') assertRefused('/dev/zero', /not a regular file/);
  });
});
