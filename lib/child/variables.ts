// Copies and changes an environment, in which Windows ignores the case of names.
import { isWindows } from '../host/platform';

/** Environment variables, in upper case on Windows. Among changes, undefined means "unset". */
export type Variables = Record<string, string | undefined>;

const canonical = (name: string): string => (isWindows ? name.toUpperCase() : name);

/** Upper-cases the names on Windows, because a plain copy of `process.env` is case-sensitive. */
export function toVariables(env: NodeJS.ProcessEnv): Variables {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [canonical(name), value]));
}

export function withChanges(env: NodeJS.ProcessEnv, changes: Variables): NodeJS.ProcessEnv {
  const kept = Object.entries(env).filter(([name]) => !Object.hasOwn(changes, canonical(name)));
  const set = Object.entries(changes).filter(([, value]) => value !== undefined);
  return Object.fromEntries([...kept, ...set]);
}
