// What Node trusts without this package.
import { readFileSync, statSync } from 'node:fs';
import process = require('node:process');
import tls = require('node:tls');
import { codeOf } from '../../host/diagnostics';
import { memoize, once } from '../../host/memoize';
import { onePerThread } from '../../host/runtime';
import { namesOurBundle, usersValueOf } from '../../host/variables';
import { casLoadedFrom } from '../../x509/ca-text';
import { fromPem, derId, toPem } from '../../x509/certificate';
import { readCertificateFile } from '../files/certificate-file';

/**
 * Stands for contents that Node has read and that we cannot read again: those of a pipe, or of a
 * file that the permission model hides.
 */
export const unreadable = Symbol('unreadable');

/** Node's default CAs. Nothing is decoded or read until it is asked for. */
export interface NodeTrust {
  /** The same strings that Node's API returns. */
  readonly pems: readonly string[];
  readonly certificates: Buffer[];
  has(der: Buffer): boolean;
  /**
   * The CAs that Node has only from the bundle that `run` or `env` put into NODE_EXTRA_CA_CERTS.
   * They are not among `certificates`, and count only while the stores still trust them.
   */
  readonly casFromOurBundle: Buffer[];
  /** Node 20 drops NODE_EXTRA_CA_CERTS from a context on addCACert(). This is the PEM to add again. */
  readonly extraToRestore?: string | typeof unreadable;
}

interface Lists {
  own: readonly string[];
  extra: readonly string[];
  extraToRestore?: NodeTrust['extraToRestore'];
}

// Node reads NODE_EXTRA_CA_CERTS once, as it starts.
const extraFile = process.env.NODE_EXTRA_CA_CERTS;
const isOurBundle = namesOurBundle('NODE_EXTRA_CA_CERTS', process.env);
const usersExtraFile = usersValueOf('NODE_EXTRA_CA_CERTS', process.env);
const flags = [...process.execArgv, process.env.NODE_OPTIONS];
export const usesOpenSslRoots = /--use[-_]openssl[-_]ca/.test(flags.join(' '));

function read(file: string | undefined): string | typeof unreadable {
  try {
    if (!file) return '';
    const stats = statSync(file);
    // Node has emptied a pipe already, and a second read of one could wait for ever.
    if (stats.isFIFO()) return unreadable;
    return stats.isFile() ? readFileSync(file, 'utf8') : '';
  } catch (error) {
    // Node's own read is exempt from the permission model. After any other error, Node got nothing either.
    return codeOf(error) === 'ERR_ACCESS_DENIED' ? unreadable : '';
  }
}

/**
 * The CAs that Node loads from NODE_EXTRA_CA_CERTS. There it skips a TRUSTED CERTIFICATE block without
 * parsing its contents, as OpenSSL does here once the block has another label.
 */
function blocksIn(text: string | typeof unreadable): string[] {
  const plain = String(text).replaceAll(' TRUSTED CERTIFICATE-----', ' OTHER-----');
  return casLoadedFrom(plain).map(({ der }) => toPem(der));
}

/** What Node loads from this file, if NODE_EXTRA_CA_CERTS names it. */
export const extraCAsIn = (file: string): string[] => blocksIn(read(file));

/**
 * The user's own CAs, while our bundle stands in for the user's file: those that Node would have
 * loaded from it, and those that `run` or `env` converted from a format that Node cannot read.
 */
function usersCAs(bundle: readonly string[]): string[] {
  if (!usersExtraFile) return [];
  const { certificates } = readCertificateFile('NODE_EXTRA_CA_CERTS', usersExtraFile);
  const loadable = extraCAsIn(usersExtraFile);
  const converted = new Set(bundle.flatMap(fromPem).map(derId));
  for (const der of loadable.flatMap(fromPem)) converted.delete(derId(der));
  const others = certificates.filter(({ der }) => converted.has(derId(der)));
  return [...loadable, ...others.map(({ der }) => toPem(der))];
}

function trustOf(find: () => Lists): NodeTrust {
  const lists = once(find);
  const certificates = once(() => lists().own.flatMap(fromPem));
  const derIds = once(() => new Set(certificates().map(derId)));
  const has = (der: Buffer): boolean => derIds().has(derId(der));
  const casFromOurBundle = once(() =>
    lists()
      .extra.flatMap(fromPem)
      .filter((der) => !has(der)),
  );
  return {
    has,
    get pems() {
      return lists().own;
    },
    get certificates() {
      return certificates();
    },
    get casFromOurBundle() {
      return casFromOurBundle();
    },
    get extraToRestore() {
      return lists().extraToRestore;
    },
  };
}

/** For a Node that has tls.getCACertificates(). `all` is its default list. */
const trustFromList = memoize((all: readonly string[]) =>
  trustOf(() => {
    const extra = isOurBundle ? tls.getCACertificates('extra') : [];
    const start = all.length - extra.length;
    // The extra CAs come last in the list, unless the program has set a list of its own.
    const isLoaded = extra.length > 0 && extra.every((pem, index) => pem === all[start + index]);
    if (!isLoaded) return { own: all, extra: [] };
    return { own: [...all.slice(0, start), ...usersCAs(extra)], extra };
  }),
);

/** For Node before 22.15, whose list has to be put together from the same sources. */
const trustFromSources = trustOf(() => {
  const bundled = usesOpenSslRoots ? [] : tls.rootCertificates;
  const users = read(usersExtraFile);
  if (!isOurBundle) {
    const own = blocksIn(users);
    const extraToRestore = users === unreadable ? users : own.join('') || undefined;
    return { own: [...bundled, ...own], extra: [], extraToRestore };
  }
  // We wrote this file, so its many blocks need not be parsed.
  const extra = fromPem(String(read(extraFile))).map(toPem);
  const own = usersCAs(extra);
  return {
    own: [...bundled, ...own],
    extra,
    // Our bundle may be stale. Adding any one certificate makes Node 20 drop it from the context.
    extraToRestore: users === unreadable ? users : own.join('\n') || bundled[0],
  };
});

// While any copy of this package is installed, tls.getCACertificates() includes Windows' CAs. This
// flag, which all copies share, tells that wrapper to return Node's own list.
const asking = once(() => onePerThread('win-ca-store.asking', { isAsking: false }));
export const isAskingForNodesOwn = (): boolean => asking().isAsking;

/** Returns the same object until the program calls tls.setDefaultCACertificates. */
export function nodeTrust(): NodeTrust {
  if (!(tls.getCACertificates as unknown)) return trustFromSources;
  asking().isAsking = true;
  try {
    return trustFromList(tls.getCACertificates('default'));
  } finally {
    asking().isAsking = false;
  }
}
