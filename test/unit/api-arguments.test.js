const assert = require('node:assert/strict');
const store = require('../../lib/api');
const { authority } = require('../rig');

describe('a wrong argument', () => {
  const { pem } = authority();
  const rules = 'options.clientCertificates';
  const one = (fields) => ({ clientCertificates: [{ hosts: ['a.test'], issuer: 'A', ...fields }] });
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
    [() => store.install({ clientCertificates: {} }), 'TYPE', rules],
    [() => store.install({ clientCertificates: null }), 'TYPE', rules],
    [() => store.install({ clientCertificates: ['a.test'] }), 'TYPE', `${rules}[0]`],
    [() => store.install(one({ hosts: undefined })), 'TYPE', `${rules}[0].hosts`],
    [() => store.install(one({ hosts: 'a.test' })), 'TYPE', `${rules}[0].hosts`],
    [() => store.install(one({ hosts: [] })), 'VALUE', `${rules}[0].hosts`],
    [() => store.install(one({ subject: undefined })), 'TYPE', `${rules}[0].subject`],
    [() => store.install(one({ maxVersion: '1.2' })), 'VALUE', `${rules}[0].maxVersion`],
    [() => store.install({ clientCertificates: [{ hosts: ['a.test'] }] }), 'VALUE', `${rules}[0]`],
    [() => new store.Agent(one({ hosts: ['*'] })), 'VALUE', `${rules}[0].hosts[0]`],
    [() => store.connect(1, one({ host: 'a.test' })), 'VALUE', `${rules}[0].host`],
    [() => store.verify([pem], one()), 'VALUE', rules],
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

  const huge = `1${'.1'.repeat(5_000_000)}`;
  const withHugeText = {
    purpose: () => store.getCACertificates('system', { purpose: huge }),
    'a store': () => store.listCertificates({ stores: [huge] }),
    hostname: () => store.verify([pem], { hostname: huge }),
    "a rule's host": () => store.install(one({ hosts: [huge] })),
    "a rule's field": () => store.install(one({ [huge]: true })),
    "an option's name": () => store.install({ [huge]: true }),
  };
  for (const [what, call] of Object.entries(withHugeText)) {
    it(`of 10 MB as ${what} gets a coded error that does not repeat it`, () =>
      assert.rejects(
        async () => call(),
        ({ code, message }) => code === 'ERR_INVALID_ARG_VALUE' && message.length < 300,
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
