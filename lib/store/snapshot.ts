// Everything that bears on trust, as read at one time: the system's stores and the user's files.
import process = require('node:process');
import { codeOf, messageOf, codedError, warnOnce, type CodedError } from '../host/diagnostics';
import { once } from '../host/memoize';
import { isWindows } from '../host/platform';
import { fileStores, ourVariables, usersValueOf } from '../host/variables';
import { derId } from '../x509/certificate';
import { resultOf } from './windows/addon';
import type { StoreEntry } from './facts';
import { pathOf, readCertificateFile } from './files/certificate-file';
import { readOtherSystem } from './files/other-systems';
import { supersededIn } from './files/own-output';
import { beginReadingWindows, type SystemStores } from './windows/stores';

export interface Snapshot extends SystemStores {
  /** WIN_CA_STORE_FILE is set, so the system's anchors do not count. */
  rootsReplaced: boolean;
  /** Whether Windows' chain engine may be asked about a connection. */
  mayAskWindows: boolean;
  /** Why nothing could be read. API calls throw it. Connections warn, and go on with Node's own CAs. */
  failure?: CodedError;
}

const nothing: SystemStores = { entries: [], disallowedList: [], problems: [] };

let variables = process.env;

/** Sets the environment to read. A test runner such as jest gives each test file its own `process.env`. */
export function readVariablesFrom(env: NodeJS.ProcessEnv): void {
  variables = env;
}

function readFiles(): Snapshot {
  const rootsReplaced = Boolean(variables[ourVariables.rootsFile]);
  const snapshot: Snapshot = {
    ...nothing,
    rootsReplaced,
    mayAskWindows: isWindows && !rootsReplaced,
  };
  for (const store of fileStores) {
    const path = usersValueOf(store, variables);
    if (!path) continue;
    const { certificates, disallowedHashes = [], problem } = readCertificateFile(store, path);
    snapshot.disallowedList = snapshot.disallowedList.concat(disallowedHashes);
    // SSL_CERT_FILE often names a bundle that `export` wrote, whose roots may have left the store since.
    const ignored =
      store === 'SSL_CERT_FILE' && certificates.length > 0
        ? supersededIn(pathOf(path), rootsReplaced)
        : undefined;
    const usersOwn = certificates.filter(({ der }) => !ignored?.has(derId(der)));
    snapshot.entries = snapshot.entries.concat(
      usersOwn.map((facts): StoreEntry => ({ ...facts, store, location: 'currentUser' })),
    );
    if (store === ourVariables.rootsFile && certificates.length === 0) snapshot.failure = problem;
    else if (problem) snapshot.problems = [...snapshot.problems, problem];
  }
  return snapshot;
}

export function withFiles(stores: SystemStores): Snapshot {
  const files = readFiles();
  return {
    ...files,
    entries: [...stores.entries, ...files.entries],
    disallowedList: [...stores.disallowedList, ...files.disallowedList],
    problems: [...stores.problems, ...files.problems],
  };
}

function failedSnapshot(error: unknown): Snapshot {
  return {
    ...nothing,
    rootsReplaced: false,
    mayAskWindows: false,
    failure: codeOf(error)?.startsWith('ERR_WIN_CA_STORE_')
      ? (error as CodedError)
      : codedError('STORE_UNREADABLE', `The system's roots cannot be read: ${messageOf(error)}`),
  };
}

function withWarnings(snapshot: Snapshot): Snapshot {
  snapshot.problems.forEach(warnOnce);
  return snapshot;
}

/** A snapshot that another thread may still be reading. */
export interface SnapshotSource {
  /** It is set for as long as get() may block. It never rejects. */
  pending?: Promise<void>;
  /** It never throws. If nothing could be read, the snapshot has a `failure`. */
  get(): Snapshot;
}

export function beginSnapshot(): SnapshotSource {
  let take = readOtherSystem;
  const source: SnapshotSource = {
    get: once(() => {
      try {
        return withWarnings(withFiles(take()));
      } catch (error) {
        return failedSnapshot(error);
      } finally {
        source.pending = undefined;
      }
    }),
  };
  if (!isWindows) return source;
  try {
    const reading = beginReadingWindows();
    take = reading.take;
    source.pending = reading.done.then(() => (source.pending = undefined));
    return source;
  } catch (error) {
    return { get: once(() => failedSnapshot(error)) };
  }
}

export async function snapshotInBackground(): Promise<Snapshot> {
  const stores = isWindows ? await resultOf(beginReadingWindows()) : readOtherSystem();
  return withWarnings(withFiles(stores));
}
