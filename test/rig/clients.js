// The ways in which programs make a TLS connection. Each resolves to the server's answer.
const { once } = require('node:events');
const { text } = require('node:stream/consumers');

const host = '127.0.0.1';

function get(port, options, https = require('node:https')) {
  return new Promise((resolve, reject) => {
    https
      .get({ host, port, headers: { connection: 'close' }, ...options }, (response) =>
        resolve(text(response)),
      )
      .on('error', reject);
  });
}

/** Writes before the handshake has ended, as many programs do. */
async function overSocket(socket) {
  socket.write('GET / HTTP/1.0\r\n\r\n');
  return (await text(socket)).split('\r\n\r\n')[1];
}

async function overHttp2(session) {
  // No such event exists. once() is used because it rejects when the session emits 'error'.
  const failed = once(session, 'never');
  const stream = session.request({ ':path': '/' }).on('error', () => {});
  try {
    return await Promise.race([failed, text(stream).catch(() => failed)]);
  } finally {
    session.destroy();
  }
}

/** A socket to the host and port of `url`, through the CONNECT proxy at the URL `proxy`. */
async function tunnelThrough(proxy, url) {
  const { request } = require(proxy.startsWith('https:') ? 'node:https' : 'node:http');
  const options = { method: 'CONNECT', path: new URL(url).host, agent: false };
  return (await once(request(proxy, options).end(), 'connect'))[1];
}

/** A proxy in this process, so that a test needs no more than the server's port. */
async function tunnel(port) {
  const { connect } = require('node:net');
  const http = require('node:http');
  const proxy = http.createServer().on('connect', (request, client) => {
    proxy.close();
    const target = connect(port, host, () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
    require('node:stream').pipeline(client, target, client, () => {});
  });
  await once(proxy.listen(0, host), 'listening');
  return tunnelThrough(`http://${host}:${proxy.address().port}`, `https://${host}:${port}`);
}

/**
 * The URL of a relay in this process to the proxy at `url`. Node 22.24 and later lose a request if the
 * answer to its ClientHello arrives within the same tick, which on a busy machine happens to a few in a
 * hundred, also without the package. Through the relay, no answer can arrive before the event loop turns.
 */
async function relayTo(url) {
  const net = require('node:net');
  const { protocol, hostname, port } = new URL(url);
  const relay = net.createServer({ noDelay: true }, (client) => {
    const proxy = net.connect({ port, host, noDelay: true });
    require('node:stream').pipeline(client.unref(), proxy.unref(), client, () => {});
  });
  await once(relay.listen(0, host), 'listening');
  return `${protocol}//${hostname}:${relay.unref().address().port}`;
}

/** A transport that is not a net.Socket, like those of some proxy and database libraries. */
function plainStream(port) {
  const socket = require('node:net').connect(port, host);
  const stream = new (require('node:stream').Duplex)({
    read: () => socket.resume(),
    write: (chunk, encoding, done) => socket.write(chunk, () => done()),
    destroy: (error, done) => (socket.destroy(), done(error)),
  });
  socket.on('data', (chunk) => stream.push(chunk) || socket.pause());
  socket
    .on('error', () => {})
    .on('close', () => (stream.push(null), setImmediate(() => stream.destroy())));
  return stream;
}

const tls = () => require('node:tls');
const clients = {
  'https.get': get,
  'its own agent': (port, options) =>
    get(port, { agent: new (require('node:https').Agent)(options) }),
  fetch: (port) => fetch(`https://${host}:${port}`).then((response) => response.text()),
  'tls.connect': (port, options) => overSocket(tls().connect({ host, port, ...options })),
  'tls.connect(port, host)': (port) => overSocket(tls().connect(port, host)),
  'a host name with two addresses': (port) => {
    const addresses = [
      { address: '::1', family: 6 },
      { address: host, family: 4 },
    ];
    const lookup = (name, options, done) => done(null, addresses);
    return get(port, { host: 'localhost', autoSelectFamily: true, lookup });
  },
  http2: (port, options) =>
    overHttp2(require('node:http2').connect(`https://${host}:${port}`, options)),
  'a CONNECT tunnel': async (port) =>
    overSocket(tls().connect({ host, socket: await tunnel(port) })),
  'a stream that is no socket': (port) =>
    overSocket(tls().connect({ host, socket: plainStream(port) })),
  'its own createSecureContext()': (port, options) =>
    get(port, { secureContext: tls().createSecureContext(options) }),
  'new TLSSocket()': (port) => {
    const socket = new (tls().TLSSocket)(require('node:net').connect(port, host));
    socket.on('secure', () => socket.ssl.verifyError() && socket.destroy(socket.ssl.verifyError()));
    return new Promise((resolve, reject) =>
      overSocket(socket.on('_tlsError', reject)).then(resolve, reject),
    );
  },
};

/**
 * Returns a function that moves the package's clock forward by some milliseconds. Call this before the
 * package loads. It takes its `Date` from a new context, so that fake timers do not reach it.
 */
function moveableClock() {
  const vm = require('node:vm');
  const { runInNewContext } = vm;
  let ahead = 0;
  const clock = { now: () => Date.now() + ahead, parse: Date.parse };
  vm.runInNewContext = (code, ...rest) =>
    code === 'Date' ? clock : runInNewContext(code, ...rest);
  return (milliseconds) => void (ahead += milliseconds);
}

/** The answer, or the error's code. */
const outcome = (promise) =>
  promise.catch((error) => error.cause?.code ?? error.code ?? error.message);

/**
 * Repeats `attempt` until its outcome differs from `before`, and returns that outcome. It gives up
 * after two seconds, within which a change to the stores has to take effect.
 */
async function onceChangedFrom(before, attempt) {
  const deadline = Date.now() + 2000;
  for (;;) {
    const isLate = Date.now() > deadline;
    const result = await outcome(attempt());
    if (result !== before || isLate) return result;
    await require('node:timers/promises').setTimeout(25);
  }
}

module.exports = {
  clients,
  get,
  host,
  moveableClock,
  onceChangedFrom,
  outcome,
  overHttp2,
  overSocket,
  plainStream,
  relayTo,
  tunnelThrough,
};
