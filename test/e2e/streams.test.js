// While a connection waits for Windows' verifier, no application data may be sent or delivered. If
// it is then accepted, none may be lost.
const assert = require('node:assert/strict');
const { createHash, randomBytes } = require('node:crypto');
const { authority, behindAia, fillStores, inNode, publish, serve, serveTls } = require('../rig');

const noIssuer = 'UNABLE_TO_VERIFY_LEAF_SIGNATURE';
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

describe('a connection that waits for a verdict @versions', () => {
  let root;
  before(() => fillStores({ root: [(root = authority())] }));

  /** A leaf whose verdict takes long enough for the server's data to come first. */
  async function slowLeaf(issuer = root, options) {
    return (await behindAia(issuer, { leaf: options, delay: 300 })).leaf;
  }
  const leafWithNoVerdict = async () => root.intermediate().issue({ aia: (await publish()).url });

  /** Writes before the handshake has ended, reads in the given way, and reports what happened. */
  const converse = ({ port, way, options }, { host, plainStream }) => {
    require('win-ca-store');
    const hash = require('node:crypto').createHash('sha256');
    const seen = { bytes: 0, early: false };
    const onData = (chunk) => {
      seen.early ||= !socket.authorized;
      seen.bytes += chunk.length;
      hash.update(chunk);
    };
    const buffer = Buffer.alloc(1000);
    const onread =
      way === 'onread'
        ? { buffer, callback: (size) => onData(buffer.subarray(0, size)) }
        : undefined;
    const transport = way === 'a plain stream' ? plainStream(port) : undefined;
    const socket = require('node:tls').connect({
      host,
      port,
      onread,
      socket: transport,
      ...options,
    });
    if (way === "'readable'")
      socket.on('readable', () => {
        for (let chunk; (chunk = socket.read());) onData(chunk);
      });
    else if (!onread) socket.on('data', onData);
    socket.write('secret', (error) => (seen.written = !error));
    socket.on('error', (error) => (seen.error = error.code));
    return new Promise((resolve) =>
      socket.on('close', () =>
        setImmediate(() => resolve({ ...seen, digest: hash.digest('hex') })),
      ),
    );
  };

  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    for (const way of ["'data'", "'readable'", 'onread', 'a plain stream']) {
      for (const size of [20, 3_000_000]) {
        it(`gets all ${size} bytes of a server that speaks first (${maxVersion}, ${way})`, async () => {
          const greeting = randomBytes(size);
          const { port } = await serveTls(await slowLeaf(), (socket) => socket.end(greeting), {
            maxVersion,
            allowHalfOpen: false,
          });
          const { bytes, early, error, digest: got } = await inNode(converse, { port, way });
          assert.deepEqual([bytes, early, error, got], [size, false, undefined, digest(greeting)]);
        });
      }
    }

    const refusals = [
      ['an unknown root', () => slowLeaf(authority()), noIssuer],
      [
        'another host',
        () => slowLeaf(root, { hosts: ['other.test'] }),
        'ERR_TLS_CERT_ALTNAME_INVALID',
      ],
    ];
    for (const [setting, makeLeaf, code] of refusals) {
      for (const way of ["'data'", 'onread']) {
        it(`moves no byte with ${setting} (${maxVersion}, ${way})`, async () => {
          const site = await serveTls(await makeLeaf(), (socket) => socket.write('220 ready'), {
            maxVersion,
          });
          const { bytes, written, error } = await inNode(converse, { port: site.port, way });
          assert.deepEqual([bytes, written, error, site.received], [0, false, code, 0]);
        });
      }
    }

    it(`keeps early writes in order, with backpressure and end() (${maxVersion})`, async () => {
      const site = await serveTls(await slowLeaf(), (socket) => socket.pipe(socket), {
        maxVersion,
      });
      const seen = await inNode(async ({ port }, { host }) => {
        require('win-ca-store');
        const socket = require('node:tls').connect(port, host);
        const chunks = Array.from({ length: 50 }, (_, i) => Buffer.alloc(20_000, i));
        const accepted = chunks.map((chunk) => socket.write(chunk));
        const drained = require('node:events')
          .once(socket, 'drain')
          .then(() => socket.end('.').authorized);
        const echo = await require('node:stream/consumers').buffer(socket);
        return [
          accepted.at(-1),
          await drained,
          echo.equals(Buffer.concat([...chunks, Buffer.from('.')])),
        ];
      }, site);
      assert.deepEqual(seen, [false, true, true]);
    });

    it(`serves HTTP/2, whose settings come first (${maxVersion})`, async () => {
      const body = 'x'.repeat(500_000);
      const site = await serve(await slowLeaf(), {
        maxVersion,
        handler: (request, response) => response.end(body),
      });
      const lengths = await inNode(async ({ port }, { clients }) => {
        require('win-ca-store');
        const answers = await Promise.all([clients.http2(port), clients.http2(port)]);
        return answers.map(({ length }) => length);
      }, site);
      assert.deepEqual(lengths, [body.length, body.length]);
    });
  }

  it('sends an early end() only after the verdict', async () => {
    const site = await serveTls(await slowLeaf(), (socket) =>
      socket.on('end', () => socket.end('bye')),
    );
    const answer = await inNode(({ port }, { host }) => {
      require('win-ca-store');
      return require('node:stream/consumers').text(require('node:tls').connect(port, host).end());
    }, site);
    assert.equal(answer, 'bye');
  });

  it('stops reading from a server that floods it', async () => {
    const site = await serveTls(await leafWithNoVerdict(), (socket) =>
      socket.write(Buffer.alloc(50_000_000)),
    );
    const bytesRead = await inNode(async ({ port }, { host }) => {
      require('win-ca-store').install({ timeout: 60_000 });
      const socket = require('node:tls').connect(port, host).resume();
      await require('node:events').once(socket.setTimeout(1000), 'timeout');
      const { bytesRead } = socket;
      socket.destroy();
      return bytesRead;
    }, site);
    assert.ok(bytesRead > 0 && bytesRead < 1_000_000, `${bytesRead} bytes`);
  });

  it('can be timed out, aborted and destroyed, and then lets the process exit', async () => {
    const site = await serveTls(await leafWithNoVerdict(), () => {});
    const events = await inNode(async ({ port }, { host }) => {
      // This is longer than the test may take, so the test fails if the timer keeps the process
      // alive.
      require('win-ca-store').install({ timeout: 600_000 });
      const watch = (options, act) => {
        const log = [];
        const socket = require('node:tls').connect({ host, port, ...options });
        socket.write('secret', (error) => log.push(error ? 'write failed' : 'written'));
        for (const name of ['secureConnect', 'timeout', 'error'])
          socket.on(name, (e) => log.push(e?.code ?? name));
        act?.(socket);
        return new Promise((resolve) => socket.on('close', () => setImmediate(resolve, log)));
      };
      return Promise.all([
        watch({ timeout: 700 }, (socket) => socket.on('timeout', () => socket.destroy())),
        watch({ signal: AbortSignal.timeout(700) }),
        watch({}, (socket) => setTimeout(() => socket.destroy(), 700)),
      ]);
    }, site);
    assert.deepEqual(events, [
      ['timeout', 'write failed'],
      ['ABORT_ERR', 'write failed'],
      ['write failed'],
    ]);
    assert.equal(site.received, 0);
  });

  it('lets the process exit if the program removes every listener and destroys it', async () => {
    const silent = await publish();
    const site = await serveTls(root.intermediate().issue({ aia: silent.url }), () => {});
    const asked = async () => {
      while (silent.hits === 0) await new Promise((resolve) => setTimeout(resolve, 20));
    };
    // inNode() also requires that the process ends by itself.
    const authorized = await inNode(
      async ({ port }, { ask, host }) => {
        const socket = require('win-ca-store').connect({ port, host, verdictTimeout: 3000 });
        await ask('asked');
        return socket.removeAllListeners().destroy().authorized;
      },
      site,
      { actions: { asked } },
    );
    assert.equal(authorized, false);
  });

  it('refuses a server that renegotiates before the verdict', async () => {
    const renegotiate = (socket) => socket.renegotiate({}, () => {});
    const site = await serveTls(await leafWithNoVerdict(), renegotiate, { maxVersion: 'TLSv1.2' });
    const message = await inNode(async ({ port }, { host }) => {
      require('win-ca-store');
      const socket = require('node:tls').connect(port, host).end('secret');
      return (await require('node:events').once(socket, 'error'))[0].message;
    }, site);
    assert.match(message, /renegotiated before the verdict/);
    assert.equal(site.received, 0);
  });

  const renegotiations = {
    'resumes the session': 0,
    'is a full handshake':
      require('node:crypto').constants.SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION,
  };
  for (const [kind, secureOptions] of Object.entries(renegotiations)) {
    it(`goes on through a later renegotiation, as IIS makes one, that ${kind}`, async () => {
      const onSocket = (socket) =>
        socket.once('data', () => socket.renegotiate({}, () => socket.end('again')));
      const site = await serveTls(await slowLeaf(), onSocket, {
        maxVersion: 'TLSv1.2',
        secureOptions,
      });
      const { bytes, error } = await inNode(converse, site);
      assert.deepEqual([bytes, error], [5, undefined]);
    });
  }

  it("leaves an exception in the program's listener uncaught, as Node does", async () => {
    const message = await inNode(
      ({ port }, { host }) => {
        require('win-ca-store');
        const socket = require('node:tls').connect(port, host, () => {
          throw new Error('mine');
        });
        return new Promise((resolve) =>
          process.once(
            'uncaughtException',
            (error, origin) => (socket.destroy(), resolve(`${origin} ${error.message}`)),
          ),
        );
      },
      await serve(await slowLeaf()),
    );
    assert.equal(message, 'uncaughtException mine');
  });
});
