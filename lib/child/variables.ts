import { isWindows } from '../host/platform';

/** On Windows the names are in upper case. As a set of changes, undefined removes a variable. */
export type Variables = Record<string, string | undefined>;

const canonical = (name: string): string => (isWindows ? name.toUpperCase() : name);

/** A copy of `process.env` no longer knows that Windows ignores the case of names. */
export function toVariables(env: NodeJS.ProcessEnv): Variables {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [canonical(name), value]));
}

export function withChanges(env: NodeJS.ProcessEnv, changes: Variables): NodeJS.ProcessEnv {
  const kept = Object.entries(env).filter(([name]) => !Object.hasOwn(changes, canonical(name)));
  const set = Object.entries(changes).filter(([, value]) => value !== undefined);
  return Object.fromEntries([...kept, ...set]);
}
