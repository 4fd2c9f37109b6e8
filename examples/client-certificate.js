// Logs in to a server with a certificate from your My store.
//   node client-certificate.js https://intranet.example.com "part of your name"
const https = require('node:https');
const { text } = require('node:stream/consumers');
const { getClientCertificate } = require('win-ca-store');

const [url, subject] = process.argv.slice(2);

function fail(error) {
  console.error(error.message);
  process.exitCode = 1;
}

async function main() {
  const certificate = await getClientCertificate({ subject });
  https
    .get(url, certificate, async (response) => {
      console.log(response.statusCode, await text(response));
    })
    .on('error', fail);
}

main().catch(fail);
