// A resumed session is not verified again, so it is offered only while the trust that admitted it lasts.
import { createHash } from 'node:crypto';
import { BoundedCache } from '../bounded-cache';
import { memoize } from '../memoize';
import type { TrustView } from '../trust/view';
import { keyOfTerms, type Outcome, type Terms } from './judge';

const capacity = 4096;
const outcomesOf = memoize<TrustView, BoundedCache<Outcome>>(() => new BoundedCache(capacity));
const issued = new BoundedCache<true>(capacity);

/** Newer Nodes put a header before OpenSSL's session, and take it off before a socket sees it. */
function withoutHeader(bytes: Buffer): Buffer {
  for (
    let at = bytes.indexOf(0x30);
    at >= 0 && at + 4 < bytes.length;
    at = bytes.indexOf(0x30, at + 1)
  ) {
    const spansTheRest =
      bytes[at + 1] === 0x82 && bytes.readUInt16BE(at + 2) === bytes.length - at - 4;
    if (spansTheRest) return bytes.subarray(at);
  }
  return bytes;
}

function digest(session: Buffer | string): string {
  const bytes = Buffer.isBuffer(session) ? session : Buffer.from(session, 'latin1');
  return createHash('sha256').update(withoutHeader(bytes)).digest('base64');
}

export function rememberSession(session: Buffer, outcome: Outcome, terms: Terms): void {
  const id = digest(session);
  issued.set(id, true);
  outcomesOf(outcome.view).set(`${keyOfTerms(terms)} ${id}`, outcome);
}

/** The outcome that resuming this session would repeat, if that still holds. */
export function outcomeOfSession(
  session: Buffer | string,
  view: TrustView,
  terms: Terms,
): Outcome | undefined {
  const outcome = outcomesOf(view).get(`${keyOfTerms(terms)} ${digest(session)}`);
  // Only revocation changes with time. FTPS servers insist on a session for as long as a login lasts.
  const isStale = terms.settings.revocation !== 'off' && Date.now() >= (outcome?.expires ?? 0);
  return isStale ? undefined : outcome;
}

export function hasIssuedSessions(): boolean {
  return issued.size > 0;
}

export function wasIssued(session: Buffer | string): boolean {
  return issued.get(digest(session)) === true;
}
