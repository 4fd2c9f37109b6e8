// Has Windows propose one path after another, until one is confirmed or none is left to try.
import { messageOf } from '../diagnostics';
import { faultOf, lacksAnchor, revocationFault } from '../policy/chain';
import type { Fault } from '../policy/confirmation';
import { isSelfIssued } from '../policy/entry';
import { possiblePaths } from '../policy/path';
import { now } from '../runtime';
import { addon } from '../store/addon';
import { withIssuersName } from '../store/describe';
import type { CertificateFacts, ChainReport, StoreEntry } from '../store/facts';
import { isBlockedByNode } from '../store/node-block-list';
import type { RefusalReason, TrustOptions } from '../types';
import { isSelfIssued as isRoot } from '../x509';
import { runChainEngine } from './chain-engine';
import { onNodesBlockList } from './refusal';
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
  /** A certificate that we added may have led OpenSSL away from a path to one of Node's roots. */
  mayBeNodesOwn?: boolean;
}

export interface Proposal {
  path: CertificateFacts[];
  fault?: Fault;
  isNodesAnchor?: boolean;
}

/** Each takes a call to Windows, and perhaps a download. */
const omissionLimit = 6;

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
        isSelfIssued(entry) &&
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

/** The certificate above the leaf that the fault may be due to. */
function suspectOf({ path, fault }: Proposal): Buffer | undefined {
  const isIssuersFault = fault?.reason === 'bad-signature';
  const depth = (fault?.depth ?? 0) + Number(isIssuersFault);
  return depth > 0 ? path[depth]?.der : undefined;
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
      if (!this.best) await this.#windowsPaths();
    } catch (error) {
      this.#note({ path: [], fault: { reason: 'failed', depth: 0, detail: messageOf(error) } });
    }
    return this.best!;
  }

  #note(proposal: Proposal): void {
    if (!this.best || tellsMore(proposal, this.best)) this.best = proposal;
  }

  /** Offline first, then online, and then without each certificate that was at fault. */
  async #windowsPaths(): Promise<void> {
    let { certificates } = this.inquiry;
    let network = this.#needsNetwork;
    for (let omitted = 0; omitted <= omissionLimit;) {
      const proposal = await this.#judged(await this.#propose(certificates, network), false);
      this.#note(proposal);
      const { fault } = proposal;
      if (!fault || final.includes(fault.reason)) return;
      const suspect = suspectOf(proposal);
      if (!suspect && fault.reason !== 'issuer-missing') return;
      if (this.settings.network && !network) {
        network = true;
        continue;
      }
      const rest = certificates.filter((der, index) => index === 0 || !suspect?.equals(der));
      if (this.inquiry.goal !== 'any path' || rest.length === certificates.length) return;
      certificates = rest;
      omitted += 1;
    }
  }

  /** The path that Node alone would have taken, and only that. */
  async #nodesOwnPath(): Promise<Proposal | undefined> {
    const { certificates: sent, mayBeNodesOwn } = this.inquiry;
    if (!mayBeNodesOwn) return undefined;
    const { node } = this.view;
    const known = possiblePaths(
      sent[0]!,
      sent,
      (der) => withIssuersName(der, node.certificates),
      now(),
    );
    const anchors = known.filter((der) => node.has(der) && isRoot(der));
    if (anchors.length === 0) return undefined;
    const proposal = await this.#judged(
      await this.#build(known, anchors, this.#needsNetwork),
      true,
    );
    const isThatPath = proposal.path.every(({ der }) => known.some((each) => each.equals(der)));
    // Another try could find the same certificate, and miss that it is revoked.
    const stands = !proposal.fault || proposal.fault.reason === 'revoked';
    return isThatPath && stands ? proposal : undefined;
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
