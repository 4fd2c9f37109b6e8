// Has Windows propose one path after another, until one is confirmed or none is left to try.
import process = require('node:process');
import { messageOf } from '../diagnostics';
import { faultOf, lacksAnchor, revocationFault } from '../policy/chain';
import type { Fault } from '../policy/confirmation';
import { possiblePaths } from '../policy/path';
import { now } from '../runtime';
import { addon } from '../store/addon';
import { describe } from '../store/describe';
import type { CertificateFacts, ChainReport, StoreEntry } from '../store/facts';
import { isBlockedByNode } from '../store/node-block-list';
import type { RefusalReason, TrustOptions } from '../types';
import { identityOf, isSelfSigned, withIssuersName } from '../x509/identity';
import { includes, withoutDuplicates } from '../x509';
import { runChainEngine, runOpenSsl } from './chain-engine';
import { onNodesBlockList, whyBanned } from './refusal';
import type { TrustView } from './view';

export interface Inquiry {
  /** The server's own first. */
  certificates: Buffer[];
  /** Roots to use in place of Windows'. */
  anchors?: Buffer[];
  /**
   * `'any path'` may leave out certificates, and `'this path'` may not. With `'revocation'`,
   * OpenSSL has judged all the rest.
   */
  goal: 'any path' | 'this path' | 'revocation';
  /** Set where a CA that we added may have led OpenSSL away from a path that Node alone accepts. */
  nodeAlone?: NodeAlone;
}

/** How Node would have verified a chain without this package. */
export interface NodeAlone {
  /** Those of its trusted CAs that the chain could lead to. */
  trusted: Buffer[];
  securityLevel?: number;
}

export interface Proposal {
  path: CertificateFacts[];
  fault?: Fault;
  isNodesAnchor?: boolean;
}

/** A server chooses its certificates, so it must not choose how much work they cause. */
const attemptLimits = { offline: 16, online: 8 };

/** No other path makes up for these. */
const final: RefusalReason[] = ['disallowed', 'revoked', 'revocation-unknown', 'failed'];

/** Where none of these hosts is running, a path that OpenSSL has not confirmed is refused. */
export function needsOpenSsl(): boolean {
  return (
    addon().hasOpenSsl() || !['electron', 'bun', 'deno'].some((host) => process.versions[host])
  );
}

/** Anchors of the arrays that an engine may not count: Trusted People and, in Wine, group policy. */
function overlookedAnchors(view: TrustView, report: ChainReport): Buffer[] {
  const [leaf, top] = [report.elements[0]?.facts, report.elements.at(-1)?.facts];
  const isOverlooked = (entry: StoreEntry): boolean =>
    entry.store === 'TrustedPeople'
      ? entry.thumbprint === leaf?.thumbprint // It vouches for itself alone.
      : entry.location.endsWith('Policy') &&
        isSelfSigned(entry) &&
        entry.subjectId === top?.issuerId;
  return view
    .used()
    .filter(isOverlooked)
    .map(({ der }) => der);
}

/** Node may never have seen these certificates, because Windows can fetch an issuer by AIA. */
async function blockListFault(path: CertificateFacts[]): Promise<Fault | undefined> {
  for (const [depth, { der }] of path.entries()) {
    if (await isBlockedByNode(der)) return { reason: 'revoked', depth, detail: onNodesBlockList };
  }
  return undefined;
}

/** Faults of the server's own certificate that no other choice of issuers can mend. */
const leafsOwn: RefusalReason[] = ['expired', 'not-yet-valid', 'weak-key', 'weak-signature'];

function endsSearch({ fault, path }: Proposal): boolean {
  if (!fault || final.includes(fault.reason)) return true;
  return fault.depth === 0 && (leafsOwn.includes(fault.reason) || isSelfSigned(path[0]!));
}

/** Leaving a certificate out ends in "issuer missing", which tells less than what went before. */
function tellsMore(next: Proposal, best: Proposal): boolean {
  if (!next.fault || ['disallowed', 'revoked'].includes(next.fault.reason)) return true;
  if (best.fault?.reason !== 'issuer-missing') return false;
  return next.fault.reason !== 'issuer-missing' || next.path.length > best.path.length;
}

export class Search {
  /** The path that was accepted or else, so far, the one that best explains the refusal. */
  best?: Proposal;
  readonly #deadline: number;

  constructor(
    private readonly view: TrustView,
    private readonly inquiry: Inquiry,
    private readonly settings: Required<TrustOptions>,
  ) {
    this.#deadline = now() + settings.timeout;
  }

  /** Never rejects. */
  async run(): Promise<Proposal> {
    try {
      this.best = await this.#nodesOwnPath();
      const isOver = this.best || (!this.#needsNetwork && (await this.#windowsPaths(false)));
      if (!isOver && this.settings.network) await this.#windowsPaths(true);
    } catch (error) {
      this.#note({ path: [], fault: { reason: 'failed', depth: 0, detail: messageOf(error) } });
    }
    return this.best!;
  }

  #note(proposal: Proposal): void {
    if (!this.best || tellsMore(proposal, this.best)) this.best = proposal;
  }

  /**
   * Windows proposes one path a call, and may choose a faulty one though a good one exists. So each
   * certificate of a faulty path that the server sent is left out in turn, breadth first. Returns
   * whether the search is over.
   */
  async #windowsPaths(network: boolean): Promise<boolean> {
    const { certificates, goal } = this.inquiry;
    const [leaf, ...issuers] = withoutDuplicates(certificates) as [Buffer, ...Buffer[]];
    // Each value is a selection of the issuers, under a key that is equal for equal selections.
    const queue = new Map([['all', issuers]]);
    let attemptsLeft = network ? attemptLimits.online : attemptLimits.offline;
    for (const selection of queue.values()) {
      if (attemptsLeft-- === 0) break;
      const proposal = await this.#judged(
        await this.#propose([leaf, ...selection], network),
        false,
      );
      this.#note(proposal);
      if (endsSearch(proposal)) return true;
      if (goal !== 'any path') break;
      for (const { der } of proposal.path) {
        const rest = selection.filter((issuer) => !issuer.equals(der));
        if (rest.length < selection.length)
          queue.set(rest.map((each) => issuers.indexOf(each)).join(), rest);
      }
    }
    return false;
  }

  /** The path that Node alone would have taken, and only that. */
  async #nodesOwnPath(): Promise<Proposal | undefined> {
    const { certificates, nodeAlone } = this.inquiry;
    if (!nodeAlone?.trusted.length) return undefined;
    const proposal = needsOpenSsl()
      ? await this.#pathByOpenSsl(certificates, nodeAlone)
      : await this.#pathByEngine(certificates, nodeAlone);
    // Another try could find the same certificate, and miss that it is revoked.
    return !proposal?.fault || proposal.fault.reason === 'revoked' ? proposal : undefined;
  }

  async #pathByOpenSsl(sent: Buffer[], nodeAlone: NodeAlone): Promise<Proposal | undefined> {
    const found = await runOpenSsl({ certificates: sent, ...nodeAlone }, this.#deadline);
    if (found.length === 0 || whyBanned(found, this.view)) return undefined;
    const path = found.flatMap((der) => describe(der) ?? []);
    if (path.length < found.length) return undefined;
    const { revocation } = this.settings;
    let fault = await blockListFault(path);
    if (!fault && revocation !== 'off') {
      const report = await this.#build(found, found.slice(-1), this.#needsNetwork);
      fault = revocationFault(report, revocation);
    }
    return { path, fault, isNodesAnchor: true };
  }

  /** For Electron. Windows' engine also sees the CA store, so it may stray from Node's path. */
  async #pathByEngine(sent: Buffer[], { trusted }: NodeAlone): Promise<Proposal | undefined> {
    const known = possiblePaths(sent[0]!, sent, (der) => withIssuersName(der, trusted), now());
    const anchors = known.filter((der) => includes(trusted, der) && isSelfSigned(identityOf(der)));
    if (anchors.length === 0) return undefined;
    const proposal = await this.#judged(
      await this.#build(known, anchors, this.#needsNetwork),
      true,
    );
    return proposal.path.every(({ der }) => includes(known, der)) ? proposal : undefined;
  }

  get #needsNetwork(): boolean {
    return this.settings.network && this.settings.revocation !== 'off';
  }

  async #propose(certificates: Buffer[], network: boolean): Promise<ChainReport> {
    const { anchors } = this.inquiry;
    const report = await this.#build(certificates, anchors ?? [], network);
    const overlooked = lacksAnchor(report) && !anchors ? overlookedAnchors(this.view, report) : [];
    if (overlooked.length === 0) return report;
    const found = report.elements.map(({ facts }) => facts.der);
    return this.#build([...certificates, ...found], overlooked, this.#needsNetwork);
  }

  #build(certificates: Buffer[], anchors: Buffer[], network: boolean): Promise<ChainReport> {
    const revocation = this.settings.revocation !== 'off';
    // Half, so that Windows can still report a silent URL as missing revocation data.
    const urlTimeout = Math.ceil(this.settings.timeout / 2);
    const request = { certificates, anchors, network, revocation, urlTimeout };
    return runChainEngine(request, this.#deadline);
  }

  async #judged(report: ChainReport, isNodesAnchor: boolean): Promise<Proposal> {
    const { revocation } = this.settings;
    const question = {
      ...this.view.question(),
      // Of all that the stores say, only a ban takes from Node's own trust.
      ...(isNodesAnchor && { copiesOf: () => [] }),
      revocation,
      isNodesAnchor,
      needsOpenSsl: needsOpenSsl(),
    };
    const path = report.elements.map(({ facts }) => facts);
    const fault =
      this.inquiry.goal === 'revocation'
        ? revocationFault(report, revocation)
        : (faultOf(report, question) ?? (await blockListFault(path)));
    return { path, fault, isNodesAnchor };
  }
}
