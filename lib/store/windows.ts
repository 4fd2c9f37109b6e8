// Which of Windows' stores are read, and what the addon's answer means.
import { debug, trouble, type CodedError } from '../diagnostics';
import type { Location } from '../types';
import { addon, readInBackground, type Reading, type StoreRequest } from './addon';
import { locations, trustStores, type CertificateFacts, type StoreEntry } from './facts';

export interface SystemStores {
  entries: StoreEntry[];
  /** The identifiers on Microsoft's disallowed list. */
  disallowedList: string[];
  problems: CodedError[];
}

function requestsFor(store: string, wanted: readonly Location[]): StoreRequest[] {
  return wanted.map((location) => ({ store, location, standard: trustStores.includes(store) }));
}

// The user's stores include the machine's. Only the machine's Trusted People count.
function trustRequests(): StoreRequest[] {
  return trustStores.flatMap((store) =>
    requestsFor(
      store,
      store === 'TrustedPeople'
        ? ['localMachine', 'localMachinePolicy', 'enterprise']
        : locations.filter((location) => location !== 'localMachine'),
    ),
  );
}

function interpret(requests: StoreRequest[], reading: Reading): SystemStores {
  const unreadable = (what: string, error: string): CodedError =>
    trouble('STORE_UNREADABLE', `${what} cannot be read: ${error}. Check this account's access.`);
  const problems: CodedError[] = [];
  const entries = requests.flatMap(({ store, location }, index) => {
    const { certificates = [], error } = reading.stores[index] ?? {};
    debug('read %d from %s in %s', certificates.length, store, location);
    if (error) problems.push(unreadable(`The ${store} store in ${location}`, error));
    return certificates.map((facts) => Object.assign(facts, { store, location }));
  });
  if (reading.disallowedListError) {
    problems.push(unreadable("Microsoft's disallowed list", reading.disallowedListError));
  }
  return { entries, disallowedList: reading.disallowedList, problems };
}

/** Where the user's store did not open, the machine's part of it is still to be had. */
function interpretForTrust(requests: StoreRequest[], reading: Reading): SystemStores {
  const retries = requests
    .filter(({ location }, index) => {
      const contents = reading.stores[index];
      return location === 'currentUser' && (contents?.missing || contents?.error);
    })
    .flatMap(({ store }) => requestsFor(store, ['localMachine']));
  const retried = retries.length > 0 ? addon().read(retries).stores : [];
  return interpret([...requests, ...retries], {
    ...reading,
    stores: [...reading.stores, ...retried],
  });
}

export function readWindows(): SystemStores {
  const requests = trustRequests();
  return interpretForTrust(requests, addon().read(requests));
}

export async function readWindowsInBackground(): Promise<SystemStores> {
  const requests = trustRequests();
  return interpretForTrust(requests, await readInBackground(requests));
}

/** A location also enumerates what it inherits. Each such copy goes back to where it is kept. */
function withoutInherited(entries: StoreEntry[]): StoreEntry[] {
  const parents: Partial<Record<Location, Location[]>> = {
    localMachine: ['localMachinePolicy', 'enterprise'],
    currentUser: ['localMachine', 'localMachinePolicy', 'enterprise', 'currentUserPolicy'],
  };
  const identity = (store: string, facts: CertificateFacts): string =>
    JSON.stringify([store, facts.thumbprint, facts.friendlyName, facts.propertyPurposes]);
  for (const heir of ['localMachine', 'currentUser'] as const) {
    const owed = new Map<string, number>();
    for (const entry of entries.filter(({ location }) => parents[heir]?.includes(location))) {
      const key = identity(entry.store, entry);
      owed.set(key, (owed.get(key) ?? 0) + 1);
    }
    entries = entries.filter((entry) => {
      const key = identity(entry.store, entry);
      const count = entry.location === heir ? (owed.get(key) ?? 0) : 0;
      if (count > 0) owed.set(key, count - 1);
      return count === 0;
    });
  }
  return entries;
}

/** Reads the trust stores and the named ones, each location apart. */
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
