// Keys in Wine's store, against this system's OpenSSL as the server and as the client.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { runWindowsNode } = require('../../scripts/lib/windows-node');
const { authority, run, start, temporaryFile } = require('../rig');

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
    const code = await runWindowsNode(['test/rig/each-key.js'], {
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

describe('getServerCertificate', () => {
  it('serves `openssl s_client` with each kind of key, from Wine', async function () {
    if (process.platform !== 'linux') this.skip();
    this.timeout(180_000);
    const { name, keyPem, keyId, pem } = authority();
    let output = '';
    let ended;
    const ports = await new Promise((resolve, reject) => {
      ended = runWindowsNode(['test/rig/each-key.js'], {
        env: { INPUT: JSON.stringify({ root: { name, keyPem, keyId, pem } }) },
        print(chunk) {
          const line = /^\[.*\]/m.exec((output += chunk));
          if (line) resolve(JSON.parse(line[0]));
        },
      });
      ended.then(() => reject(new Error(output)), reject);
    });
    const summaries = [];
    for (const port of ports) {
      const { stdout, stderr } = await run('openssl', [
        ...['s_client', '-ign_eof', '-connect', `127.0.0.1:${port}`, '-CAfile', temporaryFile(pem)],
        ...['-verify_return_error', '-verify_hostname', 'app.corp.test'],
      ]);
      const facts = [
        /hello from (.*)/,
        /New, (TLSv1..)/,
        /Peer signature type: (.*)/,
        /Verification: (.*)/,
      ];
      summaries.push(facts.map((fact) => fact.exec(stdout)?.[1] ?? stdout + stderr).join(', '));
    }
    [
      /^legacy, TLSv1.2, (RSA|rsa_pkcs1\w+), OK$/,
      /^RSA, TLSv1.3, rsa.pss\w*, OK$/i,
      /^P-256, TLSv1.3, ecdsa\w*, OK$/i,
      /^P-384, TLSv1.3, ecdsa\w*, OK$/i,
    ].forEach((pattern, index) => assert.match(summaries[index], pattern));
    assert.equal(await ended, 0, output);
  });
});
