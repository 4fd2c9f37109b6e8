// An application: one line, and every TLS client trusts what Windows trusts.
// node request.js https://intranet.example
require('win-ca-store');
const https = require('node:https');

https
  .get(process.argv[2], (response) => console.log(response.resume().statusCode))
  .on('error', (error) => {
    console.error(error.code, error.message);
    process.exitCode = 1;
  });
