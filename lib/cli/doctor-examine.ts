// Finds out what Node and Windows make of a server. It shakes hands, and sends no data.
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { connect, listCertificates, verify } from '../api';
import { codeOf, messageOf } from '../diagnostics';
import { isWindows } from '../store/addon';
import { describe, namesOf } from '../store/describe';
import { SocketPeer } from '../tls/peer';
import { usableView } from '../trust/current';
import { isTooLarge } from '../trust/verdict';
import type { StoreCertificate, Verdict } from '../types';
import { fromPem, parse, toPem } from '../x509';
import { openSocket, type Target } from './doctor-route';

export interface ChainLink {
  subject: string;
  issuer: string;
  thumbprint: string;
  notAfter: string;
  /** Everywhere that it was found. */
  sources: string[];
  pem: string;
}

export interface Attempt {
  accepted: boolean;
  code?: string;
}

export interface Findings {
  sent: ChainLink[];
  /** Empty where there is no Windows to ask. */
  built: ChainLink[];
  nodeAlone: Attempt;
  withPackage: Attempt;
  verdict?: Verdict;
  /** The names that the server's certificate is for. */
  names: string;
  stored: StoreCertificate[];
}

export class ConnectionFailure extends Error {
  constructor(
    readonly stage: 'network' | 'handshake',
    error: unknown,
  ) {
    const isTimeout = codeOf(error) === 'ABORT_ERR';
    // A host with several addresses fails with an error that has a code and no message.
    const text =
      (error as { reason?: string }).reason ?? (messageOf(error).trim() || codeOf(error));
    super(isTimeout ? 'no answer in time' : text);
  }
}

const patience = 15_000;

async function shakeHands(
  open: typeof tls.connect,
  target: Target,
  proxy: URL | undefined,
): Promise<Attempt & { sent: Buffer[] }> {
  const signal = AbortSignal.timeout(patience);
  const transport = await openSocket(target, proxy, signal).catch((error: unknown) => {
    throw new ConnectionFailure('network', error);
  });
  try {
    const servername = net.isIP(target.host) ? undefined : target.host;
    const socket = open({ ...target, servername, socket: transport, rejectUnauthorized: false });
    await once(
      socket.on('error', () => undefined),
      'secureConnect',
      { signal },
    ).catch((error: unknown) => {
      throw new ConnectionFailure('handshake', error);
    });
    const code = socket.authorized ? undefined : String(socket.authorizationError);
    return { accepted: socket.authorized, code, sent: new SocketPeer(socket).sent() };
  } finally {
    transport.destroy();
  }
}

export async function examine(target: Target, proxy: URL | undefined): Promise<Findings> {
  const view = usableView();
  const { sent, ...nodeAlone } = await shakeHands(tls.connect, target, proxy);
  const { accepted, code } = await shakeHands(connect, target, proxy);
  const mayAsk = isWindows && sent.length > 0 && !isTooLarge(sent);
  const verdict = mayAsk ? await verify(sent, { hostname: target.host }) : undefined;
  const stored = listCertificates();

  const link = (der: Buffer): ChainLink => {
    const pem = toPem(der);
    const facts = describe(der);
    const sources = [
      ...(sent.some((other) => other.equals(der)) ? ['the server'] : []),
      ...stored
        .filter((entry) => entry.pem === pem)
        .map(({ store, location }) => `${store} (${location})`),
      ...(view.node.has(der) ? ["Node's own roots"] : []),
    ];
    return {
      ...namesOf(der),
      thumbprint: facts?.thumbprint ?? '',
      notAfter: new Date(facts?.notAfter ?? 0).toISOString(),
      sources: sources.length > 0 ? sources : ['a download by Windows'],
      pem,
    };
  };
  return {
    sent: sent.map(link),
    built: verdict?.chain.flatMap(fromPem).map(link) ?? [],
    nodeAlone,
    withPackage: { accepted, code },
    verdict,
    names: (sent[0] && parse(sent[0])?.subjectAltName) ?? '',
    stored,
  };
}
