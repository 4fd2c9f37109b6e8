// Windows' verdict for a caller who has a chain and no connection.
import tls = require('node:tls');
import { after, deferred } from '../runtime';
import { keepAlive } from '../store/addon';
import type { Verdict } from '../types';
import { fromPem, parse } from '../x509';
import { isSelfSigned } from '../x509/identity';
import { currentView, usableView } from './current';
import { refuse } from './refusal';
import { askWindows, type Hearing, type Settings } from './verdict';

/** What the caller and the search for its verdict know of each other. */
interface Wait {
  isOver: boolean;
  hearing?: Hearing;
}

async function currentVerdict(
  certificates: Buffer[],
  settings: Settings,
  wait: Wait,
): Promise<Verdict> {
  for (;;) {
    const view = usableView();
    const anchors = view.snapshot.rootsReplaced
      ? view
          .used()
          .filter((entry) => entry.store === 'WIN_CA_STORE_FILE' && isSelfSigned(entry))
          .map(({ der }) => der)
      : undefined;
    // An empty list of anchors would stand for Windows' own roots.
    if (anchors?.length === 0) return refuse('untrusted-root', certificates.at(-1));
    wait.hearing = askWindows(view, { certificates, anchors, goal: 'any path' }, settings);
    const { verdict } = await wait.hearing.done;
    if (!verdict.trusted || view === currentView() || wait.isOver) return verdict;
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
  if (signal?.aborted) throw signal.reason;
  const leaf = certificates[0]!;
  const wait: Wait = { isOver: false };
  const first = deferred<Verdict | undefined>();
  const stop = (): void => first.resolve(undefined);
  const cleanUps = [keepAlive(), after(settings.timeout, stop)];
  signal?.addEventListener('abort', stop);
  try {
    currentVerdict(certificates, settings, wait).then(first.resolve, first.reject);
    const verdict = await first.promise;
    if (signal?.aborted) throw signal.reason;
    return forHost(verdict ?? wait.hearing!.refusalSoFar(), leaf, hostname);
  } finally {
    wait.isOver = true;
    for (const cleanUp of cleanUps) cleanUp();
    signal?.removeEventListener('abort', stop);
  }
}
