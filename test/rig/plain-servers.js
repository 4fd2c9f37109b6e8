// Loopback servers that do not begin with TLS.
const net = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const tls = require('node:tls');
const { identity, listen } = require('./servers');

const latin1 = (hex) => Buffer.from(hex, 'hex').toString('latin1');

/** Each step is what the client must say, if anything, and the answer. */
const dialogues = {
  smtp: [
    [undefined, '220-mail.test ESMTP\r\n220 Ready\r\n'],
    ['EHLO [127.0.0.1]\r\n', '250-mail.test\r\n250-STARTTLS\r\n250 AUTH PLAIN\r\n'],
    ['STARTTLS\r\n', '220 Go ahead\r\n'],
  ],
  imap: [
    [undefined, '* OK Ready\r\n'],
    ['a STARTTLS\r\n', '* CAPABILITY IMAP4rev1\r\na OK Begin\r\n'],
  ],
  // With lengths in four bytes, as Active Directory writes them.
  ldap: [
    [
      `${latin1('301d02010177188016')}1.3.6.1.4.1.1466.20037`,
      `${latin1('3084000000280201017884' + '0000001f0a0100040004008a16')}1.3.6.1.4.1.1466.20037`,
    ],
  ],
  postgres: [[latin1('0000000804d2162f'), 'S']],
};

/**
 * Hangs up on any other words than the dialogue's, and counts the bytes that come over TLS.
 * With `lastAnswer` it says that instead of yes. With `inPieces` each answer takes two packets.
 * Any other option is for TLS.
 */
async function serveStartTls(protocol, chain, { lastAnswer, inPieces, ...options } = {}) {
  const site = { received: 0 };
  const secureContext = tls.createSecureContext({ ...identity(chain), ...options });
  const steps = dialogues[protocol];
  const server = net.createServer({ noDelay: true }, async (socket) => {
    for (const step of steps) {
      if (step[0]) {
        const said = await new Promise((resolve) => socket.once('data', resolve).resume());
        socket.pause();
        if (said.toString('latin1') !== step[0]) return socket.destroy();
      }
      const answer = (step === steps.at(-1) && lastAnswer) || step[1];
      const cut = inPieces ? answer.length - 3 : 0;
      if (cut > 0) await sleep(20, socket.write(answer.slice(0, cut), 'latin1'));
      socket.write(answer.slice(Math.max(cut, 0)), 'latin1');
    }
    new tls.TLSSocket(socket, {
      ...options,
      isServer: true,
      secureContext,
      rejectUnauthorized: true,
    })
      .on('error', () => {})
      .on('data', (chunk) => (site.received += chunk.length));
  });
  return Object.assign(site, { port: await listen(server) });
}

/** Gives `answerTo(first bytes)` as Latin-1, or nothing, and hangs up. */
async function serveAnswer(answerTo) {
  const server = net.createServer((socket) => {
    socket.once('data', (said) => socket.end(answerTo(said) ?? '', 'latin1'));
  });
  return { port: await listen(server) };
}

module.exports = { latin1, serveAnswer, serveStartTls };
