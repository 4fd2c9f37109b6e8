// Hostile and damaged certificate files. The work is bounded by counting it, never by a clock.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const fc = require('fast-check');
const { readCertificateFile } = require('../../lib/store/files/certificate-file');
const { parse } = require('../../lib/x509/certificate');
const { childLimit, encode, readElement, readOid, tags } = require('../../lib/x509/der');
const { splitIntoBlocks } = require('../../lib/x509/file-blocks');
const { subjectHash } = require('../../lib/x509/names');
const { namesAndKeyIdsOf } = require('../../lib/x509/names-and-key-ids');
const { authority, ecKey, temporaryFile, temporaryFolder } = require('../rig');
const { toPem } = require('../rig/pki');
const { marked, marks, singleForms, wholeForms } = require('../rig/file-forms');
const { mutationsOf } = require('../rig/mutations');

const describeOffWindows = process.platform === 'win32' ? describe.skip : describe;

/** For a longer search, set WIN_CA_STORE_TEST_RUNS to a larger number. */
const numRuns = Number(process.env.WIN_CA_STORE_TEST_RUNS ?? 1000);
const check = (...args) => fc.assert(fc.property(...args), { seed: 20301, numRuns });

const read = (file) => readCertificateFile('SSL_CERT_FILE', file);
const mebibyte = 1024 * 1024;

describe('the DER reader', () => {
  /** Bytes that are mostly tags and lengths, so that elements nest. */
  const soup = fc
    .array(
      fc.constantFrom(0, 0, 1, 2, 4, 6, 8, 0x1f, 0x30, 0x30, 0x80, 0x81, 0x82, 0x84, 0xa0, 0xff),
      {
        maxLength: 40,
      },
    )
    .map((bytes) => Buffer.from(bytes));

  /** Runs `work`, for which the only acceptable failure is the reader's own RangeError. */
  function orRefusal(work) {
    try {
      return work();
    } catch (error) {
      assert.ok(error instanceof RangeError && !error.code, error.stack);
      return undefined;
    }
  }

  function countElements(element) {
    orRefusal(() => readOid(element));
    const children = orRefusal(() => element.children()) ?? [];
    if (children.length > 0)
      assert.deepEqual(Buffer.concat(children.map(({ encoded }) => encoded)), element.content);
    return children.reduce((sum, child) => sum + countElements(child), 1);
  }

  it('stays within any bytes, and finds no more elements than they have room for', () => {
    check(fc.oneof(soup, mutationsOf(authority({ key: ecKey() }).der)), (bytes) => {
      const element = orRefusal(() => readElement(bytes));
      if (element)
        assert.ok(element.end <= bytes.length && countElements(element) <= bytes.length / 2);
      assert.equal(typeof namesAndKeyIdsOf(bytes).subjectId, 'string');
    });
  });

  it('refuses an element with more members than any certificate has', () => {
    const withMembers = (count) => readElement(encode(tags.sequence, Buffer.alloc(2 * count)));
    assert.equal(withMembers(childLimit).children().length, childLimit);
    assert.throws(() => withMembers(childLimit + 1).children(), /is too long/);
  });
});

describe('our parsers', () => {
  it('cut any mutated file into blocks that are each bytes or a problem', () => {
    const { pem, der } = authority({ key: ecKey(), keyIds: false });
    const files = [
      Buffer.from(pem + pem),
      der,
      Buffer.from(der.toString('base64')),
      Buffer.from(pem, 'utf16le'),
    ];
    check(fc.oneof(...files.map(mutationsOf), fc.uint8Array().map(Buffer.from)), (file) => {
      for (const block of splitIntoBlocks(file))
        assert.ok(block.bytes?.length >= 0 !== Boolean(block.problem));
    });
  });

  it('hash the subject of, or pass over, any mutated certificate that OpenSSL reads', () => {
    check(mutationsOf(authority({ key: ecKey(), keyIds: false }).der), (der) => {
      if (parse(der)) assert.match(subjectHash(der) ?? 'not DER', /^([0-9a-f]{8}|not DER)$/);
    });
  });
});

describe('a damaged certificate file', () => {
  let roots, file;
  before(() => {
    roots = [authority({ key: ecKey() }), authority({ key: ecKey() })];
    file = temporaryFile('');
  });

  function assertClearResult(bytes) {
    fs.writeFileSync(file, bytes);
    const { certificates, problem } = read(file);
    if (certificates.length > 0 && !problem) return;
    assert.equal(problem.code, 'ERR_WIN_CA_STORE_BAD_FILE');
    assert.match(
      problem.message,
      /^SSL_CERT_FILE \(.*\) (cannot be used|was read in part): (it|block) /,
    );
    assert.ok(
      problem.message.length < 4000 && !/undefined|NaN/.test(problem.message),
      problem.message,
    );
  }

  it('gives certificates or a clear error, whichever bytes are changed', () => {
    const forms = Object.values({ ...wholeForms, ...singleForms });
    const files = forms.map((write) => mutationsOf(Buffer.from(write(...roots))));
    check(fc.oneof(...files), assertClearResult);
  });

  it('gives certificates or a clear error, whichever pieces it is joined from', () => {
    const [{ pem, der }] = roots;
    const texts = [
      pem,
      marked(roots[1], marks.rejectsServers),
      der.toString('base64'),
      'LS0tLS1CRUdJT',
    ];
    const markers = [
      'BEGIN CERTIFICATE',
      'END CERTIFICATE',
      'BEGIN TRUSTED CERTIFICATE',
      'BEGIN PKCS7',
    ];
    const binary = [
      '30',
      '3080',
      '30820000',
      '3084ffffffff',
      '020103',
      '0000000043455254',
      'feedfeed000000',
    ];
    const pieces = [
      der,
      ...[
        ...texts,
        ...markers.map((marker) => `-----${marker}-----`),
        ...'\n\r#="\\',
        '\\n',
        'a: ',
      ].map((text) => Buffer.from(text)),
      ...[...binary, marks.rejectsServers].map((hex) => Buffer.from(hex, 'hex')),
    ];
    const joined = fc.array(fc.constantFrom(...pieces), { maxLength: 8 });
    check(
      joined.map((parts) => Buffer.concat(parts)),
      assertClearResult,
    );
  });
});

describe('a certificate file of junk', () => {
  const junk = {
    'the bytes 30 82 00 00': Buffer.from('30820000', 'hex'),
    'END lines': '-----END CERTIFICATE-----\n',
    'tiny PEM blocks': '-----BEGIN CERTIFICATE-----\nMAA=\n-----END CERTIFICATE-----\n',
  };
  for (const [name, unit] of Object.entries(junk)) {
    it(`is given up after 5000 blocks if it repeats ${name} for 15 MiB`, () => {
      const { certificates, problem } = read(temporaryFile(Buffer.alloc(15 * mebibyte, unit)));
      assert.deepEqual([certificates, problem.code], [[], 'ERR_WIN_CA_STORE_BAD_FILE']);
      assert.match(
        problem.message,
        /cannot be used: reading stopped after 5000 unusable blocks; block 1 /,
      );
    });
  }

  it('is not split any further than it is read', () => {
    const file = Buffer.alloc(1000, '3003020109', 'hex');
    const blocks = splitIntoBlocks(file);
    assert.equal(blocks.next().value.bytes.length, 5);
    // The second block is still to be found, so it follows a change to its length.
    file[6] = 8;
    assert.equal(blocks.next().value.bytes.length, 10);
  });

  it('trusts nothing once it is given up, because the unread part could reject a certificate', () => {
    const root = authority({ key: ecKey() });
    const withJunk = (count) => read(temporaryFile(root.pem + junk['END lines'].repeat(count)));
    assert.equal(withJunk(4999).certificates.length, 1);
    assert.match(withJunk(4999).problem.message, /read in part: .* and 4989 more/);
    assert.deepEqual(withJunk(5000).certificates, []);
  });

  it('trusts a certificate for nothing if its trust settings list more than 256 purposes', () => {
    const root = authority({ key: ecKey() });
    const purposesWith = (count) => {
      const list = Buffer.from('06082b06010505070301'.repeat(count), 'hex');
      const settings = encode(tags.sequence, encode(tags.sequence, list)).toString('hex');
      return read(temporaryFile(marked(root, settings))).certificates[0].propertyPurposes;
    };
    assert.deepEqual([purposesWith(256).length, purposesWith(257).length], [256, 0]);
  });

  it('keeps a rejection in trust settings that are too long for the DER reader', () => {
    const root = authority({ key: ecKey() });
    const list = Buffer.from('06082b06010505070301'.repeat(childLimit + 1), 'hex');
    const bytes = Buffer.concat([root.der, encode(tags.sequence, encode(0xa0, list))]);
    for (const file of [bytes, toPem(bytes), root.pem + toPem(bytes, 'TRUSTED CERTIFICATE')]) {
      const { certificates } = read(temporaryFile(file));
      assert.deepEqual(
        certificates.map(({ propertyPurposes }) => propertyPurposes),
        [[]],
      );
    }
  });

  it('keeps a rejection whose length is padded with zeros, as BER allows', () => {
    const { der } = authority({ key: ecKey() });
    const rejectsAll = Buffer.from('300d' + 'a0850000000006' + '0604551d2500', 'hex');
    const { certificates } = read(temporaryFile(Buffer.concat([der, rejectsAll])));
    assert.deepEqual(certificates[0].propertyPurposes, []);
  });

  it('keeps the bans that were read before it was given up', () => {
    const intermediate = authority({ key: ecKey() }).intermediate({ key: ecKey() });
    const text = marked(intermediate, marks.rejectsServers) + junk['END lines'].repeat(5000);
    const { certificates, disallowedHashes, problem } = read(temporaryFile(text));
    assert.match(problem.message, /reading stopped/);
    assert.deepEqual([certificates, disallowedHashes?.[0]], [[], intermediate.thumbprint]);
  });

  it('is not one whose other blocks are revocation lists, or are commented out', () => {
    const root = authority({ key: ecKey() });
    const crl = toPem(Buffer.from('3000', 'hex'), 'X509 CRL');
    const commented = root.pem.replace(/^(?=.)/gm, '# ');
    for (const block of [crl, commented]) {
      const { certificates, problem } = read(temporaryFile(block.repeat(6000) + root.pem));
      assert.match(problem.message, /was read in part: .* and 5990 more/);
      assert.equal(certificates[0].thumbprint, root.thumbprint);
    }
  });
});

describeOffWindows('a system error', () => {
  const bareCode = /\bE[A-Z]{4,}\b/;

  it('in reading a certificate file is put into words', () => {
    const loop = path.join(temporaryFolder(), 'loop');
    fs.symlinkSync(loop, loop);
    const causes = [
      [path.join(temporaryFile(''), 'below'), /it does not exist/],
      [loop, /it cannot be read: too many symbolic links/],
      [path.join(temporaryFolder(), 'x'.repeat(300)), /it cannot be read: name too long/],
    ];
    for (const [file, cause] of causes) {
      assert.match(read(file).problem.message, cause);
      assert.doesNotMatch(read(file).problem.message, bareCode);
    }
  });
});

describe('a variable that holds PEM text instead of a path', () => {
  it('is named, and its text is not repeated', () => {
    const { pem, keyPem } = authority({ key: ecKey() });
    const { certificates, problem } = read(pem + keyPem);
    assert.deepEqual([certificates, problem.code], [[], 'ERR_WIN_CA_STORE_BAD_FILE']);
    assert.match(problem.message, /^SSL_CERT_FILE holds PEM text instead of a path/);
    assert.ok(!problem.message.includes(keyPem.split('\n')[1]));
  });
});
