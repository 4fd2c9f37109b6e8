// One process under measurement. It prints a line at its first response, and then its figures.
const https = require('node:https');

const [setup = '', port = '', nearPort = '', further = '0'] = process.argv.slice(2);

// The longest gap between two turns of the event loop. It starts before the subject is loaded, so
// that one which reads the stores as it loads is measured too.
let lastTurn = performance.now();
let stall = 0;
function noteTurn() {
  stall = Math.max(stall, performance.now() - lastTurn);
  lastTurn = performance.now();
}
const turns = setInterval(noteTurn, 1);

new Function('require', setup)(require);

/**
 * A full handshake each time: the agent keeps no socket and no session.
 * @param {string} port
 * @returns {Promise<void>}
 */
function request(port) {
  return new Promise((resolve, reject) => {
    const options = { host: '127.0.0.1', port, headers: { connection: 'close' } };
    https.get(options, (response) => response.resume().on('end', resolve)).on('error', reject);
  });
}

/** The flag is set late, because a V8 flag at start-up makes Node ignore its own code cache. */
function collectGarbage() {
  require('node:v8').setFlagsFromString('--expose-gc');
  require('node:vm').runInNewContext('gc()');
}

async function measure() {
  Object.assign(https.globalAgent, { maxCachedSessions: 0 });
  if (port) await request(port);
  const inProcess = performance.now();
  noteTurn();
  clearInterval(turns);
  console.log('first');
  collectGarbage();
  const megabytes = process.memoryUsage.rss() / 2 ** 20;
  const times = [];
  for (let i = 0; i < Number(further); i++) {
    const started = performance.now();
    // This port has no delay, because a delay would hide what a handshake costs.
    await request(nearPort);
    times.push(performance.now() - started);
  }
  const handshake = times.sort((a, b) => a - b)[times.length >> 1];
  console.log(JSON.stringify({ inProcess, stall, megabytes, handshake }));
}

void measure();
