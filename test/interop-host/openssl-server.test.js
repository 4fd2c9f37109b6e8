// getClientCertificate() from Wine, against this system's OpenSSL.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { runWindowsNode } = require('../../scripts/lib/windows-node');
const { authority, start, temporaryFile } = require('../rig');

describe('getClientCertificate', () => {
  it('logs in to `openssl s_server` with each kind of key, from Wine', async function () {
    if (process.platform !== 'linux') this.skip();
    this.timeout(180_000);
    const root = authority();
    const server = root.issue();
    const { child } = start('openssl', [
      ...['s_server', '-www', '-accept', '127.0.0.1:0', '-Verify', '2', '-verify_return_error'],
      ...['-cert', temporaryFile(server.pem + server.keyPem), '-CAfile', temporaryFile(root.pem)],
    ]);
    let port;
    while (!port) port = /ACCEPT .*:(\d+)/.exec(await once(child.stdout, 'data'))?.[1];

    const { name, keyPem, keyId, pem } = root;
    let output = '';
    const code = await runWindowsNode(['test/rig/log-in-with-each-key.js'], {
      env: { INPUT: JSON.stringify({ port, root: { name, keyPem, keyId, pem } }) },
      print: (chunk) => (output += chunk),
    });
    assert.equal(code, 0, output);
    // The server's page describes the connection and the client's certificate.
    const facts = [/Subject: CN ?= ?(.*)/, /Protocol *: (.*)/, /Peer signature type: (.*)/];
    const summarise = (page) => facts.map((fact) => fact.exec(page)?.[1] ?? page).join(', ');
    const summaries = Object.values(JSON.parse(/^{.*/m.exec(output)[0])).map(summarise);
    // Newer versions of OpenSSL give the scheme's full name, such as rsa_pss_rsae_sha256.
    [
      /^User legacy, TLSv1.2, (RSA|rsa_pkcs1\w+)$/,
      /^User RSA, TLSv1.3, rsa.pss/i,
      /^User P-256, TLSv1.3, ecdsa/i,
      /^User P-384, TLSv1.3, ecdsa/i,
    ].forEach((pattern, index) => assert.match(summaries[index], pattern));
  });
});
