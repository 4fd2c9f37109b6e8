// The work behind verify(): Windows' verdict for a caller who has a chain and no connection.
import tls = require('node:tls');
import { codedError, needsWindows } from '../host/diagnostics';
import { isWindows } from '../host/platform';
import { deferred } from '../host/runtime';
import { ourVariables } from '../host/variables';
import type { Refusal, Verdict } from '../types';
import { parse, toPem } from '../x509/certificate';
import { isSelfSigned } from '../x509/names-and-key-ids';
import { currentTrust, storesRead, usableTrust } from './current';
import { isPending, refusedDecision, type Decision, type PendingVerification } from './decision';
import { expectReadable, storesTimeout, type VerifySettings } from './options';
import { makeRefusal } from './refusal';
import type { TrustState } from './state';
import { systemVerifiers } from './verifiers';
import { waitAtMost } from './wait';
import { askWindows, isTooLarge } from './windows-verifier';

/** Under WIN_CA_STORE_FILE, the roots in that file are used in place of Windows' own. */
function replacementAnchors(trust: TrustState): Buffer[] | undefined {
  if (!trust.snapshot.rootsReplaced) return undefined;
  return trust
    .trustedEntries()
    .filter((entry) => entry.store === ourVariables.rootsFile && isSelfSigned(entry.der))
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
): Promise<Decision<Refusal>> {
  for (;;) {
    const trust = usableTrust();
    const anchors = replacementAnchors(trust);
    // To the addon, an empty list of anchors would mean Windows' own roots.
    if (anchors?.length === 0)
      return refusedDecision(trust, makeRefusal('untrusted-root', certificates.at(-1)));
    const result = askWindows(
      trust,
      { certificates, anchors, goal: 'any path' },
      settings,
      systemVerifiers,
    );
    if (!isPending(result)) return result;
    progress.pending = result;
    const decision = await result.done;
    if (!decision.accepted || trust === currentTrust() || progress.isAbandoned) return decision;
  }
}

function toVerdict(decision: Decision<Refusal>, leaf: Buffer, hostname?: string): Verdict {
  // The refusal is copied, because the caller may change it and the cache keeps the original.
  if (!decision.accepted) return { ...decision.cause, chain: [...decision.cause.chain] };
  const chain = decision.certificates;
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

  /** Resolves with the result, or with nothing after the timeout. An abort rejects. */
  async function waitFor<Result>(work: Promise<Result>, timeout: number): Promise<Result | void> {
    const { promise, resolve, reject } = deferred<Result | void>();
    const abort = (): void => reject(signal?.reason);
    const cancel = waitAtMost(timeout, work.catch(reject), resolve);
    signal?.addEventListener('abort', abort);
    try {
      return await promise;
    } finally {
      cancel();
      signal?.removeEventListener('abort', abort);
    }
  }

  const [leaf] = certificates as [Buffer];
  if (currentTrust().source.pending) await waitFor(storesRead(), storesTimeout(settings));
  if (signal?.aborted) throw signal.reason;
  if (currentTrust().source.pending) return makeRefusal('timeout', leaf);
  const progress: Progress = { isAbandoned: false };
  try {
    const work = currentDecision(certificates, settings, progress);
    const decision = await waitFor(work, settings.timeout);
    return decision ? toVerdict(decision, leaf, hostname) : progress.pending!.refusalSoFar();
  } finally {
    progress.isAbandoned = true;
  }
}
