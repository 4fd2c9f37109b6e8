// Asks the running Node whether a certificate's key is on its built-in block list.
//
// Node refuses some compromised keys in its own verify callback, so X509_verify_cert knows nothing
// of them. The list is not exposed, grows with each release and differs in Electron. But when a
// chain does not verify, Node holds every certificate that the server sent against the list. So a
// server and a client are joined in memory, and the server sends a self-signed certificate followed
// by the one in question. The client reports CERT_REVOKED if its key is blocked.
import { createHash } from 'node:crypto';
import process = require('node:process');
import { Duplex } from 'node:stream';
import tls = require('node:tls');
import { BoundedCache } from '../../host/bounded-cache';
import { codeOf, debug, messageOf } from '../../host/diagnostics';
import { once } from '../../host/memoize';
import { after, deferred, nextTick } from '../../host/runtime';
import { toPem } from '../../x509/certificate';
import { fieldsOf } from '../../x509/fields';
import { createThrowawayCertificate } from '../../x509/throwaway';

// The certificate in question may have a weak key, which OpenSSL sends only at security level 0.
// Electron's BoringSSL has no levels.
const anyKeySize = process.versions.electron ? '' : ':@SECLEVEL=0';

// These are all spelt out, so that defaults which the program has changed cannot stop the handshake.
const tlsOptions = {
  minVersion: 'TLSv1.3',
  maxVersion: 'TLSv1.3',
  ciphers: `TLS_AES_256_GCM_SHA384:ECDHE-ECDSA-AES256-GCM-SHA384${anyKeySize}`,
  ecdhCurve: 'P-384',
  ca: [],
} satisfies tls.SecureContextOptions;

const handshakeTimeout = 10_000;

const throwaway = once(() => createThrowawayCertificate(tlsOptions.ecdhCurve));

function connectedStreams(): [Duplex, Duplex] {
  const streamTo = (other: () => Duplex): Duplex =>
    new Duplex({
      read: () => undefined,
      write(chunk, _encoding, done) {
        nextTick(() => other().push(chunk));
        done();
      },
    });
  const pair: [Duplex, Duplex] = [streamTo(() => pair[1]), streamTo(() => pair[0])];
  return pair;
}

/** The client's verify error for a server that sends this certificate after its own. */
async function verifyErrorWith(der: Buffer): Promise<string | undefined> {
  const { cert, key } = throwaway();
  const serverContext = tls.createSecureContext({ ...tlsOptions, key, cert: cert + toPem(der) });
  const clientContext = tls.createSecureContext(tlsOptions);
  const [serverStream, clientStream] = connectedStreams();
  // These are bare sockets because mocks and proxy libraries take over tls.connect().
  const server = new tls.TLSSocket(serverStream, { isServer: true, secureContext: serverContext });
  const client = new tls.TLSSocket(clientStream, { secureContext: clientContext });

  const { promise, resolve, reject } = deferred<void>();
  const cancelTimer = after(handshakeTimeout, () => reject(new Error('it did not answer')));
  for (const socket of [server, client]) socket.on('error', reject);
  // A bare client starts its handshake with its first write.
  client.once('secure', resolve).write('\n');
  try {
    await promise;
    return codeOf((client as unknown as { ssl: { verifyError(): unknown } }).ssl.verifyError());
  } finally {
    cancelTimer();
    server.destroy();
    client.destroy();
  }
}

async function askNode(der: Buffer): Promise<boolean> {
  const code = await verifyErrorWith(der);
  debug("asked Node's block list: %s", code);
  if (code === 'CERT_REVOKED') return true;
  if (code === 'DEPTH_ZERO_SELF_SIGNED_CERT') return false;
  throw new Error(`its answer was ${code}`);
}

const answers = new BoundedCache<Promise<boolean>>(4096);

/** Rejects if Node gives no clear answer. The caller must then refuse the certificate. */
export async function isBlockedByNode(der: Buffer): Promise<boolean> {
  // These have TLS layers of their own, and so not Node's verify callback.
  if (process.versions.bun || process.versions.deno) return false;
  // Node compares the encoded key, so two encodings of one key must not share an answer.
  const key = createHash('sha256').update(fieldsOf(der).publicKey.encoded).digest('base64');
  const answer = answers.get(key) ?? askNode(der);
  answers.set(key, answer);
  try {
    return await answer;
  } catch (cause) {
    answers.delete(key);
    throw new Error(`Node could not be asked about its block list (${messageOf(cause)})`, {
      cause,
    });
  }
}
