// Loopback servers. They live in the test's process, which never loads the package.
const { once } = require('node:events');
const http = require('node:http');
const http2 = require('node:http2');
const net = require('node:net');
const tls = require('node:tls');
const { unique } = require('./pki');

const running = new Set();

async function listen(server) {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
  });
  running.add(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }), 'listening');
  return server.address().port;
}

function closeServers() {
  for (const close of running) close();
  running.clear();
}

/** `chain` is the server's certificate, or a list of all that it sends. */
function identity(chain) {
  const certificates = [chain].flat();
  const cert = certificates.map(({ pem }) => pem).join('');
  return { cert, key: certificates[0].keyPem, ciphers: `${tls.DEFAULT_CIPHERS}:@SECLEVEL=0` };
}

/** HTTPS and HTTP/2. Answers "hello", or the name of the client's certificate. */
async function serve(chain, { handler, ...options } = {}) {
  const site = { requests: 0, handshakes: 0 };
  const server = http2.createSecureServer({ ...identity(chain), allowHTTP1: true, ...options });
  // From Node 24, it would close an idle HTTP/1 connection after five seconds, just as a client reuses it.
  server.keepAliveTimeout = 0;
  server.on('secureConnection', () => site.handshakes++).on('sessionError', () => {});
  server.on('request', (request, response) => {
    site.requests++;
    if (handler) handler(request, response);
    else response.end(request.socket.getPeerCertificate()?.subject?.CN ?? 'hello');
  });
  site.port = await listen(server);
  return Object.defineProperty(site, 'server', { value: server });
}

/** Plain TLS. Counts the bytes that it is sent. */
async function serveTls(chain, onSocket, options) {
  const site = { received: 0 };
  const server = tls.createServer(
    { ...identity(chain), allowHalfOpen: true, ...options },
    (socket) => {
      socket.on('error', () => {});
      onSocket(socket);
      socket.on('data', (chunk) => (site.received += chunk.length));
    },
  );
  site.port = await listen(server);
  return site;
}

/**
 * Serves `body` over HTTP, for an AIA or CRL URL. The URL is new each time, because Windows caches
 * by URL. With `null` as the body it answers 404, and with no body it never answers.
 */
async function publish(body, { delay = 0 } = {}) {
  const resource = { hits: 0, body };
  const server = http.createServer((request, response) => {
    resource.hits++;
    if (resource.body === null) response.writeHead(404).end();
    else if (resource.body) setTimeout(() => response.end(resource.body), delay);
  });
  resource.url = `http://127.0.0.1:${await listen(server)}/${unique()}`;
  return resource;
}

/** The name in the certificate that the client has presented. */
const clientOf = (socket) => socket.getPeerCertificate()?.subject?.CN ?? 'nobody';

/** Makes a server ask for a client certificate, and take any or none. */
const asking = { requestCert: true, rejectUnauthorized: false };

/** A CONNECT proxy to loopback ports. With a `chain`, it asks each of its `clients` for a certificate. */
async function serveProxy({ chain, credentials } = {}) {
  const proxy = { tunnels: [], clients: [] };
  const server = chain
    ? require('node:https').createServer({ ...identity(chain), ...asking })
    : http.createServer();
  server.on('secureConnection', (socket) => proxy.clients.push(clientOf(socket)));
  server.on('request', (request, response) => response.writeHead(405).end());
  server.on('connect', (request, client) => {
    const wanted = credentials && `Basic ${Buffer.from(credentials).toString('base64')}`;
    if (wanted && request.headers['proxy-authorization'] !== wanted) {
      return client.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    }
    proxy.tunnels.push(request.url);
    const target = net.connect(request.url.split(':').at(-1), '127.0.0.1', () => {
      client.write('HTTP/1.1 200 OK\r\n\r\n');
      client.pipe(target).pipe(client);
    });
    target.on('error', () => client.destroy());
    client.on('error', () => {}).on('close', () => target.destroy());
  });
  proxy.port = await listen(server);
  return proxy;
}

/**
 * Puts a server a round trip of this many milliseconds away. Every byte takes half of it, each way,
 * and connecting takes no time. Returns the port to connect to instead.
 */
function delayed(port, roundTrip) {
  const relay = (from, to) => {
    from.on('data', (chunk) => setTimeout(() => to.write(chunk), roundTrip / 2));
    from.on('close', () => setTimeout(() => to.end(), roundTrip / 2)).on('error', () => {});
  };
  return listen(
    net.createServer({ noDelay: true }, (client) => {
      const server = net.connect({ port, host: '127.0.0.1', noDelay: true });
      relay(client, server);
      relay(server, client);
    }),
  );
}

module.exports = {
  asking,
  clientOf,
  closeServers,
  delayed,
  identity,
  listen,
  publish,
  serve,
  serveProxy,
  serveTls,
};
