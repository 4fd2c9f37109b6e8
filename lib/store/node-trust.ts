// What Node trusts without this package.
import { readFileSync } from 'node:fs';
import process = require('node:process');
import tls = require('node:tls');
import { codeOf } from '../host/diagnostics';
import { memoize, once } from '../host/memoize';
import { onePerThread } from '../host/runtime';
import { blocksLoadedFrom, fromPem, keyOf } from '../x509/certificate';

/** In place of a file that Node could read and we may not. */
export const forbidden = Symbol('forbidden');

/** Nothing is decoded or read until it is asked for. */
export interface NodeTrust {
  /** In Node's own spelling. */
  readonly pems: readonly string[];
  readonly certificates: Buffer[];
  has(der: Buffer): boolean;
  /** What Node has only from our own copy of the stores. It counts while the stores still agree. */
  readonly inheritedCAs: Buffer[];
  /** NODE_EXTRA_CA_CERTS, on a Node that drops it from a context that gets another certificate. */
  readonly extraToRestore?: string | typeof forbidden;
}

interface Lists {
  own: readonly string[];
  extra: readonly string[];
  extraToRestore?: NodeTrust['extraToRestore'];
}

// Node looks at these once, as it starts. `run` and `env` point the first at a copy of the stores.
const { NODE_EXTRA_CA_CERTS: extraFile, WIN_CA_STORE_RUN_EXTRA_BUNDLE: ourCopy } = process.env;
const isOurCopy = Boolean(extraFile) && extraFile === ourCopy;
const usersFile = isOurCopy ? process.env.WIN_CA_STORE_RUN_NODE_EXTRA_CA_CERTS : extraFile;
const flags = [...process.execArgv, process.env.NODE_OPTIONS];
export const usesOpenSslRoots = /--use[-_]openssl[-_]ca/.test(flags.join(' '));

function read(file: string | undefined): string | typeof forbidden {
  try {
    return file ? readFileSync(file, 'latin1') : '';
  } catch (error) {
    // Node's own read is exempt from the permission model. Any other failure it had too.
    return codeOf(error) === 'ERR_ACCESS_DENIED' ? forbidden : '';
  }
}

const blocksIn = (text: string | typeof forbidden): string[] => blocksLoadedFrom(String(text));

function trustOf(find: () => Lists): NodeTrust {
  const lists = once(find);
  const certificates = once(() => lists().own.flatMap(fromPem));
  const keys = once(() => new Set(certificates().map(keyOf)));
  const has = (der: Buffer): boolean => keys().has(keyOf(der));
  const inheritedCAs = once(() =>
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
    get inheritedCAs() {
      return inheritedCAs();
    },
    get extraToRestore() {
      return lists().extraToRestore;
    },
  };
}

const listed = memoize((all: readonly string[]) =>
  trustOf(() => {
    const extra = isOurCopy ? tls.getCACertificates('extra') : [];
    const start = all.length - extra.length;
    // They come last, unless the program has set a list of its own.
    const isLoaded = extra.length > 0 && extra.every((pem, index) => pem === all[start + index]);
    if (!isLoaded) return { own: all, extra: [] };
    return { own: [...all.slice(0, start), ...blocksIn(read(usersFile))], extra };
  }),
);

const reconstructed = trustOf(() => {
  const bundled = usesOpenSslRoots ? [] : tls.rootCertificates;
  const users = read(usersFile);
  return {
    own: [...bundled, ...blocksIn(users)],
    extra: isOurCopy ? blocksIn(read(extraFile)) : [],
    // Node 20 drops NODE_EXTRA_CA_CERTS from a context on the first addCACert(). Where that file is
    // our own, possibly stale bundle, one certificate is added in order to make Node drop it.
    extraToRestore: users || (isOurCopy ? bundled[0] : undefined),
  };
});

// An installed copy of the package, this or another, adds Windows' certificates to Node's list.
const asking = once(() => onePerThread('win-ca-store.asking', { isAsking: false }));
export const isAskingForNodesOwn = (): boolean => asking().isAsking;

/** The same object until the program calls tls.setDefaultCACertificates. */
export function nodeTrust(): NodeTrust {
  if (!(tls.getCACertificates as unknown)) return reconstructed;
  asking().isAsking = true;
  try {
    return listed(tls.getCACertificates('default'));
  } finally {
    asking().isAsking = false;
  }
}
