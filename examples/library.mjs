// A library: Windows' trust for its own requests, and no change to the rest of the program.
// node library.mjs https://intranet.example
import https from 'node:https';
import { Agent } from 'win-ca-store/api';

https.get(process.argv[2], { agent: new Agent() }, (response) => {
  console.log(response.resume().statusCode);
});
