// Works out the environment variables that give another program, and all that it starts, the
// system's trust.
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { gitFiles, withGitBundle, withoutGitBundle } from './git';
import { persistentPreload, restrictsReading, withoutPreload, withPreload } from './node-options';
import { persistentFolder } from './private-files';
import { isBundlePath, BundleFolder } from './bundle-folder';
import { hasAwsSetting, hasCargoSetting, pipFiles } from './tool-settings';
import type { UserFile, TrustSource } from './trust-source';
import { toVariables, withChanges, type Variables } from './variables';

export const bundleVariables = [
  'NODE_EXTRA_CA_CERTS',
  'DENO_CERT',
  'SSL_CERT_FILE',
  'REQUESTS_CA_BUNDLE',
  'CURL_CA_BUNDLE',
  'GIT_SSL_CAINFO',
  'PIP_CERT',
  'AWS_CA_BUNDLE',
  'CARGO_HTTP_CAINFO',
  'GRPC_DEFAULT_SSL_ROOTS_FILE_PATH',
] as const;
type BundleVariable = (typeof bundleVariables)[number];

/** This package reads these two itself. A marker with the same value tells it that the file is ours. */
const markers: Partial<Record<BundleVariable, string>> = {
  NODE_EXTRA_CA_CERTS: 'WIN_CA_STORE_RUN_EXTRA_BUNDLE',
  SSL_CERT_FILE: 'WIN_CA_STORE_RUN_BUNDLE',
};

/** The variable that keeps the user's own value while `name` points at our bundle. */
const originalOf = (name: BundleVariable): string => `WIN_CA_STORE_RUN_${name}`;

/** The changes that undo an earlier `run` or `env`, whose bundles may be stale or gone. */
function undoEarlierCall(env: Variables): Variables {
  const changes: Variables = {
    ...withoutGitBundle(env),
    NODE_OPTIONS: withoutPreload(env.NODE_OPTIONS),
  };
  for (const name of bundleVariables) {
    const marker = markers[name];
    const isOurs = isBundlePath(env[name]) || (marker && env[name] && env[name] === env[marker]);
    if (isOurs) changes[name] = env[originalOf(name)] || undefined;
    changes[originalOf(name)] = undefined;
    if (marker) changes[marker] = undefined;
  }
  return Object.fromEntries(Object.entries(changes).filter(([name, value]) => env[name] !== value));
}

/** Writes a bundle for each variable that can be set without overriding a tool's own setting. */
function bundlesFor(own: Variables, command: string[], bundles: BundleFolder): Variables {
  const named = (setting: BundleVariable): UserFile[] => {
    const path = own[setting];
    return path ? [{ setting, path }] : [];
  };
  const existing = (files: UserFile[]): UserFile[] => files.filter(({ path }) => existsSync(path));
  const forAll = [...named('SSL_CERT_FILE'), ...named('NODE_EXTRA_CA_CERTS')];
  // A value that cannot be merged, such as a folder, may work for the tool, so it is left alone.
  const merged = (
    files: UserFile[] | undefined,
    kind: 'full' | 'extra' = 'full',
  ): string | undefined =>
    files?.every((file) => bundles.canMerge(file))
      ? bundles.write(kind, [...forAll, ...files])
      : undefined;
  /** `otherwise` gives the files that the tool uses while its variable is not set. */
  const forTool = (name: BundleVariable, otherwise: () => UserFile[] | undefined): Variables => ({
    [name]: merged(own[name] ? named(name) : otherwise()),
  });

  const pip = pipFiles(own, command);
  // Python's requests falls back on curl's variable, and in pip either one overrides `cert`.
  const requests = merged([
    ...(own.REQUESTS_CA_BUNDLE ? named('REQUESTS_CA_BUNDLE') : existing(named('CURL_CA_BUNDLE'))),
    ...existing(pip),
  ]);
  const git = own.GIT_SSL_CAINFO ? undefined : merged(gitFiles(own, command));
  const isDeno = /^deno(\.exe|\.cmd)?$/i.test(basename(command[0] ?? ''));
  return {
    // With this set, Deno's node:https needs --allow-sys.
    NODE_EXTRA_CA_CERTS: isDeno ? undefined : merged([], 'extra'),
    DENO_CERT: merged(named('DENO_CERT'), 'extra'),
    ...forTool('SSL_CERT_FILE', () => []),
    REQUESTS_CA_BUNDLE: requests,
    ...forTool('CURL_CA_BUNDLE', () => (requests || own.REQUESTS_CA_BUNDLE ? [] : undefined)),
    PIP_CERT: merged(pip),
    ...forTool('GIT_SSL_CAINFO', () => undefined),
    ...(git && withGitBundle(own, git)),
    ...forTool('AWS_CA_BUNDLE', () =>
      hasAwsSetting(own) ? undefined : existing(named('REQUESTS_CA_BUNDLE')),
    ),
    ...forTool('CARGO_HTTP_CAINFO', () => (hasCargoSetting(own) ? undefined : [])),
    ...forTool('GRPC_DEFAULT_SSL_ROOTS_FILE_PATH', () => []),
  };
}

interface Plan {
  trust: TrustSource;
  /** Where the bundles go. */
  folder: string;
  preload: string | undefined;
  /** The program and its arguments, where they are known. */
  command?: string[];
}

/** Writes the bundles, and returns the changes to make to `env`. */
export function trustChanges(env: NodeJS.ProcessEnv, plan: Plan): Variables {
  const { trust, folder, preload, command = [] } = plan;
  const given = toVariables(env);
  const changes = undoEarlierCall(given);
  const own = withChanges(given, changes);

  const paths = bundlesFor(own, command, new BundleFolder(folder, trust));
  for (const [name, value] of Object.entries(paths)) if (value) changes[name] = value;
  for (const name of bundleVariables.filter((each) => paths[each])) {
    const marker = markers[name];
    if (marker) changes[marker] = paths[name];
    if (marker || own[name]) changes[originalOf(name)] = own[name] ?? '';
  }
  if (preload && !restrictsReading([own.NODE_OPTIONS, ...command])) {
    changes.NODE_OPTIONS = withPreload(own.NODE_OPTIONS, preload);
  }
  return changes;
}

/** Like trustChanges(), with bundles and a preload that stay after this process has ended. */
export function persistentChanges(env: NodeJS.ProcessEnv, trust: TrustSource): Variables {
  const folder = persistentFolder();
  return trustChanges(env, { trust, folder, preload: persistentPreload(folder) });
}

export function childEnvironment(env: NodeJS.ProcessEnv, trust: TrustSource): NodeJS.ProcessEnv {
  return withChanges(env, persistentChanges(env, trust));
}
