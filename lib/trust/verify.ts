// Windows' verdict for a caller who has a chain and no connection.
import tls = require('node:tls');
import { isSelfIssued } from '../policy/entry';
import type { Verdict } from '../types';
import { fromPem, parse } from '../x509';
import { currentView, usableView } from './current';
import { refuse } from './refusal';
import { askWindows, type Settings } from './verdict';

async function currentVerdict(
  certificates: Buffer[],
  settings: Settings,
  isWanted: () => boolean,
): Promise<Verdict> {
  for (;;) {
    const view = usableView();
    const anchors = view.snapshot.rootsReplaced
      ? view.used().filter((entry) => entry.store === 'WIN_CA_STORE_FILE' && isSelfIssued(entry))
      : undefined;
    // An empty list of anchors would stand for Windows' own roots.
    if (anchors?.length === 0) return refuse('untrusted-root', certificates.at(-1));
    const inquiry = { certificates, anchors: anchors?.map(({ der }) => der) };
    const { verdict } = await askWindows(view, inquiry, settings);
    if (!verdict.trusted || view === currentView() || !isWanted()) return verdict;
  }
}

function forHost(verdict: Verdict, leaf: Buffer, hostname: string | undefined): Verdict {
  // A copy, because the cache keeps the original.
  if (!verdict.trusted || hostname === undefined) return { ...verdict, chain: [...verdict.chain] };
  const mismatch = tls.checkServerIdentity(hostname, parse(leaf)!.toLegacyObject());
  if (!mismatch) return forHost(verdict, leaf, undefined);
  const chain = verdict.chain.flatMap(fromPem);
  return refuse('wrong-host', leaf, { chain, detail: mismatch.message });
}

export async function verifyChain(
  certificates: Buffer[],
  settings: Settings,
  hostname?: string,
  signal?: AbortSignal,
): Promise<Verdict> {
  signal?.throwIfAborted();
  const leaf = certificates[0]!;
  let stop!: () => void;
  const stopped = new Promise<undefined>((resolve) => (stop = () => resolve(undefined)));
  const timer = setTimeout(stop, settings.timeout);
  signal?.addEventListener('abort', stop);
  let wanted = true;
  try {
    const verdict = await Promise.race([
      currentVerdict(certificates, settings, () => wanted),
      stopped,
    ]);
    signal?.throwIfAborted();
    return verdict ? forHost(verdict, leaf, hostname) : refuse('timeout', leaf);
  } finally {
    wanted = false;
    clearTimeout(timer);
    signal?.removeEventListener('abort', stop);
  }
}
