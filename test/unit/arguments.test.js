const assert = require('node:assert/strict');
const store = require('win-ca-store/api');
const { proxyValueFor } = require('../../lib/cli/doctor/target/proxy-variables');
const { parseTarget } = require('../../lib/cli/doctor/target');
const { authority } = require('../rig');

describe('a wrong argument', () => {
  const { pem } = authority();
  const table = [
    [() => store.getCACertificates('bundled'), 'VALUE', 'source'],
    [() => store.getCACertificates({ purpose: 'serverAuth' }), 'TYPE', 'source'],
    [() => store.getCACertificates('system', null), 'TYPE', 'options'],
    [() => store.getCACertificates('system', { purpose: 'server' }), 'VALUE', 'options.purpose'],
    [() => store.getCACertificates('system', { purpose: 1 }), 'TYPE', 'options.purpose'],
    [() => store.listCertificates({ stores: 'Root' }), 'TYPE', 'options.stores'],
    [() => store.listCertificates({ stores: ['Root', ''] }), 'VALUE', 'options.stores[1]'],
    [() => store.listCertificates({ stores: ['Root\0x'] }), 'VALUE', 'options.stores[0]'],
    [() => store.listCertificates({ stores: ['\\\\host\\Root'] }), 'VALUE', 'options.stores[0]'],
    [() => store.listCertificates({ locations: ['user'] }), 'VALUE', 'options.locations[0]'],
    [() => store.onChange(), 'TYPE', 'listener'],
    [() => store.install({ network: 'no' }), 'TYPE', 'options.network'],
    [() => store.install({ revocation: true }), 'TYPE', 'options.revocation'],
    [() => store.install({ revokation: 'strict' }), 'VALUE', 'options.revokation'],
    [() => store.install({ timeout: NaN }), 'VALUE', 'options.timeout'],
    [() => store.install({ timeout: 2 ** 31 }), 'VALUE', 'options.timeout'],
    [() => store.verify(pem), 'TYPE', 'chain'],
    [() => store.verify([]), 'VALUE', 'chain'],
    [() => store.verify([pem, 7]), 'TYPE', 'chain[1]'],
    [() => store.verify(['hello']), 'VALUE', 'chain[0]'],
    [() => store.verify([Buffer.of(0x30, 1, 2)]), 'VALUE', 'chain[0]'],
    [() => store.verify([pem], { hostname: '' }), 'VALUE', 'options.hostname'],
    [() => store.verify([pem], { signal: {} }), 'TYPE', 'options.signal'],
    [() => new store.Agent({ revocation: 'on' }), 'VALUE', 'options.revocation'],
    [() => store.connect({ port: 1, verdictTimeout: 0 }), 'VALUE', 'options.verdictTimeout'],
  ];
  for (const [call, kind, name] of table) {
    it(`${String(call).replace(/^.*?store\./, '')} names ${name}`, () =>
      assert.rejects(
        async () => call(),
        (error) =>
          error instanceof TypeError &&
          error.code === `ERR_INVALID_ARG_${kind}` &&
          error.message.startsWith(`"${name}"`),
      ));
  }

  it('verify() refuses a chain past 64 certificates or 256 KiB', async () => {
    for (const chain of [
      Array(65).fill(pem),
      [pem.repeat(65)],
      [Buffer.alloc(256 * 1024 + 1, 0x30)],
    ]) {
      await assert.rejects(store.verify(chain), { code: 'ERR_WIN_CA_STORE_CHAIN_TOO_LARGE' });
    }
  });
});

describe("doctor's route", () => {
  const targets = {
    'a.test': ['a.test', 443],
    'A.test:8443': ['a.test', 8443],
    'https://user:pw@a.test/path?x': ['a.test', 443],
    'ldaps://a.test:636': ['a.test', 636],
    '[::1]:8443': ['::1', 8443],
    '::1': ['::1', 443],
    'bücher.test': ['xn--bcher-kva.test', 443],
  };
  for (const [text, [host, port]] of Object.entries(targets)) {
    it(`reads ${text}`, () => {
      const target = parseTarget(text);
      assert.deepEqual([target.host, target.port], [host, port]);
    });
  }

  const exemptions = [
    ['a.corp.test', '*', true],
    ['a.corp.test', 'x.test, .corp.test', true],
    ['a.corp.test', '*.CORP.test', true],
    ['a.corp.test', 'corp.test:443', true],
    ['a.corp.test', 'corp.test:80', false],
    ['notcorp.test', 'corp.test', false],
    ['127.0.0.9', '127.0.0.0/24', true],
    ['127.0.1.9', '127.0.0.0/24', false],
    ['::1', '[::1]:443', true],
    ['::1', '::1', true],
  ];
  for (const [host, NO_PROXY, exempt] of exemptions) {
    it(`${exempt ? 'exempts' : 'proxies'} ${host} under NO_PROXY=${NO_PROXY}`, () => {
      assert.equal(
        proxyValueFor({ host, port: 443 }, { HTTPS_PROXY: 'p.test:3128', NO_PROXY }),
        exempt ? '' : 'p.test:3128',
      );
    });
  }
});
