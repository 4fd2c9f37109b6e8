// Gives this folder and lib/child what they need from the stores. Their other files are built into
// dist/child.js, which is loaded on demand. They take a TrustSource as an argument, because
// importing lib/trust would put a second copy of its state into that file.
import tls = require('node:tls');
import { warnOnce } from '../host/diagnostics';
import { once } from '../host/memoize';
import { isLimitedByProperties } from '../policy/entry';
import { pathOf, readCertificateFile } from '../store/files/certificate-file';
import { extraCAsIn } from '../store/node/trust';
import { copyMark, hashedFilesIn, supersededIn, copiesIn } from '../store/files/own-output';
import { usableTrust } from '../trust/current';
import { fromPem, derId, withoutDuplicates } from '../x509/certificate';
import { withoutCycles } from '../x509/issuer-cycles';
import { isSelfSigned } from '../x509/names-and-key-ids';
import { serverAuth } from '../x509/oids';
import { formatBundle } from './format';
import { safeAsAnchors } from './intermediates';
import type { KindOfBundle } from './kinds';

/** A certificate file that the user has named. */
export interface UserFile {
  /** The variable or setting that names it. */
  setting: string;
  path: string;
  /** `path` is a folder in which OpenSSL looks certificates up by their hashed names. */
  isFolder?: boolean;
}

export interface TrustSource {
  /** WIN_CA_STORE_FILE stands in for the system's roots. */
  rootsReplaced: boolean;
  /** The absolute path of the file that a variable's value names. */
  absolutePath(value: string): string;
  /**
   * Whether the file can be merged into a bundle. It cannot if it holds no certificate, which gives
   * a warning, or if its OpenSSL trust settings disallow a certificate. Node ignores those settings,
   * so they do not keep NODE_EXTRA_CA_CERTS out of Node's own bundle.
   */
  canMerge(file: UserFile, isNodeBundle?: boolean): boolean;
  /** Whether these files have a root that neither the system nor Node has. */
  containsNewRoot(files: UserFile[]): boolean;
  /** The text of a bundle that has the system's CAs, merged with these files of the user's. */
  bundle(kind: KindOfBundle, files: UserFile[]): string;
}

interface FileContents {
  usable: Buffer[];
  isEmpty: boolean;
  rejectsSome: boolean;
  /** The CAs that Node would load from the file, as NODE_EXTRA_CA_CERTS. */
  loadedByNode: () => Buffer[];
}

export function trustSource(): TrustSource {
  const trust = usableTrust();
  const criteria = trust.criteria();
  const { disallowed, rootsReplaced } = criteria;

  // These are Node's built-in roots. Its default CAs may include an older bundle of ours.
  const publicRoots = once(() =>
    tls.rootCertificates.flatMap(fromPem).filter((der) => trust.isAllowed(der)),
  );
  const system = trust.pems('system', serverAuth).flatMap(fromPem);
  const safeSystem = once(() => safeAsAnchors(system, publicRoots()));

  function readFile({ setting, path }: UserFile): FileContents {
    const { certificates, disallowedHashes, problem } = readCertificateFile(setting, path);
    if (problem) warnOnce(problem);
    const usable = certificates
      .filter((facts) => !disallowed.has(facts) && !isLimitedByProperties(facts, criteria))
      .map(({ der }) => der);
    return {
      usable,
      isEmpty: certificates.length === 0,
      rejectsSome: !!disallowedHashes?.length,
      loadedByNode: once(() => extraCAsIn(pathOf(path)).flatMap(fromPem)),
    };
  }
  const read = new Map<string, FileContents>();
  /** Undefined if the file cannot be merged. */
  function certificatesIn(file: UserFile, isNodeBundle: boolean): Buffer[] | undefined {
    if (!read.has(file.path)) read.set(file.path, readFile(file));
    const { usable, isEmpty, rejectsSome, loadedByNode } = read.get(file.path)!;
    // OpenSSL's trust settings can reject a certificate, and a plain PEM bundle would lose that.
    const mergeable = isEmpty || rejectsSome ? undefined : usable;
    if (!isNodeBundle || file.setting !== 'NODE_EXTRA_CA_CERTS') return mergeable;
    // Node's bundle replaces the user's file, so it must keep what Node loads from that file. Node
    // ignores the blocks that have trust settings, and has no limit on a file's size or its damage.
    const loaded = loadedByNode();
    if (isEmpty && loaded.length === 0) return undefined;
    return [...(mergeable ?? []), ...loaded.filter((der) => trust.isAllowed(der))];
  }
  const filesOf = (file: UserFile): UserFile[] =>
    file.isFolder
      ? hashedFilesIn(file.path).map((path) => ({ setting: file.setting, path }))
      : [file];

  function toMerge(file: UserFile, isNodeBundle: boolean): Buffer[] {
    const all = certificatesIn(file, isNodeBundle) ?? [];
    const isNodeFile = file.setting === 'NODE_EXTRA_CA_CERTS';
    // Node's bundle replaces the user's NODE_EXTRA_CA_CERTS, and Node must still trust all of that
    // file.
    if (isNodeFile && isNodeBundle) return all;
    if (all.length === 0) return [];
    const superseded = supersededIn(pathOf(file.path), rootsReplaced);
    const usersOwn = all.filter((der) => !superseded.has(derId(der)));
    // Other tools take every certificate in a bundle for an anchor, so two kinds of intermediate
    // are merged only if that is safe. One is those in NODE_EXTRA_CA_CERTS, which are not anchors
    // for Node. The other is those that an earlier release exported without this check. Any other
    // certificate was given to those tools by the user, and is an anchor for them already.
    const toCheck = isNodeFile
      ? new Set(usersOwn.map(derId))
      : copiesIn(pathOf(file.path), ['unmarked']);
    if (toCheck.size === 0) return usersOwn;
    const safe = new Set(safeAsAnchors(usersOwn, [...publicRoots(), ...system]));
    return usersOwn.filter((der) => safe.has(der) || !toCheck.has(derId(der)));
  }

  return {
    rootsReplaced,
    absolutePath: pathOf,
    canMerge: (file, isNodeBundle = false) =>
      filesOf(file).every((each) => certificatesIn(each, isNodeBundle) !== undefined),
    containsNewRoot(files) {
      const known = once(() => new Set([...publicRoots(), ...system].map(derId)));
      return files
        .flatMap((file) => toMerge(file, false))
        .some((der) => !known().has(derId(der)) && isSelfSigned(der));
    },
    bundle({ withPublicRoots, isNodeBundle, markerLine }, files) {
      const merged = files
        .flatMap(filesOf)
        .map((file) => ({ file, certificates: toMerge(file, isNodeBundle) }));
      // What the bundle's readers had from the user already stays, even if it has a cycle of issuers.
      const theirOwn = merged
        .filter(({ file }) => (file.setting === 'NODE_EXTRA_CA_CERTS') === isNodeBundle)
        .flatMap(({ certificates }) => certificates);
      const all = [
        ...(withPublicRoots ? publicRoots() : []),
        ...safeSystem(),
        ...merged.flatMap(({ certificates }) => certificates),
      ];
      const certificates = withoutCycles(all, theirOwn);
      const text = formatBundle(withoutDuplicates(certificates), () => copyMark(rootsReplaced));
      return markerLine + text + markerLine;
    },
  };
}
