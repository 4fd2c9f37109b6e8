// The work behind verify(): Windows' verdict for a caller who has a chain and no connection.
import tls = require('node:tls');
import { codedError, needsWindows } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { after, deferred } from '../host/runtime';
import { keepAlive } from '../store/addon';
import type { Verdict } from '../types';
import { parse, toPem } from '../x509/certificate';
import { isSelfSigned } from '../x509/names-and-key-ids';
import { currentTrust, usableTrust } from './current';
import { isPending, refusedDecision, type Decision, type PendingVerification } from './decision';
import { expectReadable, type VerifySettings } from './options';
import { makeRefusal } from './refusal';
import type { TrustState } from './state';
import { askWindows, isTooLarge } from './windows-verifier';

/** Under WIN_CA_STORE_FILE, the roots in that file are used in place of Windows' own. */
function replacementAnchors(trust: TrustState): Buffer[] | undefined {
  if (!trust.snapshot.rootsReplaced) return undefined;
  return trust
    .trustedEntries()
    .filter((entry) => entry.store === 'WIN_CA_STORE_FILE' && isSelfSigned(entry.der))
    .map(({ der }) => der);
}

/** What verifyChain() shares with the loop that it waits for. */
interface Progress {
  isAbandoned: boolean;
  pending?: PendingVerification;
}

/** Asks Windows, and asks again if the stores have changed by the time that it accepts. */
async function currentDecision(
  certificates: Buffer[],
  settings: VerifySettings,
  progress: Progress,
): Promise<Decision> {
  for (;;) {
    const trust = usableTrust();
    const anchors = replacementAnchors(trust);
    // To the addon, an empty list of anchors would mean Windows' own roots.
    if (anchors?.length === 0)
      return refusedDecision(trust, makeRefusal('untrusted-root', certificates.at(-1)));
    const result = askWindows(trust, { certificates, anchors, goal: 'any path' }, settings);
    if (!isPending(result)) return result;
    progress.pending = result;
    const decision = await result.done;
    if (!decision.accepted || trust === currentTrust() || progress.isAbandoned) return decision;
  }
}

function toVerdict(decision: Decision, leaf: Buffer, hostname: string | undefined): Verdict {
  const { accepted, refusal, certificates: chain } = decision;
  // The refusal is copied, because the caller may change it and the cache keeps the original.
  if (!accepted) return { ...refusal!, chain: [...refusal!.chain] };
  const mismatch =
    hostname !== undefined && tls.checkServerIdentity(hostname, parse(leaf)!.toLegacyObject());
  if (mismatch) return makeRefusal('wrong-host', leaf, { chain, detail: mismatch.message });
  return { trusted: true, chain: chain.map(toPem) };
}

export async function verifyChain(
  certificates: Buffer[],
  settings: VerifySettings,
  hostname?: string,
  signal?: AbortSignal,
): Promise<Verdict> {
  if (isTooLarge(certificates)) {
    throw codedError('CHAIN_TOO_LARGE', 'A chain may have at most 64 certificates and 256 KiB.');
  }
  expectReadable(certificates);
  if (!isWindows) throw needsWindows('verify()');
  if (signal?.aborted) throw signal.reason;

  const progress: Progress = { isAbandoned: false };
  // This resolves with the decision, or with nothing after a timeout or an abort.
  const first = deferred<Decision | undefined>();
  const stop = (): void => first.resolve(undefined);
  const cleanUps = [keepAlive(), after(settings.timeout, stop)];
  signal?.addEventListener('abort', stop);
  try {
    currentDecision(certificates, settings, progress).then(first.resolve, first.reject);
    const decision = await first.promise;
    if (signal?.aborted) throw signal.reason;
    if (!decision) return progress.pending!.refusalSoFar();
    return toVerdict(decision, certificates[0]!, hostname);
  } finally {
    progress.isAbandoned = true;
    for (const cleanUp of cleanUps) cleanUp();
    signal?.removeEventListener('abort', stop);
  }
}
