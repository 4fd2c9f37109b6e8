// getClientCertificate() in this system's Node.
const assert = require('node:assert/strict');
const { inNode } = require('../rig');

const errorsFor = (queries) =>
  inNode(async (queries) => {
    const { getClientCertificate } = await require('./import')('win-ca-store/api');
    // JSON cannot carry undefined.
    for (const query of queries) if (query?.thumbprint === 'unset') query.thumbprint = undefined;
    const results = await Promise.allSettled(queries.map((query) => getClientCertificate(query)));
    return results.map(({ reason }) => `${reason.code} ${reason.message}`);
  }, queries);

describe('getClientCertificate', () => {
  it('rejects a query that is malformed, or that would match any certificate', async () => {
    const rows = [
      [null, /TYPE "query" must be an object/],
      ['Jane', /TYPE "query" must be an object/],
      [{}, /VALUE "query" must be an object with a thumbprint, a subject, an issuer, a/],
      [{ location: 'localMachine' }, /VALUE "query" must be an object with/],
      [{ subject: '' }, /VALUE "query.subject"/],
      [{ issuer: ' ' }, /VALUE "query.issuer"/],
      [{ subject: 1 }, /TYPE "query.subject"/],
      [{ subject: 'Jane', thumbprint: 'unset' }, /TYPE "query.thumbprint".*undefined/],
      [{ subject: 'Jane', thumbprint: null }, /TYPE "query.thumbprint"/],
      [{ thumbprint: 'AB'.repeat(19) }, /VALUE "query.thumbprint" must be a SHA-1 or SHA-256/],
      [{ thumbprint: 'XY'.repeat(20) }, /VALUE "query.thumbprint"/],
      [{ issuer: 'Corp', subjetc: 'Jane' }, /VALUE "query.subjetc" must be left out/],
      [{ template: ' ' }, /VALUE "query.template"/],
      [{ template: 1 }, /TYPE "query.template"/],
      ...['', 'https://app.test', 'app.test:443', '*.app.test', 'a b', 'a%b'].map((hostname) => [
        { hostname },
        /VALUE "query.hostname" must be a host name/,
      ]),
      [{ subject: 'Jane', location: 'enterprise' }, /VALUE "query.location" must be one of/],
    ];
    const errors = await errorsFor(rows.map(([query]) => query));
    rows.forEach(([, pattern], index) => assert.match(errors[index], pattern));
  });

  it('says what to use on other systems', async function () {
    if (process.platform === 'win32') this.skip();
    const [error] = await errorsFor([{ subject: 'Jane' }]);
    assert.match(error, /^ERR_WIN_CA_STORE_UNSUPPORTED .*needs Windows.*`pfx`, from files/);
  });
});
