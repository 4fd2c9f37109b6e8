// A program that holds its own CA list, and keeps it up to date.
// node own-context.js https://intranet.example
const https = require('node:https');
const tls = require('node:tls');
const { getCACertificates, onChange } = require('win-ca-store/api');

const makeContext = () => tls.createSecureContext({ ca: getCACertificates() });
let secureContext = makeContext();
onChange(() => (secureContext = makeContext()));

https.get(process.argv[2], { secureContext }, (response) => {
  console.log(response.resume().statusCode);
});
