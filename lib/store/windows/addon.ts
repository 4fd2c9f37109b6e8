// The types of the native addon's functions, and promises for those that run on a thread.
import { isError, codedError, warnOnce, type CodedError } from '../../host/diagnostics';
import { once } from '../../host/memoize';
import { after, deferred } from '../../host/runtime';
import type { Location } from '../../types';
import { loadAddonFile } from '../../host/addon-loader';
import type { CertificateFacts, ChainReport } from '../facts';

export interface StoreRequest {
  store: string;
  location: Location;
  /** It is one of the stores that always exist. Opening any other must not create it. */
  standard: boolean;
  /** Windows hides archived certificates unless it is asked for them. */
  withArchived?: boolean;
}

export interface StoreContents {
  certificates: CertificateFacts[];
  /** A Disallowed store can hold certificate trust lists too. These are the hashes on them. */
  trustListHashes: string[];
  missing: boolean;
  error?: string;
}

export interface StoreReadResult {
  stores: StoreContents[];
  disallowedList: string[];
  listReadError?: string;
  listDecodeError?: string;
}

export interface ChainRequest {
  certificates: Buffer[];
  /** If there are any, they replace Windows' roots. */
  anchors: Buffer[];
  network: boolean;
  revocation: boolean;
  urlTimeout: number;
}

export interface PathRequest {
  certificates: Buffer[];
  trusted: Buffer[];
  /** By default, that of Node's OpenSSL configuration. */
  securityLevel?: number;
}

export interface KeyRequest {
  /** A certificate in the My store of this location. */
  certificate: Buffer;
  location: Location;
  /** The key is tried by signing this hash. */
  hash: Buffer;
  hashAlgorithm: 'SHA256' | 'SHA384' | 'SHA512';
}

export interface OpenedKey {
  /** A PEM block that this process accepts as `key`. It is the same for each request. */
  reference: string;
  /** Windows' text, if the key could not be opened or did not sign. */
  error?: string;
  errorNumber: number;
  /** With an error: the key signed when it was allowed to prompt, and not without that. */
  signsOnlyWithPrompt: boolean;
  /** PKCS #1 for an RSA key, and r followed by s for an EC key. */
  signature: Buffer;
  /** It is absent if the key did not sign with PSS. */
  pssSignature?: Buffer;
}

/** Work that runs on another thread, and that a caller can either await or block on. */
export interface Reading<Result> {
  /** Resolves when take() will no longer block. It never rejects. */
  done: Promise<void>;
  /** Waits for the result. It may be called once. */
  take: () => Result;
}

interface Addon {
  version?: number;
  keepAlive(keep: boolean): void;
  hasOpenSsl(): boolean;
  listen(listener: (id: number) => void): void;
  read(requests: StoreRequest[]): StoreReadResult;
  beginRead(id: number, requests: StoreRequest[]): () => StoreReadResult;
  readContainer(file: Buffer): StoreContents;
  describe(der: Buffer): CertificateFacts | undefined;
  names(der: Buffer): { subject: string; issuer: string } | undefined;
  beginBuildChain(id: number, request: ChainRequest): () => ChainReport;
  beginFindPath(id: number, request: PathRequest): () => Buffer[];
  resetChainEngine(): void;
  watch(): { hasChanged(): boolean; isComplete(): boolean };
  /** Adds our provider to Node's OpenSSL, for the whole process. False if the runtime has no OpenSSL. */
  loadKeyProvider(): boolean;
  beginOpenKey(id: number, request: KeyRequest): () => OpenedKey;
  /** Sets whether the provider signs with PSS for this key. Trying the key is not affected. */
  allowPss(key: KeyRequest, isAllowed: boolean): void;
}

/** This must equal kInterfaceVersion in native/binding.cc. */
const interfaceVersion = 9;

function load(): Addon | CodedError {
  try {
    const native = loadAddonFile() as Addon;
    // An older addon may have been left beside a bundle. It would omit facts that we refuse by.
    if (native.version !== interfaceVersion) {
      const cause = 'the addon is from another version of win-ca-store. Copy its prebuilds again.';
      return codedError('ADDON_UNAVAILABLE', `Windows' certificates cannot be read: ${cause}`);
    }
    native.listen((id) => {
      receivers.get(id)?.();
      receivers.delete(id);
    });
    return native;
  } catch (error) {
    return error as CodedError;
  }
}

let loaded: Addon | CodedError | undefined;

/** Throws where the addon is unavailable. */
export function addon(): Addon {
  loaded ??= load();
  if (isError(loaded)) throw loaded;
  return loaded;
}

let waiters = 0;

/** Keeps the process alive for the addon's threads, until the function that it returns is called. */
export function keepAlive(): () => void {
  const native = loaded;
  // Without the addon there is no thread to wait for.
  if (!native || isError(native)) return () => undefined;
  const count = (change: number): void => native.keepAlive((waiters += change) > 0);
  count(1);
  return once(() => count(-1));
}

const receivers = new Map<number, () => void>();
let lastId = 0;

/** The addon passes `id` to its listener when the work is done. Waiting does not keep the process alive. */
function begin<Result>(start: (id: number) => () => Result): Reading<Result> {
  const { promise: done, resolve } = deferred<void>();
  const id = ++lastId;
  const take = start(id);
  receivers.set(id, resolve);
  return { done, take };
}

export function beginRead(requests: StoreRequest[]): Reading<StoreReadResult> {
  return begin((id) => addon().beginRead(id, requests));
}

export async function resultOf<Result>({ done, take }: Reading<Result>): Promise<Result> {
  await done;
  return take();
}

export function buildChain(request: ChainRequest): Promise<ChainReport> {
  return resultOf(begin((id) => addon().beginBuildChain(id, request)));
}

export function findPath(request: PathRequest): Promise<Buffer[]> {
  return resultOf(begin((id) => addon().beginFindPath(id, request)));
}

/** Windows may prompt the user, so this can take any time. A key that is open is only tried. */
export function beginOpenKey(request: KeyRequest): Reading<OpenedKey> {
  return begin((id) => addon().beginOpenKey(id, request));
}

/**
 * Calls `listener` after any change to the stores from now on. It polls the addon's registry watch,
 * because one import writes many keys, and polling turns those writes into one call.
 */
export function watchStores(listener: () => void): void {
  const watch = addon().watch();
  const message =
    'A registry key of the certificate stores cannot be watched, so a change can take 30 seconds ' +
    "to count. Check this account's access, or call refresh() after a change.";
  const look = (): void => {
    after(200, look);
    if (watch.hasChanged()) listener();
    if (!watch.isComplete()) warnOnce(codedError('STORE_UNREADABLE', message));
  };
  after(200, look);
}
