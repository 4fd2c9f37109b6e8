// Everything that bears on trust, as read at one time: the system's stores and the user's files.
import { codeOf, messageOf, trouble, warnOnce, type CodedError } from '../diagnostics';
import { once } from '../memoize';
import { isWindows } from './addon';
import type { StoreEntry } from './facts';
import { readCertificateFile } from './files';
import { readOtherSystem } from './other-systems';
import { beginReadingWindows, joined, readWindowsInBackground } from './windows';
import type { PendingStores, SystemStores } from './windows';

export interface Snapshot extends SystemStores {
  /** WIN_CA_STORE_FILE is set, so the system's anchors do not count. */
  rootsReplaced: boolean;
  /** Whether Windows' chain engine may judge a connection. */
  mayAskWindows: boolean;
  /** Explicit calls throw this. Connections warn of it and go on without added roots. */
  failure?: CodedError;
}

/** A snapshot that may still be being read. Each method waits for what it gives, and no longer. */
export interface PendingSnapshot {
  failure?: CodedError;
  /** What is disallowed, the files, and at least the anchors that have one of these subjects. */
  part(subjectIds: string[]): Snapshot;
  whole(): Snapshot;
}

/** `win-ca-store run` points SSL_CERT_FILE at a copy of the stores, which would go stale. */
export function usersSslCertFile(env: NodeJS.ProcessEnv): string | undefined {
  const isRunsCopy = env.SSL_CERT_FILE === env.WIN_CA_STORE_RUN_BUNDLE;
  return isRunsCopy ? env.WIN_CA_STORE_RUN_SSL_CERT_FILE : env.SSL_CERT_FILE;
}

const nothing: SystemStores = { entries: [], disallowedList: [], problems: [] };

function readFiles(): Snapshot {
  const files = {
    WIN_CA_STORE_FILE: process.env.WIN_CA_STORE_FILE,
    SSL_CERT_FILE: usersSslCertFile(process.env),
  };
  const rootsReplaced = Boolean(files.WIN_CA_STORE_FILE);
  const snapshot: Snapshot = {
    ...nothing,
    rootsReplaced,
    mayAskWindows: isWindows && !rootsReplaced,
  };
  for (const [store, path] of Object.entries(files)) {
    if (!path) continue;
    const { certificates, problem } = readCertificateFile(store, path);
    snapshot.entries = snapshot.entries.concat(
      certificates.map((facts): StoreEntry => ({ ...facts, store, location: 'currentUser' })),
    );
    if (store === 'WIN_CA_STORE_FILE' && certificates.length === 0) snapshot.failure = problem;
    else if (problem) snapshot.problems = [...snapshot.problems, problem];
  }
  return snapshot;
}

export function withFiles(stores: SystemStores, files = readFiles()): Snapshot {
  return { ...files, ...joined(stores, files) };
}

function failedSnapshot(error: unknown): Snapshot {
  return {
    ...nothing,
    rootsReplaced: false,
    mayAskWindows: false,
    failure: codeOf(error)?.startsWith('ERR_WIN_CA_STORE_')
      ? (error as CodedError)
      : trouble('STORE_UNREADABLE', `The system's roots cannot be read: ${messageOf(error)}`),
  };
}

function warnedOf(snapshot: Snapshot): Snapshot {
  snapshot.problems.forEach(warnOnce);
  return snapshot;
}

export function alreadyRead(snapshot: Snapshot): PendingSnapshot {
  return { failure: snapshot.failure, part: () => snapshot, whole: () => snapshot };
}

function beginWindowsSnapshot(): PendingSnapshot {
  let stores: PendingStores | undefined = beginReadingWindows();
  const files = warnedOf(readFiles());
  const whole = once(() => {
    const snapshot = warnedOf(withFiles(stores!.whole(), files));
    stores = undefined; // Frees the addon's copy.
    return snapshot;
  });
  const part = (subjectIds: string[]): Snapshot =>
    stores ? warnedOf(withFiles(stores.part(subjectIds), files)) : whole();
  return { failure: files.failure, part, whole };
}

/** Never throws. */
export function beginSnapshot(): PendingSnapshot {
  try {
    return isWindows ? beginWindowsSnapshot() : alreadyRead(warnedOf(withFiles(readOtherSystem())));
  } catch (error) {
    return alreadyRead(failedSnapshot(error));
  }
}

export async function snapshotInBackground(): Promise<Snapshot> {
  return warnedOf(withFiles(isWindows ? await readWindowsInBackground() : readOtherSystem()));
}
