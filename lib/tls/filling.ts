// Parsing a whole store takes OpenSSL longer than a handshake, and most chains need one root of it
// or none. So a context starts with Node's trust alone, and is given Windows' as chains need it.
import tls = require('node:tls');
import type { SecureContext } from 'node:tls';
import { BoundedCache } from '../bounded-cache';
import { debug } from '../diagnostics';
import { once } from '../memoize';
import { describe } from '../store/describe';
import type { StoreEntry } from '../store/facts';
import type { TrustView } from '../trust/view';
import { toPem } from '../x509';
import type { Outcome, Verification } from './judge';
import type { Objection } from './node-internals';
import type { SocketPeer } from './peer';
import { withoutRecording } from './recipes';
import { canReplay, replay } from './replay';

interface NativeContext {
  addCACert(pem: string | Buffer): void;
  getCertificate(): Buffer | null;
}

export class Filling {
  /** Replaced as it grows, so an earlier value tells what the context held then. */
  added: StoreEntry[] = [];
  #isComplete = false;
  #hasOwnStore = false;
  readonly #replays = new BoundedCache<{ objection?: Objection }>(32);

  constructor(
    private readonly context: SecureContext,
    readonly view: TrustView,
  ) {}

  get #native(): NativeContext {
    return this.context.context as NativeContext;
  }

  /** Whether certificates may come after a handshake. A client certificate's issuers may not. */
  readonly mayBeLate = once((): boolean => {
    // Without the addon, not even a chain's names can be read.
    if (this.view.source.failure) return false;
    const [known] = this.view.node.certificates;
    if (!known || this.#native.getCertificate() || !canReplay(this.context, known)) return false;
    // A root that it has already, so that it gets a store of its own now. After a call of
    // tls.setDefaultCACertificates, Node would add to the one that it shares with servers.
    return !('setDefaultCACertificates' in (tls as object)) || this.#give([known]);
  });

  isAll(added: StoreEntry[]): boolean {
    return this.#isComplete && added === this.added;
  }

  addAnchorsOf(chain: Buffer[]): void {
    if (this.#isComplete) return;
    const issuerIds = chain.flatMap((der) => describe(der)?.issuerId ?? []);
    this.#add(this.view.anchorsNamed(issuerIds));
  }

  addAll(): void {
    if (!this.#isComplete) this.#add(this.view.additions);
    this.#isComplete = true;
  }

  verify(chain: Buffer[]): Objection | undefined {
    // Connections that began together ask the same, and certificates count time in seconds.
    const second = Math.floor(Date.now() / 1000);
    const question = `${this.added.length} ${second} ${chain.map((der) => der.toString('base64')).join()}`;
    const answer = this.#replays.get(question) ?? { objection: replay(this.context, chain) };
    this.#replays.set(question, answer);
    return answer.objection;
  }

  #add(entries: StoreEntry[]): void {
    const held = new Set(this.added.map(({ thumbprint }) => thumbprint));
    const fresh = entries.filter(({ thumbprint }) => !held.has(thumbprint));
    if (fresh.length === 0 || !this.#give(fresh.map(({ der }) => der))) return;
    this.added = [...this.added, ...fresh];
    debug('gave a context %d certificates', fresh.length);
  }

  #give(certificates: Buffer[]): boolean {
    const { extraToRestore } = this.view.node;
    // Rather add nothing, and leave it to Windows' verdict, than lose what Node trusts.
    if (extraToRestore === 'unreadable') return false;
    withoutRecording(() => {
      // One by one: in a joined text, a certificate that OpenSSL cannot parse ends the reading.
      for (const der of certificates) this.#native.addCACert(toPem(der));
      if (extraToRestore && !this.#hasOwnStore) this.#native.addCACert(extraToRestore);
    });
    return (this.#hasOwnStore = true);
  }
}

/** Judges with as little as is enough to accept. A refusal stands only once the context has all. */
export function judgeAsFilled(
  first: Verification & { peer: SocketPeer },
  filling: Filling,
  judge: (verification: Verification) => Outcome | Promise<Outcome>,
): Outcome | Promise<Outcome> {
  const { peer } = first;
  if (filling.isAll(first.added) || peer.shown.length === 0) return judge(first);
  const verifiedAgain = (chain: () => Buffer[]): Verification => {
    if (filling.added === first.added) return first;
    peer.look();
    return { peer, objection: filling.verify(chain()), added: filling.added };
  };

  if (first.objection) filling.addAnchorsOf(peer.shown);
  const quick = verifiedAgain(() => peer.shown);
  const outcome = quick.objection ? undefined : judge(quick);
  // A promise is for revocation, which more certificates would not lift.
  if (outcome instanceof Promise || outcome?.accepted) return outcome;

  filling.addAll();
  return judge(verifiedAgain(() => peer.sent()));
}
