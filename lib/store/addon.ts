// Finds and loads the native addon, and turns its messages into promises.
import { existsSync } from 'node:fs';
import { basename, dirname, join, toNamespacedPath } from 'node:path';
import { setInterval } from 'node:timers';
import { codeOf, debug, messageOf, trouble, type CodedError } from '../diagnostics';
import type { Location } from '../types';
import type { CertificateFacts, ChainReport } from './facts';

export interface StoreRequest {
  store: string;
  location: Location;
  /** One of Windows' own stores, which opening cannot create by mistake. */
  standard: boolean;
}

export interface StoreContents {
  certificates: CertificateFacts[];
  missing: boolean;
  error?: string;
}

export interface Reading {
  stores: StoreContents[];
  disallowedList: string[];
  disallowedListError?: string;
}

export interface ChainRequest {
  certificates: Buffer[];
  /** If there are any, they replace Windows' roots. */
  anchors: Buffer[];
  network: boolean;
  revocation: boolean;
  urlTimeout: number;
}

interface Addon {
  listen(listener: (id: number, value: unknown) => void): void;
  read(requests: StoreRequest[]): Reading;
  /** Starts a thread. The function that it returns waits for one group. */
  readAhead(groups: StoreRequest[][]): (group: number, subjectIds?: string[]) => Reading;
  readInBackground(id: number, requests: StoreRequest[]): void;
  readContainer(file: Buffer): StoreContents;
  describe(der: Buffer): CertificateFacts | undefined;
  names(der: Buffer): { subject: string; issuer: string } | undefined;
  buildChain(id: number, request: ChainRequest): void;
  resetChainEngine(): void;
  watch(): () => boolean;
}

export const isWindows = process.platform === 'win32';

const fileName = 'win-ca-store.node';
const prebuild = join('prebuilds', `win32-${process.arch}`, fileName);

function codeFolder(): string {
  // A bundle in ES module format has no __dirname.
  return typeof __dirname === 'string' ? __dirname : dirname(process.argv[1] ?? process.execPath);
}

function candidates(): string[] {
  const folder = codeFolder();
  const inPackage = [join('build', 'Release', 'win_ca_store.node'), join('..', prebuild)];
  const beside = (place: string): string[] => [join(place, fileName), join(place, prebuild)];
  return [
    // Not upwards from just anywhere: the folder above a bundle may be one that anyone can write to.
    ...(basename(folder) === 'dist' ? inPackage.map((file) => join(folder, file)) : []),
    ...beside(folder),
    ...beside(dirname(process.execPath)),
  ];
}

function load(): Addon | CodedError {
  const unavailable = (cause: string): CodedError =>
    trouble('ADDON_UNAVAILABLE', `Windows' certificates cannot be read: ${cause}`);
  try {
    const file = candidates().find((candidate) => existsSync(candidate));
    if (!file) {
      return unavailable(
        `the addon was not found. Copy ${prebuild} from the win-ca-store package to ` +
          `${codeFolder()}, or mark win-ca-store as external in your bundler.`,
      );
    }
    const module = { exports: {} as Addon };
    process.dlopen(module, toNamespacedPath(file));
    module.exports.listen((id, value) => receivers.get(id)?.(value));
    debug('loaded %s', file);
    return module.exports;
  } catch (error) {
    const forbidden = ['ERR_DLOPEN_DISABLED', 'ERR_ACCESS_DENIED'].includes(codeOf(error) ?? '');
    return unavailable(
      forbidden
        ? 'addons are switched off. Start Node without --no-addons or, under the permission ' +
            'model, with --allow-addons and --allow-fs-read for the package.'
        : `the addon does not load (${messageOf(error).trim()}). Reinstall win-ca-store.`,
    );
  }
}

let loaded: Addon | CodedError | undefined;

/** Throws where the addon is unavailable. */
export function addon(): Addon {
  loaded ??= load();
  if (loaded instanceof Error) throw loaded;
  return loaded;
}

const receivers = new Map<number, (value: unknown) => void>();
let lastId = 0;

/** The promise does not keep the process alive. */
function inBackground<Result>(start: (id: number) => void): Promise<Result> {
  return new Promise((resolve, reject) => {
    const id = ++lastId;
    start(id);
    receivers.set(id, (value) => {
      receivers.delete(id);
      if (value instanceof Error) reject(value);
      else resolve(value as Result);
    });
  });
}

export function readInBackground(requests: StoreRequest[]): Promise<Reading> {
  return inBackground((id) => addon().readInBackground(id, requests));
}

export function buildChain(request: ChainRequest): Promise<ChainReport> {
  return inBackground((id) => addon().buildChain(id, request));
}

/** Is armed when it returns. One import is many writes, and asking now and then joins them. */
export function watchStores(listener: () => void): void {
  const hasChanged = addon().watch();
  setInterval(() => hasChanged() && listener(), 200).unref();
}
