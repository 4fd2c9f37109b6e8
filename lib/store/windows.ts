// Which of Windows' stores are read, and what the addon's answer means.
import { debug, trouble, type CodedError } from '../diagnostics';
import { once } from '../memoize';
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
const usersAndPolicy = locations.filter((location) => location !== 'localMachine');
const machineWide = locations.filter((location) => !location.startsWith('currentUser'));

const bans = requestsFor('Disallowed', usersAndPolicy);
const anchors = [
  ...requestsFor('Root', usersAndPolicy),
  ...requestsFor('TrustedPeople', machineWide),
];
const intermediates = requestsFor('CA', usersAndPolicy);

export function joined(...parts: SystemStores[]): SystemStores {
  return {
    entries: parts.flatMap(({ entries }) => entries),
    disallowedList: parts.flatMap(({ disallowedList }) => disallowedList),
    problems: parts.flatMap(({ problems }) => problems),
  };
}

function interpret(requests: StoreRequest[], reading: Reading): SystemStores {
  const unreadable = (what: string, error: string): CodedError =>
    trouble('STORE_UNREADABLE', `${what} cannot be read: ${error}. Check this account's access.`);
  const { disallowedList, disallowedListError } = reading;
  const problems: CodedError[] = [];
  if (disallowedListError)
    problems.push(unreadable("Microsoft's disallowed list", disallowedListError));
  const entries = requests.flatMap(({ store, location }, index) => {
    const { certificates = [], error } = reading.stores[index] ?? {};
    debug('read %d from %s in %s', certificates.length, store, location);
    if (error) problems.push(unreadable(`The ${store} store in ${location}`, error));
    return certificates.map((facts) => Object.assign(facts, { store, location }));
  });
  return { entries, disallowedList, problems };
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

/** A read that is under way. Each method waits for what it gives, and no longer. */
export interface PendingStores {
  /** What is disallowed, and at least the anchors that have one of these subjects. */
  part(subjectIds: string[]): SystemStores;
  whole(): SystemStores;
}

export function beginReadingWindows(): PendingStores {
  // Few connections need CA, so it is read only for one that does.
  const wait = addon().readAhead([bans, anchors]);
  const banned = once(() => interpretForTrust(bans, wait(0)));
  const anchoring = (subjectIds?: string[]): SystemStores =>
    interpretForTrust(anchors, wait(1, subjectIds));
  return {
    part: (subjectIds) =>
      subjectIds.length > 0 ? joined(banned(), anchoring(subjectIds)) : banned(),
    whole: () =>
      joined(banned(), anchoring(), interpretForTrust(intermediates, addon().read(intermediates))),
  };
}

export async function readWindowsInBackground(): Promise<SystemStores> {
  const groups = [bans, anchors, intermediates];
  const { stores, ...list } = await readInBackground(groups.flat());
  // Group by group, so that it equals a first read of the same stores.
  const parts = groups.map((requests) => {
    const own = requests === bans ? list : { disallowedList: [] };
    return interpretForTrust(requests, { ...own, stores: stores.splice(0, requests.length) });
  });
  return joined(...parts);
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
