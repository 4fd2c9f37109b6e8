// Certificate files as people have them. Each form is made of two roots, and says which it holds.
const { authority, toPem } = require('./pki');

const crlf = (text) => text.replaceAll('\n', '\r\n');
const utf16 = (text) => Buffer.from(`\ufeff${crlf(text)}`, 'utf16le');
const base64 = ({ der }) => der.toString('base64');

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
  'DER files joined by copy /b': (a, b) => Buffer.concat([a.der, b.der, Buffer.of(0x1a)]),
};

const singleForms = {
  DER: (a) => a.der,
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
  'a block with trust settings': [(c) => toPem(c.der, 'TRUSTED CERTIFICATE'), /trust settings/],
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
  'half a DER file': [() => authority().der.subarray(0, 300), /is damaged/],
  'a file past 16 MiB': [
    () => authority().pem.padEnd(16 * 1024 * 1024 + 1, '\n'),
    /larger than 16 MiB/,
  ],
};

module.exports = { brokenBlocks, singleForms, unusableFiles, wholeForms };
