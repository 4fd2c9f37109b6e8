// As much of a PostgreSQL server as a driver needs to connect over TLS and run one simple query.
const net = require('node:net');
const tls = require('node:tls');
const { identity, listen } = require('./servers');

const sslRequest = Buffer.from('0000000804d2162f', 'hex');

function message(type, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const header = Buffer.alloc(5, type);
  header.writeUInt32BE(body.length + 4, 1);
  return Buffer.concat([header, body]);
}

const readyForQuery = message('Z', 'I');
const loggedIn = Buffer.concat([message('R', [0, 0, 0, 0]), readyForQuery]);
const oneRow = Buffer.concat([
  // One column. The 18 zero bytes leave its type unspecified, which drivers read as text.
  message('T', [0, 1], 'greeting\0', Buffer.alloc(18)),
  message('D', [0, 1], [0, 0, 0, 5], 'hello'),
  message('C', 'SELECT 1\0'),
  readyForQuery,
]);

/**
 * Lets anyone log in whom `options` admit, and answers every query with the row `{ greeting: 'hello' }`. `requests`
 * counts the start-up messages, which are the first bytes that a client sends over TLS.
 */
async function servePostgres(chain, options) {
  const site = { requests: 0 };
  const secureServer = tls.createServer({ ...identity(chain), ...options }, (socket) => {
    socket.on('error', () => {});
    // A client waits for each answer, so each chunk is one message.
    socket.once('data', () => {
      site.requests++;
      socket.write(loggedIn);
      socket.on('data', (chunk) => {
        const isQuery = chunk.toString('latin1').startsWith('Q');
        if (isQuery) socket.write(oneRow);
        else socket.end();
      });
    });
  });
  const server = net.createServer((socket) => {
    socket.once('data', (chunk) => {
      if (!chunk.equals(sslRequest)) return void socket.destroy();
      socket.write('S');
      secureServer.emit('connection', socket);
    });
  });
  site.port = await listen(server);
  return site;
}

module.exports = { servePostgres };
