// Searches for a path from a server's certificate to a trusted root, with Windows' chain engine.
//
// The engine only proposes a path. That path must pass Windows, the rules in lib/policy, Node's
// OpenSSL and Node's block list. A path from step 1 below is OpenSSL's own, so it is checked only for
// disallowed certificates, blocked keys and, if that is on, revocation. The search tries, in order:
//   1. if the CAs that we added to the context, or did not add, may have made OpenSSL refuse, the
//      path that it finds with each set of CAs in OpenSslRetry;
//   2. paths that Windows builds without the network;
//   3. paths that Windows builds with the network, fetching missing issuers by AIA.
import { messageOf } from '../host/diagnostics';
import { now } from '../host/runtime';
import { faultOf, lacksAnchor, revocationFault } from '../policy/chain';
import type { Fault } from '../policy/openssl-check';
import { possibleChainMembers } from '../policy/path';
import { describe } from '../store/describe';
import type { CertificateFacts, ChainReport, StoreEntry } from '../store/facts';
import type { RefusalReason } from '../types';
import { includes, withoutDuplicates } from '../x509/certificate';
import {
  namesAndKeyIdsOf,
  isSelfSigned,
  findIssuersByName,
  subjectIdOf,
} from '../x509/names-and-key-ids';
import type { Accepted } from './decision';
import type { OpenSslRetry } from './handshake';
import type { VerifySettings } from './options';
import { findDisallowed } from './refusal';
import type { TrustState } from './state';
import type { Verifiers } from './verifiers';

export interface VerifyRequest {
  /** The server's own certificate, followed by possible issuers. */
  certificates: Buffer[];
  /** Roots to use in place of Windows' own. */
  anchors?: Buffer[];
  /**
   * `'any path'` tries again with fewer certificates after a fault, and `'first path'` does not.
   * `'revocation'` checks only for revocation, because OpenSSL has checked everything else.
   */
  goal: 'any path' | 'first path' | 'revocation';
  /** Set where OpenSSL may accept the chain with other CAs than the context had. */
  retry?: OpenSslRetry;
}

/** One path that was tried. It is accepted if it has no fault. */
export interface CheckedPath {
  path: CertificateFacts[];
  fault?: Fault;
  /** What must stay trusted for the path to be accepted, as in Accepted. */
  dependsOn: Accepted['dependsOn'];
}

/** The most paths to try. A server chooses its certificates, but not how much work they cause. */
const attemptLimits = { offline: 16, online: 8 };

/** Faults that end the search, even if another path might be free of them. */
const finalFaults: RefusalReason[] = ['disallowed', 'revoked', 'revocation-unknown', 'failed'];

/** Faults of the server's own certificate that no other choice of issuers can mend. */
const leafFaults: RefusalReason[] = ['expired', 'not-yet-valid', 'weak-key', 'weak-signature'];

export class PathSearch {
  /** The path that was accepted or else, so far, the one that best explains the refusal. */
  best?: CheckedPath;
  readonly #deadline: number;

  constructor(
    private readonly trust: TrustState,
    private readonly request: VerifyRequest,
    private readonly settings: VerifySettings,
    private readonly verifiers: Verifiers,
  ) {
    this.#deadline = now() + settings.timeout;
  }

  /** Never rejects: an error becomes a path with the fault `'failed'`. */
  async run(): Promise<CheckedPath> {
    try {
      const { goal, certificates, anchors = [] } = this.request;
      this.best =
        goal === 'revocation'
          ? await this.#checkRevocation(certificates, anchors)
          : await this.#tryOpenSslAgain();
      if (this.best) return this.best;
      const isOver =
        !this.#checksRevocationOnline && (await this.#tryWindowsPaths({ network: false }));
      if (!isOver && this.settings.network) await this.#tryWindowsPaths({ network: true });
    } catch (error) {
      this.#keepIfBest({
        path: [],
        dependsOn: [],
        fault: { reason: 'failed', depth: 0, detail: messageOf(error) },
      });
    }
    return this.best!;
  }

  /** CRLs and OCSP responses have to be downloaded, so then no offline attempt can settle the search. */
  get #checksRevocationOnline(): boolean {
    return this.settings.network && this.settings.revocation !== 'off';
  }

  #keepIfBest(checked: CheckedPath): void {
    if (!this.best || isBetter(checked, this.best)) this.best = checked;
  }

  /**
   * Windows builds one path for each call, and may choose a faulty one although a good one exists.
   * So after a fault, each issuer in that path that the server sent is left out in turn,
   * breadth first. Returns whether the search is over.
   */
  async #tryWindowsPaths({ network }: { network: boolean }): Promise<boolean> {
    const { certificates, goal } = this.request;
    const [leaf, ...issuers] = withoutDuplicates(certificates) as [Buffer, ...Buffer[]];
    // Each value is a subset of the issuers. Equal subsets have equal keys, so each is tried once.
    const queue = new Map([['all', issuers]]);
    let attemptsLeft = network ? attemptLimits.online : attemptLimits.offline;
    for (const subset of queue.values()) {
      if (attemptsLeft-- === 0) break;
      const report = await this.#buildToAnyAnchor([leaf, ...subset], network);
      const checked = await this.#check(report, { isNodesAnchor: false });
      this.#keepIfBest(checked);
      if (endsSearch(checked)) return true;
      if (goal !== 'any path') break;
      for (const { der } of checked.path) {
        const rest = subset.filter((issuer) => !issuer.equals(der));
        if (rest.length < subset.length)
          queue.set(rest.map((each) => issuers.indexOf(each)).join(), rest);
      }
    }
    return false;
  }

  /** Returns the path that OpenSSL finds with other CAs than the context's, if that settles the search. */
  async #tryOpenSslAgain(): Promise<CheckedPath | undefined> {
    const { certificates, retry } = this.request;
    if (!retry) return undefined;
    const hasOpenSsl = this.verifiers.mustVerifyWithOpenSsl();
    let checked: CheckedPath | undefined;
    if (retry.trusted.length > 0) {
      checked = hasOpenSsl
        ? await this.#pathByOpenSsl(retry, [])
        : await this.#nodesPathByEngine(certificates, retry);
    }
    // Windows' engine always searches the CA store, so it could choose the same bad intermediate.
    // OpenSSL is therefore tried with Windows' roots first.
    for (const cas of hasOpenSsl ? [retry.windowsRoots, retry.windowsCAs] : []) {
      if (cas.length > 0) checked ??= await this.#pathByOpenSsl(retry, cas);
    }
    // A revocation settles it too: under another root, the same certificate might go unchecked.
    return !checked?.fault || checked.fault.reason === 'revoked' ? checked : undefined;
  }

  async #pathByOpenSsl(retry: OpenSslRetry, further: Buffer[]): Promise<CheckedPath | undefined> {
    const { certificates } = this.request;
    const { trusted, securityLevel } = retry;
    const request = { certificates, trusted: [...trusted, ...further], securityLevel };
    const found = await this.verifiers.findPath(request, this.#deadline);
    if (found.length === 0 || findDisallowed(found, this.trust)) return undefined;
    const path = found.flatMap((der) => describe(der) ?? []);
    if (path.length < found.length) return undefined;
    const fault = await this.#blockListFault(path);
    if (!fault && this.settings.revocation !== 'off') {
      const checked = await this.#checkRevocation(found, found.slice(-1));
      if (checked.fault) return checked;
    }
    const isWindowsOnly = (der: Buffer): boolean =>
      includes(further, der) && !includes(trusted, der) && !this.trust.node.has(der);
    return { path, fault, dependsOn: found.filter(isWindowsOnly) };
  }

  /**
   * Checks certificates that OpenSSL has accepted for revocation. Windows checks only the path that
   * it builds, which may go through another copy of an intermediate. If that path is not valid in
   * its own right, each certificate that it bypasses is checked separately.
   */
  async #checkRevocation(certificates: Buffer[], anchors: Buffer[]): Promise<CheckedPath> {
    const { revocation } = this.settings;
    const check = async (first: Buffer): Promise<CheckedPath & { report: ChainReport }> => {
      const chain = withoutDuplicates([first, ...certificates]);
      const report = await this.#build(chain, anchors, this.#checksRevocationOnline);
      const path = report.elements.map(({ facts }) => facts);
      return { path, fault: revocationFault(report, revocation), dependsOn: 'windows', report };
    };
    const { report, ...whole } = await check(certificates[0]!);
    const criteria = {
      ...this.trust.criteria(),
      revocation,
      isNodesAnchor: true,
      mustVerifyWithOpenSsl: true,
    };
    if (whole.fault || !faultOf(report, criteria)) return whole;
    const covered = whole.path.map(({ der }) => der);
    const bypassed = certificates.filter((der) => !includes(covered, der) && !isSelfSigned(der));
    for (const der of bypassed.splice(0, attemptLimits.online)) {
      const { path, fault } = await check(der);
      if (fault) return { ...whole, path, fault };
    }
    const isIncomplete = bypassed.length > 0 && revocation === 'strict';
    return isIncomplete ? { ...whole, fault: { reason: 'revocation-unknown', depth: 0 } } : whole;
  }

  /** For Electron, which has no OpenSSL to call. Windows' engine is given Node's roots instead. */
  async #nodesPathByEngine(
    sent: Buffer[],
    { trusted }: OpenSslRetry,
  ): Promise<CheckedPath | undefined> {
    const known = possibleChainMembers(
      sent[0]!,
      sent,
      (der) => findIssuersByName(der, trusted),
      now(),
    );
    const anchors = known.filter((der) => includes(trusted, der) && isSelfSigned(der));
    if (anchors.length === 0) return undefined;
    const report = await this.#build(known, anchors, this.#checksRevocationOnline);
    const checked = await this.#check(report, { isNodesAnchor: true });
    // The engine also sees the CA store. A path that uses it is not one that Node would have found.
    return checked.path.every(({ der }) => includes(known, der)) ? checked : undefined;
  }

  /** Builds a path, and builds it once more if it could end at an anchor that the engine ignores. */
  async #buildToAnyAnchor(certificates: Buffer[], network: boolean): Promise<ChainReport> {
    const { anchors } = this.request;
    const report = await this.#build(certificates, anchors ?? [], network);
    const ignored = lacksAnchor(report) && !anchors ? ignoredAnchors(this.trust, report) : [];
    if (ignored.length === 0) return report;
    const found = report.elements.map(({ facts }) => facts.der);
    return this.#build([...certificates, ...found], ignored, this.#checksRevocationOnline);
  }

  /** One call to the chain engine. The addon also has OpenSSL verify the path that it returns. */
  #build(certificates: Buffer[], anchors: Buffer[], network: boolean): Promise<ChainReport> {
    const revocation = this.settings.revocation !== 'off';
    // A URL gets half of the time, so that Windows can still report that it did not answer.
    const urlTimeout = Math.ceil(this.settings.timeout / 2);
    const request = { certificates, anchors, network, revocation, urlTimeout };
    return this.verifiers.buildChain(request, this.#deadline);
  }

  async #check(
    report: ChainReport,
    { isNodesAnchor }: { isNodesAnchor: boolean },
  ): Promise<CheckedPath> {
    const { revocation } = this.settings;
    const criteria = {
      ...this.trust.criteria(),
      // The stores' limits on a root do not reduce Node's own trust. Only being disallowed does.
      ...(isNodesAnchor && { copiesOf: () => [] }),
      revocation,
      isNodesAnchor,
      mustVerifyWithOpenSsl: this.verifiers.mustVerifyWithOpenSsl(),
    };
    const path = report.elements.map(({ facts }) => facts);
    const fault = faultOf(report, criteria) ?? (await this.#blockListFault(path));
    return { path, fault, dependsOn: isNodesAnchor ? [] : 'windows' };
  }

  /** Node checks only what it sees in the handshake, and Windows may have fetched an issuer by AIA. */
  async #blockListFault(path: CertificateFacts[]): Promise<Fault | undefined> {
    const detail = "its key is on Node's block list";
    for (const [depth, { der }] of path.entries()) {
      if (await this.verifiers.isBlockedByNode(der))
        return { reason: 'revoked', depth, detail, isBlockedByNode: true };
    }
    return undefined;
  }
}

/**
 * The anchors for this path that are in our CA list but that the chain engine may not trust: a
 * server's certificate in Trusted People, and a root from group policy. Wine 8 ignores all such roots,
 * and Windows ignores those of the user's policy.
 */
function ignoredAnchors(trust: TrustState, report: ChainReport): Buffer[] {
  const [leaf, top] = [report.elements[0]?.facts, report.elements.at(-1)?.facts];
  const isIgnored = (entry: StoreEntry): boolean =>
    entry.store === 'TrustedPeople'
      ? entry.thumbprint === leaf?.thumbprint // Such an entry is trusted only as itself.
      : entry.location.endsWith('Policy') &&
        isSelfSigned(entry.der) &&
        subjectIdOf(entry.der) === (top && namesAndKeyIdsOf(top.der).issuerId);
  return trust
    .trustedEntries()
    .filter(isIgnored)
    .map(({ der }) => der);
}

function endsSearch({ fault, path }: CheckedPath): boolean {
  if (!fault || finalFaults.includes(fault.reason)) return true;
  return fault.depth === 0 && (leafFaults.includes(fault.reason) || isSelfSigned(path[0]!.der));
}

/**
 * Whether `next` should be reported in place of `best`. Leaving a certificate out usually ends in
 * "issuer missing", which tells the user less than the fault that was found before.
 */
function isBetter(next: CheckedPath, best: CheckedPath): boolean {
  if (!next.fault || ['disallowed', 'revoked'].includes(next.fault.reason)) return true;
  if (best.fault?.reason !== 'issuer-missing') return false;
  return next.fault.reason !== 'issuer-missing' || next.path.length > best.path.length;
}
