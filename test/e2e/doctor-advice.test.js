// doctor's advice must do no harm if it is followed, and must name the real source of trust.
const assert = require('node:assert/strict');
const { AsnConvert } = require('@peculiar/asn1-schema');
const x509 = require('@peculiar/asn1-x509');
const asn1 = require('asn1js');
const { authority, fillStores, selfSigned, serve, temporaryFile } = require('../rig');
const { doctor } = require('../rig/doctor');
const { marked, marks } = require('../rig/file-forms');

describe("doctor's advice", () => {
  /** Each gives the stores, and what the server sends if that is more than a leaf under the root. */
  const bans = {
    'only in Disallowed': (root) => ({ disallowed: [root] }),
    'in Disallowed, above an intermediate that is sent': (root, middle) => ({
      disallowed: [root],
      sends: [middle.issue(), middle],
    }),
    'in Disallowed, above an intermediate in Root': (root, middle) => ({
      disallowed: [root],
      root: [middle],
      sends: middle.issue(),
    }),
    'in Disallowed, while Root has another of its name': (root) => ({
      disallowed: [root],
      root: [authority({ name: root.name })],
    }),
    "in CA and on Microsoft's disallowed list": (root) => ({
      ca: [root],
      disallowedList: [root.keyHash],
    }),
  };
  for (const [setting, arrange] of Object.entries(bans)) {
    it(`is not to install a root that is ${setting}`, async () => {
      const root = authority({ name: 'Banned' });
      const { sends = root.issue(), ...stores } = arrange(root, root.intermediate());
      await fillStores(stores);
      const { code, kind, finding, cause, output } = await doctor(await serve(sends));
      assert.deepEqual([code, kind, finding], [1, 'disallowed', 'disallowed'], cause);
      assert.match(cause, /^"Banned" is disallowed/);
      assert.doesNotMatch(output, /\b(install|import)/i);
    });
  }

  it('does not blame a disallowed cross-certificate where the root itself would do', async () => {
    const root = authority();
    await fillStores({
      disallowed: [authority().intermediate(root.nameAndKey)],
      userPeople: [root],
    });
    assert.equal((await doctor(await serve(root.issue()))).finding, 'root-in-other-store');
  });

  for (const keyIds of [true, false]) {
    it(`is to trust a second self-signed localhost ${keyIds ? 'with' : 'without'} key identifiers, and to keep the first`, async () => {
      const [first, second] = [1, 2].map(() => selfSigned({ name: 'localhost', keyIds }));
      await fillStores({ root: [first] });
      const sites = [await serve(first), await serve(second)];
      const { code, kind, finding, cause, remedy } = await doctor(sites[1]);
      assert.deepEqual([code, kind, finding], [1, 'untrusted-root', 'self-signed'], cause);
      assert.match(cause, new RegExp(`${first.thumbprint}\\) is a different one`));
      assert.match(remedy, /have it installed in Trusted Root Certification Authorities\.$/);
      assert.doesNotMatch(cause + remedy, /remove|delete|replace/i);

      await fillStores({ root: [first, second] });
      assert.deepEqual([(await doctor(sites[0])).code, (await doctor(sites[1])).code], [0, 0]);
    });
  }

  const encoded = (oid, value) => ({ oid, value: Buffer.from(AsnConvert.serialize(value)) });

  const otherIdentifiers = {
    key: () => ({ keyIdentifier: new x509.KeyIdentifier(Buffer.alloc(20, 1)) }),
    'serial number': (root) => ({
      authorityCertIssuer: [new x509.GeneralName({ directoryName: root.subject })],
      authorityCertSerialNumber: Uint8Array.of(7).buffer,
    }),
  };
  for (const [what, identifierOf] of Object.entries(otherIdentifiers)) {
    it(`names an authority key identifier that has another ${what} than the signer's`, async () => {
      const root = authority({ name: 'Signer' });
      await fillStores({ root: [root] });
      const identifier = new x509.AuthorityKeyIdentifier(identifierOf(root));
      const extensions = [encoded(x509.id_ce_authorityKeyIdentifier, identifier)];
      const leaf = root.issue({ name: 'Site', keyIds: false, extensions });
      for (const chain of [leaf, [leaf, root]]) {
        const { code, finding, cause } = await doctor(await serve(chain));
        assert.deepEqual([code, finding], [1, 'key-identifier-mismatch'], cause);
        assert.match(cause, /^"Signer" signed "Site", but the authority key identifier/);
      }
    });
  }

  it('tells a name constraint that OpenSSL cannot evaluate from one that is broken @versions', async () => {
    const principal = (name) => {
      const value = new asn1.Utf8String({ value: name }).toBER();
      return new x509.GeneralName({
        otherName: new x509.OtherName({ typeId: '1.3.6.1.4.1.311.20.2.3', value }),
      });
    };
    const permittedSubtrees = new x509.GeneralSubtrees([
      new x509.GeneralSubtree({ base: principal('@example.test') }),
    ]);
    const names = [new x509.GeneralName({ iPAddress: '127.0.0.1' }), principal('web@example.test')];
    const root = authority();
    const middle = root.intermediate({
      extensions: [
        encoded(x509.id_ce_nameConstraints, new x509.NameConstraints({ permittedSubtrees })),
      ],
    });
    const conforming = middle.issue({
      hosts: undefined,
      extensions: [encoded(x509.id_ce_subjectAltName, new x509.SubjectAlternativeName(names))],
    });
    await fillStores({ root: [root] });
    const { code, kind, finding, cause } = await doctor(await serve([conforming, middle]));
    assert.deepEqual([code, kind, finding], [1, 'rejected', 'unsupported-constraint'], cause);
    assert.match(cause, /OpenSSL cannot evaluate/);
    assert.doesNotMatch(cause, /breaks/);
    // The remedy is a certificate without such a name.
    assert.equal((await doctor(await serve([middle.issue(), middle]))).code, 0);

    const narrow = root.intermediate({ permitted: 'corp.test' });
    assert.match(
      (await doctor(await serve([narrow.issue(), narrow]))).cause,
      /breaks a constraint/,
    );
  });

  it('warns before a self-signed server certificate that is also a CA is trusted', async () => {
    await fillStores({});
    const site = await serve(selfSigned({ isCA: true, usage: undefined }));
    assert.match((await doctor(site)).remedy, /marked as a CA, so whoever has its key/);
  });

  for (const variable of ['SSL_CERT_FILE', 'WIN_CA_STORE_FILE']) {
    it(`says when the trust comes from ${variable} and not from the system`, async () => {
      const root = authority();
      const middle = root.intermediate();
      await fillStores({});
      const env = { [variable]: temporaryFile(root.pem + middle.pem) };
      for (const chain of [[root.issue(), root], middle.issue()]) {
        const { code, kind, cause, sent, built, output } = await doctor(await serve(chain), env);
        assert.deepEqual([code, kind], [0, 'needs-package']);
        assert.match(
          cause,
          new RegExp(`from the file that ${variable} names, not from the system`),
        );
        assert.doesNotMatch(output, /The system (trusts|supplies)|download by Windows|warning/);
        for (const { sources } of [...sent, ...built].filter(({ pem }) => pem === root.pem))
          assert.ok(sources.includes(`${variable} (currentUser)`), sources.join());
      }
    });
  }

  it('credits the system where Root has the same root as SSL_CERT_FILE', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const env = { SSL_CERT_FILE: temporaryFile(root.pem) };
    assert.match((await doctor(await serve(root.issue()), env)).cause, /^The system trusts/);
  });

  it('points at SSL_CERT_FILE, not at Windows, where that file rejects the root', async () => {
    const root = authority();
    await fillStores({});
    const env = { SSL_CERT_FILE: temporaryFile(marked(root, marks.rejectsServers)) };
    const { finding, remedy } = await doctor(await serve(root.issue()), env);
    assert.equal(finding, 'purpose-switched-off');
    assert.match(remedy, /the file that SSL_CERT_FILE names/);
  });
});
