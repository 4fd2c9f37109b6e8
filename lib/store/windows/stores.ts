// Chooses which of Windows' stores to read, and turns the addon's result into entries and warnings.
import { debug, codedError, type CodedError } from '../../host/diagnostics';
import type { Location } from '../../types';
import { addon, beginRead, type Reading, type StoreReadResult, type StoreRequest } from './addon';
import { locations, trustStores, type StoreEntry } from '../facts';

export interface SystemStores {
  entries: StoreEntry[];
  /** The identifiers on Microsoft's disallowed list, and on the lists in the Disallowed store. */
  disallowedList: string[];
  problems: CodedError[];
}

function requestsFor(store: string, wanted: readonly Location[]): StoreRequest[] {
  return wanted.map((location) => ({ store, location, standard: trustStores.includes(store) }));
}

// Reading a store of the current user also yields the local machine's entries. Of Trusted People,
// only the machine-wide locations count.
const usersAndPolicy = locations.filter((location) => location !== 'localMachine');
const machineWide = locations.filter((location) => !location.startsWith('currentUser'));

const trustRequests = [
  ...requestsFor('Disallowed', usersAndPolicy),
  ...requestsFor('Root', usersAndPolicy),
  ...requestsFor('TrustedPeople', machineWide),
  ...requestsFor('CA', usersAndPolicy),
];

function interpret(requests: StoreRequest[], reading: StoreReadResult): SystemStores {
  const unreadable = (what: string, error: string): CodedError =>
    codedError(
      'STORE_UNREADABLE',
      `${what} cannot be read: ${error}. Check this account's access.`,
    );
  const { listReadError, listDecodeError } = reading;
  const problems: CodedError[] = [];
  if (listReadError) problems.push(unreadable("Microsoft's disallowed list", listReadError));
  if (listDecodeError) {
    const effect = 'What it disallows is not refused until Windows has downloaded it again.';
    const message = `Microsoft's disallowed list does not decode: ${listDecodeError}. ${effect}`;
    problems.push(codedError('STORE_UNREADABLE', message));
  }
  const disallowedList = [
    reading.disallowedList,
    ...reading.stores.map((s) => s.trustListHashes),
  ].flat();
  const entries = requests.flatMap(({ store, location }, index) => {
    const { certificates = [], error } = reading.stores[index] ?? {};
    debug('read %d from %s in %s', certificates.length, store, location);
    if (error) problems.push(unreadable(`The ${store} store in ${location}`, error));
    return certificates.map((facts) => Object.assign(facts, { store, location }));
  });
  return { entries, disallowedList, problems };
}

/** If a user's store did not open, this reads the local machine's store, which it would have included. */
function interpretForTrust(reading: StoreReadResult): SystemStores {
  const retries = trustRequests
    .filter(({ location }, index) => {
      const contents = reading.stores[index];
      return location === 'currentUser' && (contents?.missing || contents?.error);
    })
    .flatMap(({ store }) => requestsFor(store, ['localMachine']));
  const retried = retries.length > 0 ? addon().read(retries).stores : [];
  return interpret([...trustRequests, ...retries], {
    ...reading,
    stores: [...reading.stores, ...retried],
  });
}

export function beginReadingWindows(): Reading<SystemStores> {
  const { done, take } = beginRead(trustRequests);
  return { done, take: () => interpretForTrust(take()) };
}

/** Reads the My store of one location, archived certificates included, and the trust stores. */
export function beginReadingPersonal(location: Location): Reading<SystemStores> {
  const my = { store: 'My', location, standard: false, withArchived: true };
  const { done, take } = beginRead([my, ...trustRequests]);
  return {
    done,
    take: () => {
      const reading = take();
      const personal = interpret([my], { stores: reading.stores.slice(0, 1), disallowedList: [] });
      if (personal.problems[0]) throw personal.problems[0];
      const others = interpretForTrust({ ...reading, stores: reading.stores.slice(1) });
      return { ...others, entries: [...personal.entries, ...others.entries] };
    },
  };
}

/**
 * A location also lists the entries that it inherits. This keeps each only where it is stored.
 * The My store inherits nothing:
 * https://learn.microsoft.com/windows/win32/seccrypto/system-store-locations
 */
function withoutInherited(entries: StoreEntry[]): StoreEntry[] {
  const parents: Partial<Record<Location, Location[]>> = {
    localMachine: ['localMachinePolicy', 'enterprise'],
    currentUser: ['localMachine', 'localMachinePolicy', 'enterprise', 'currentUserPolicy'],
  };
  // All facts are compared, because a copy with other properties is a different entry.
  const identity = (entry: StoreEntry): string =>
    JSON.stringify({ ...entry, der: undefined, location: undefined });
  for (const inheritor of ['localMachine', 'currentUser'] as const) {
    const inherited = new Map<string, number>();
    for (const entry of entries.filter(({ location }) => parents[inheritor]?.includes(location))) {
      const key = identity(entry);
      inherited.set(key, (inherited.get(key) ?? 0) + 1);
    }
    entries = entries.filter((entry) => {
      const key = identity(entry);
      const inherits = entry.location === inheritor && entry.store.toLowerCase() !== 'my';
      const count = inherits ? (inherited.get(key) ?? 0) : 0;
      if (count > 0) inherited.set(key, count - 1);
      return count === 0;
    });
  }
  return entries;
}

/** Reads the trust stores and the named ones, and reports the true location of each entry. */
export function readWindowsByLocation(named: string[]): SystemStores & { absent: string[] } {
  const stores = [...new Set([...trustStores, ...named])];
  const requests = stores.flatMap((store) => requestsFor(store, locations));
  const reading = addon().read(requests);
  const present = requests.filter((request, i) => request.standard || !reading.stores[i]?.missing);
  const result = interpret(requests, reading);
  return {
    ...result,
    entries: withoutInherited(result.entries),
    absent: named.filter((name) => !present.some(({ store }) => store === name)),
  };
}
