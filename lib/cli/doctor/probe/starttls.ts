// The plain-text exchanges by which SMTP, IMAP, LDAP and PostgreSQL switch to TLS (STARTTLS). None
// of them includes a credential.
import type { Socket } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { sizeOfSequence } from '../../../x509/der';
import type { StartTlsProtocol } from '../target';

/** The server speaks the protocol, but refuses to start TLS. The message is its answer. */
export class StartTlsDeclined extends Error {}

const replyLimit = 64 * 1024;

/** What each client sends first, in the protocols where the client begins. */
export const requests = {
  // An extended request, with the OID of StartTLS (RFC 4511).
  ldap: Buffer.from('\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037', 'latin1'),
  // PostgreSQL's SSLRequest: its length, and then the 16-bit numbers 1234 and 5679.
  postgres: Buffer.from('0000000804d2162f', 'hex'),
};

/** Matches an LDAP extended response and captures its result code. A length has up to 4 bytes. */
export const ldapResponse =
  // eslint-disable-next-line no-control-regex
  /^\x30(?:\x84.{4}|\x82..|\x81?.)\x02\x01.\x78(?:\x84.{4}|\x82..|\x81?.)\x0a\x01(.)/s;

function isWholeLdapMessage(reply: string): boolean {
  const bytes = Buffer.from(reply, 'latin1');
  return bytes.length > 6 && bytes.length >= (sizeOfSequence(bytes) ?? 0);
}

/** Sends `request`, and returns the reply as Latin-1 once it is whole or the server hangs up. */
export async function exchange(
  socket: Socket,
  request: string | Buffer,
  isWhole: (reply: string) => boolean,
): Promise<string> {
  if (request.length > 0) socket.write(request);
  let reply = '';
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    reply += (chunk as Buffer).toString('latin1');
    if (isWhole(reply) || reply.length > replyLimit) break;
  }
  return reply;
}

/** Throws unless the reply's last line has the protocol's `form`, and reports `success`. */
function expect(reply: string, form: RegExp, success: RegExp): void {
  const lastLine = reply.trimEnd().split('\n').at(-1)!;
  if (!form.test(lastLine)) throw new Error(reply ? 'another answer' : 'the server hung up');
  if (!success.test(lastLine)) throw new StartTlsDeclined(`"${lastLine.slice(0, 200)}"`);
}

const dialogues: Record<StartTlsProtocol, (socket: Socket) => Promise<void>> = {
  async smtp(socket) {
    // In a reply of several lines, all but the last have a hyphen after the code.
    const isWhole = (reply: string): boolean => /(^|\n)(?!\d{3}-).*\r?\n$/.test(reply);
    expect(await exchange(socket, '', isWhole), /^\d{3}/, /^220/);
    // EHLO gets a fixed address, so as not to tell the server this machine's name.
    expect(await exchange(socket, 'EHLO [127.0.0.1]\r\n', isWhole), /^\d{3}/, /^250/);
    expect(await exchange(socket, 'STARTTLS\r\n', isWhole), /^\d{3}/, /^220/);
  },
  async imap(socket) {
    expect(await exchange(socket, '', (reply) => reply.endsWith('\n')), /^\* /, /^\* OK/i);
    const isWhole = (reply: string): boolean => /(^|\n)a .*\r?\n$/.test(reply);
    expect(await exchange(socket, 'a STARTTLS\r\n', isWhole), /^[a*] /, /^a OK/i);
  },
  async ldap(socket) {
    const reply = await exchange(socket, requests.ldap, isWholeLdapMessage);
    const result = ldapResponse.exec(reply)?.[1]?.charCodeAt(0);
    if (result === undefined) throw new Error(reply ? 'another answer' : 'the server hung up');
    if (result !== 0) throw new StartTlsDeclined(`result code ${result}`);
  },
  async postgres(socket) {
    expect(await exchange(socket, requests.postgres, () => true), /^[SN]$/, /^S$/);
  },
};

/** Resolves when the server is ready for the TLS handshake on this socket. */
export function startTls(
  protocol: StartTlsProtocol,
  socket: Socket,
  signal: AbortSignal,
): Promise<void> {
  return dialogues[protocol](addAbortSignal(signal, socket));
}
