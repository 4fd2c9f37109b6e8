// What doctor says about a server that asks for a client certificate.
const assert = require('node:assert/strict');
const { authority, fillStores, publish, serveTls } = require('../rig');
const { doctor } = require('../rig/doctor');

const aboutClients = ({ notes }) => notes.filter((note) => /client certificate/.test(note));

describe('doctor and a server that asks for a client certificate', () => {
  const serveAsking = (chain, maxVersion, options) =>
    serveTls(chain, () => {}, { requestCert: true, maxVersion, ...options });

  function assertRequired(report, code, kind) {
    assert.deepEqual(
      [report.code, report.kind, report.finding, report.clientCertificate],
      [code, kind, 'client-certificate-required', 'required'],
      report.cause,
    );
    assert.match(report.cause, /^The server requires a client certificate/);
    assert.match(report.remedy, /which client certificate it expects/);
  }

  it('says that a TLS 1.2 server requires one @versions', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    assertRequired(await doctor(await serveAsking(root.issue(), 'TLSv1.2')), 1, 'handshake');
  });

  it('says that a TLS 1.3 server requires one, and that the server is trusted @versions', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const report = await doctor(await serveAsking(root.issue(), 'TLSv1.3'));
    assertRequired(report, 0, 'needs-package');
    assert.match(report.remedy, /require\('win-ca-store'\)/);
  });

  it('says so too if the server closes the connection while Windows fetches its issuer', async () => {
    const root = authority();
    const middle = root.intermediate({ name: 'Middle' });
    await fillStores({ root: [root] });
    const leaf = middle.issue({ aia: (await publish(middle.der, { delay: 300 })).url });
    const report = await doctor(await serveAsking(leaf, 'TLSv1.3'));
    assertRequired(report, 0, 'needs-package');
    assert.match(report.cause, /does not send its issuer "Middle"/);
  });

  it("names the server's untrusted root first, and the client certificate in a note", async () => {
    const root = authority();
    await fillStores({});
    const report = await doctor(await serveAsking([root.issue(), root], 'TLSv1.3'));
    assert.deepEqual(
      [report.code, report.finding, report.clientCertificate],
      [1, 'untrusted-root', 'required'],
    );
    assert.match(aboutClients(report)[0], /also requires a client certificate/);
  });

  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    it(`tells a request that is optional from no request, under ${maxVersion} @versions`, async () => {
      const root = authority();
      await fillStores({ root: [root] });
      const site = await serveAsking(root.issue(), maxVersion, { rejectUnauthorized: false });
      const optional = await doctor(site);
      assert.deepEqual(
        [optional.code, optional.finding, optional.clientCertificate, site.received],
        [0, 'needs-package', 'requested', 0],
      );
      assert.match(aboutClients(optional)[0], /completes the handshake without one/);

      const plain = await doctor(await serveTls(root.issue(), () => {}, { maxVersion }));
      assert.deepEqual(
        [plain.code, plain.clientCertificate, aboutClients(plain)],
        [0, undefined, []],
      );
    });
  }
});
