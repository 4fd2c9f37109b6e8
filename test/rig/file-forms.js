// Certificate files as people have them. Each form is made of two roots, and says which it holds.
const { authority, toPem } = require('./pki');

const crlf = (text) => text.replaceAll('\n', '\r\n');
const utf16 = (text) => Buffer.from(`\ufeff${crlf(text)}`, 'utf16le');
const base64 = ({ der }) => der.toString('base64');
const encoded = (contents) => Buffer.from(contents).toString('base64');
const wrapped = (text, width) => text.replace(new RegExp(`.{${width}}`, 'g'), '$&\n');
/** As PHP and .NET write it. */
const escapedJson = (text) =>
  JSON.stringify(text).replaceAll('/', '\\/').replaceAll('+', '\\u002B').replaceAll('=', '\\u003d');

/** OpenSSL's TRUSTED CERTIFICATE, from the hex of its marks. */
const marked = ({ der }, marks) =>
  toPem(Buffer.concat([der, Buffer.from(marks, 'hex')]), 'TRUSTED CERTIFICATE');
const marks = {
  trustsServers: '300c300a06082b06010505070301',
  rejectsServers: '300ca00a06082b06010505070301',
};

const wholeForms = {
  PEM: (a, b) => a.pem + b.pem,
  'CRLF and a byte-order mark': (a, b) => `\ufeff${crlf(a.pem)}\ufeff${crlf(b.pem)}`,
  'CR alone': (a, b) => (a.pem + b.pem).replaceAll('\n', '\r'),
  'UTF-16': (a, b) => utf16(a.pem + b.pem),
  'UTF-16, big-endian, with no mark': (a, b) => Buffer.from(a.pem + b.pem, 'utf16le').swap16(),
  'UTF-16 appended to ASCII': (a, b) => Buffer.concat([Buffer.from(a.pem), utf16(b.pem)]),
  'text around the blocks': (a, b) =>
    `0 s:CN=Société 日本\n${a.pem}# the next ---\n${b.pem}Regards`,
  'text that starts like DER': (a, b) => `0é\n${a.pem}${b.pem}`,
  'blocks with no line between them': (a, b) => a.pem.trim() + b.pem.trim(),
  'indented blocks': (a, b) => (a.pem + b.pem).replace(/^/gm, ' \t\u00a0'),
  'blocks on one line': (a, b) => (a.pem + b.pem).replaceAll('\n', ' '),
  'blocks from a JSON string': (a, b) => JSON.stringify(a.pem + b.pem),
  'JSON with more escapes': (a, b) => `{"ca": ${escapedJson(crlf(a.pem + b.pem))}}`,
  'JSON inside JSON': (a, b) => JSON.stringify(escapedJson(a.pem + b.pem)),
  'a JSON string with comments, less its quotes': (a, b) =>
    JSON.stringify(`# One\n${a.pem}# Two\n${b.pem}`).slice(1, -1),
  'PEM in Base64': (a, b) => encoded(a.pem + b.pem),
  'PEM in Base64, in lines': (a, b) => wrapped(encoded(`# Ours\n${a.pem}${b.pem}`), 76),
  'PEM in Base64 twice': (a, b) => encoded(encoded(a.pem + b.pem)),
  'PEM in UTF-16 in Base64': (a, b) => utf16(encoded(utf16(a.pem + b.pem))),
  'PEM in Base64, file by file': (a, b) =>
    [a, b].map(({ pem }) => `${encoded(pem.padEnd(3001))}\n`).join(''),
  "a Kubernetes secret's line": (a, b) => `  ca.crt: ${encoded(a.pem + b.pem)}\n`,
  "a JSON secret's line": (a, b) => `"ca.crt": ${escapedJson(encoded(a.pem + b.pem))},`,
  "a .env file's line": (a, b) => `CA_CERT='${encoded(a.pem + b.pem)}'\n`,
  'TRUSTED CERTIFICATE blocks': (a, b) => marked(a, marks.trustsServers) + marked(b, ''),
  'DER files joined by copy /b': (a, b) => Buffer.concat([a.der, b.der, Buffer.of(0x1a)]),
};

const singleForms = {
  DER: (a) => a.der,
  'PEM of a DER file that ended in a line break': (a) =>
    toPem(Buffer.concat([a.der, Buffer.from('\r\n')])),
  'bare Base64': (a) => base64(a),
  'bare Base64 in lines, in UTF-16': (a) => utf16(base64(a).replace(/.{64}/g, '$&\n')),
};

/** Something broken between two good blocks, and what the warning says of it. */
const brokenBlocks = {
  'a block with a stray character': [(c) => c.pem.replace('MII', 'M?II'), /is not valid Base64/],
  'a block that lost a line': [
    (c) => c.pem.replace(/\n.{64}\n(?=.{64}\n.{64})/, '\n'),
    /is not a certificate, or is damaged/,
  ],
  'a block with no end': [(c) => c.pem.replace(/-----END.*/, ''), /has no END line/],
  'a block with no start': [(c) => c.pem.replace(/-----BEGIN.*/, ''), /has no BEGIN line/],
  'a block that is commented out': [(c) => `# ${c.pem}`, /is commented out/],
  'a private key': [(c) => c.keyPem, /is a private key/],
  'a revocation list': [(c) => toPem(c.revocationList(), 'X509 CRL'), /is a X509 CRL/],
  'trust settings that are cut short': [
    (c) => marked(c, marks.rejectsServers.slice(0, -2)),
    /has damaged trust settings/,
  ],
  'trust settings of an unknown kind': [
    (c) => marked(c, marks.rejectsServers.replace('a0', 'a2')),
    /has damaged trust settings/,
  ],
};

const unusableFiles = {
  'an empty file': [() => '', /it is empty/],
  'a web page': [() => '<html>Sign in</html>', /holds no certificate/],
  'a private key': [() => authority().keyPem, /is a private key/],
  'a private key in DER': [
    () => authority().key.export({ type: 'pkcs8', format: 'der' }),
    /is a private key/,
  ],
  'an encrypted private key in DER': [
    () =>
      authority().key.export({
        type: 'pkcs8',
        format: 'der',
        cipher: 'aes-128-cbc',
        passphrase: 'x',
      }),
    /is a private key/,
  ],
  'a private key in Base64': [() => encoded(authority().keyPem), /is a private key/],
  'a whole Kubernetes manifest': [
    () => `kind: Secret\ndata:\n  ca.crt: ${encoded(authority().pem)}\n`,
    /Base64-encoded PEM among other text; save the one value/,
  ],
  'two blocks on a line that is commented out': [
    () => `# CA=${JSON.stringify(authority().pem + authority().pem)}`,
    /block 1 .* is commented out; block 2 .* is commented out/,
  ],
  'half a DER file': [() => authority().der.subarray(0, 300), /is damaged/],
  'a file past 16 MiB': [
    () => authority().pem.padEnd(16 * 1024 * 1024 + 1, '\n'),
    /larger than 16 MiB/,
  ],
};

module.exports = { brokenBlocks, marked, marks, singleForms, unusableFiles, wholeForms };
