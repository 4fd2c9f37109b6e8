// Takes back what `run` or `env` has done to an environment. Earlier releases left the same traces,
// apart from the record of exact values, so their changes are taken back too.
import { isBundlePath } from '../bundle/kinds';
import { markers, namesOurBundle, originalOf, ourVariables } from '../host/variables';
import { bundleVariables, goOptOut } from './bundle-variables';
import { withoutGitBundle } from './git';
import { withoutPreload } from './node-options';
import { withChanges, type Variables } from './variables';

function onlyDifferences(env: Variables, changes: Variables): Variables {
  return Object.fromEntries(Object.entries(changes).filter(([name, value]) => env[name] !== value));
}

/**
 * The changes that remove the bundles and the preload of an earlier call, which may be stale or gone.
 * The user's paths stay absolute, because this call may be made in another folder.
 */
export function withoutEarlierCall(env: Variables): Variables {
  const changes: Variables = {
    ...withoutGitBundle(env),
    NODE_OPTIONS: withoutPreload(env.NODE_OPTIONS),
    [ourVariables.earlierValues]: undefined,
  };
  for (const { name } of bundleVariables) {
    const marker = markers[name];
    const isOurs = isBundlePath(env[name]) || namesOurBundle(name, env);
    if (isOurs) changes[name] = env[originalOf(name)] || undefined;
    changes[originalOf(name)] = undefined;
    if (marker) changes[marker] = undefined;
  }
  if (env[ourVariables.addedToGodebug]) {
    const others = env.GODEBUG?.split(',').filter((setting) => setting !== goOptOut);
    changes.GODEBUG = others?.join() || undefined;
    changes[ourVariables.addedToGodebug] = undefined;
  }
  return onlyDifferences(env, changes);
}

/**
 * A variable to which withoutEarlierCall() gives the value `left`, although the user's was `earlier`.
 * A relative path is the usual case. `null` stands for "not set".
 */
type EarlierValue = [name: string, left: string | null, earlier: string | null];

function mayBeChanged(name: string): boolean {
  const others = /^(NODE_OPTIONS|GODEBUG|GIT_CONFIG_(COUNT|(KEY|VALUE)_\d+)|WIN_CA_STORE_\w+)$/;
  return others.test(name) || bundleVariables.some((variable) => variable.name === name);
}

function isEarlierValue(entry: unknown): entry is EarlierValue {
  if (!Array.isArray(entry) || entry.length !== 3) return false;
  const [name, ...values] = entry as unknown[];
  // The name goes into a shell script as it is, and a shell evaluates the values of some variables.
  const isName = typeof name === 'string' && mayBeChanged(name);
  return isName && values.every((value) => value === null || typeof value === 'string');
}

/** A damaged record counts as empty, since the user's files are given back without it too. */
function earlierValuesIn(env: Variables): EarlierValue[] {
  try {
    const record: unknown = JSON.parse(env[ourVariables.earlierValues] ?? '[]');
    return Array.isArray(record) ? record.filter(isEarlierValue) : [];
  } catch {
    return [];
  }
}

/** The changes that give each variable its earlier value, unless the user has changed it since. */
export function restoringChanges(env: Variables): Variables {
  const changes = withoutEarlierCall(env);
  const undone = withChanges(env, changes);
  for (const [name, left, earlier] of earlierValuesIn(env)) {
    if ((undone[name] ?? null) === left) changes[name] = earlier ?? undefined;
  }
  return onlyDifferences(env, changes);
}

/** Adds to `changes` what restoringChanges() will need in order to take them back exactly. */
export function withEarlierValues(env: Variables, changes: Variables): Variables {
  const before = withChanges(env, restoringChanges(env));
  const after = withChanges(env, changes);
  const undone = withChanges(after, withoutEarlierCall(after));
  const record = Object.keys({ ...before, ...undone })
    .filter((name) => undone[name] !== before[name])
    .sort()
    .map((name): EarlierValue => [name, undone[name] ?? null, before[name] ?? null]);
  if (record.length === 0) return changes;
  return { ...changes, [ourVariables.earlierValues]: JSON.stringify(record) };
}
