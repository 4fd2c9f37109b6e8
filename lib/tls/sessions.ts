// Controls which TLS sessions are resumed. A server sends no certificate when it resumes a session,
// so a session may be offered only while the decision on its first handshake still holds.
import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { BoundedCache } from '../host/bounded-cache';
import { now } from '../host/runtime';
import type { NodeTrust } from '../store/node/trust';
import { currentTrust } from '../trust/current';
import { isConclusive, keyOfOptions, type Decision, type DecisionOptions } from '../trust/decision';
import { holdsWhileOpen, stillHolds } from '../trust/recheck';
import { readHeader, tags } from '../x509/der';
import { wrapMethod } from './patch';

/** The full handshake that a session goes back to. */
export interface SessionOrigin {
  decision: Decision;
  /** The options that the decision was made with. */
  optionsKey: string;
  /** Node's own CAs at that time. */
  node: NodeTrust;
  /** Whether the connection that made that handshake is still open. */
  isOpen: boolean;
  /** An intermediate has left the CA store, which only that connection and its sessions outlast. */
  endsWithConnection?: boolean;
}

const origins = new BoundedCache<SessionOrigin>(4096);

/**
 * The latest sessions of the open connections, which no limit pushes out. An FTPS server demands that
 * data connections resume the control connection's session, however many others came in between.
 */
const ofOpenConnections = new Map<string, SessionOrigin>();

/** Servers commonly send two tickets, and could send them without end. */
const maxPerConnection = 4;

function originOf(session: Buffer | string): SessionOrigin | undefined {
  const id = digest(session);
  return origins.get(id) ?? ofOpenConnections.get(id);
}

/**
 * Node 22.24, 24.24 and 26.15 put a header of their own before OpenSSL's session, and remove it before
 * a socket sees the session again. OpenSSL's part is the DER sequence that reaches to the end.
 */
function withoutNodesHeader(bytes: Buffer): Buffer {
  for (let at = bytes.indexOf(tags.sequence); at >= 0; at = bytes.indexOf(tags.sequence, at + 1)) {
    const header = readHeader(bytes, at);
    if (header?.size === 4 && header.length === bytes.length - at - 4) return bytes.subarray(at);
  }
  return bytes;
}

/** A session holds a secret, so only its digest is kept. */
function digest(session: Buffer | string): string {
  const bytes = Buffer.isBuffer(session) ? session : Buffer.from(session, 'latin1');
  return createHash('sha256').update(withoutNodesHeader(bytes)).digest('base64');
}

/** The sessions that one connection has received. */
export class ReceivedSessions {
  #latest: string[] = [];
  /** The origins that are this connection's own handshakes. */
  readonly #own = new Set<SessionOrigin>();
  #isOpen = true;

  newOrigin(facts: Omit<SessionOrigin, 'isOpen'>): SessionOrigin {
    const origin = { ...facts, isOpen: this.#isOpen };
    this.#own.add(origin);
    return origin;
  }

  remember(session: Buffer, origin: SessionOrigin): void {
    const id = digest(session);
    origins.set(id, origin);
    if (!this.#isOpen || !this.#own.has(origin) || this.#latest.includes(id)) return;
    ofOpenConnections.set(id, origin);
    if (this.#latest.push(id) > maxPerConnection) ofOpenConnections.delete(this.#latest.shift()!);
  }

  readonly close = (): void => {
    this.#isOpen = false;
    for (const origin of this.#own) origin.isOpen = false;
    for (const id of this.#latest) ofOpenConnections.delete(id);
  };
}

/** The origin of this session if a connection with these options may resume it. */
export function findResumable(
  session: Buffer | string,
  options: DecisionOptions,
): SessionOrigin | undefined {
  const origin = originOf(session);
  const trust = currentTrust();
  if (origin?.optionsKey !== keyOfOptions(options) || origin.node !== trust.node) return undefined;
  const { decision } = origin;
  if (!decision.accepted) {
    // Resuming repeats the refusal, which matters under `rejectUnauthorized: false`. FTPS servers
    // demand that data connections resume the session for as long as the control connection is open.
    const isCurrent = decision.trustId === trust.id && isConclusive(decision);
    return origin.isOpen || isCurrent ? origin : undefined;
  }
  // A revocation check cannot be repeated without a full handshake, so such a session expires.
  const isStale = options.settings.revocation !== 'off' && now() >= decision.expires;
  if (isStale) return undefined;
  if (!stillHolds(decision, trust)) {
    if (decision.dependsOn === 'windows' || !holdsWhileOpen(decision, trust)) return undefined;
    origin.endsWithConnection = true;
  }
  if (origin.endsWithConnection && !origin.isOpen) return undefined;
  origin.decision = { ...decision, trustId: trust.id };
  return origin;
}

export function hasSeenSessions(): boolean {
  return origins.size > 0;
}

/** Whether this session comes from a connection that had Windows' trust. */
export function isOurSession(session: Buffer | string): boolean {
  return hasSeenSessions() && originOf(session) !== undefined;
}

/** Makes `socket.setSession()` ignore the sessions that `admit` turns down. */
export function filterSetSession(
  socket: TLSSocket,
  admit: (session: Buffer | string) => boolean,
): void {
  wrapMethod(socket, 'setSession', (call, [session]) => {
    const isSession = typeof session === 'string' || Buffer.isBuffer(session);
    if (!isSession || admit(session)) call(session);
  });
}
