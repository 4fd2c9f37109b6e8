// Works out the environment variables that give another program, and all that it starts, the
// system's trust. bundle-variables.ts has the table of variables, and the reason for each.
import { BundleFolder } from '../bundle/folder';
import type { Kind } from '../bundle/kinds';
import { markers, originalOf, ourVariables } from '../host/variables';
import { bundleVariables, goNeedsOptOut, goOptOut, namedBy, sharedFiles } from './bundle-variables';
import type { Situation } from './bundle-variables';
import { gitFiles, withGitBundle } from './git';
import { persistentPreload, restrictsReading, withPreload } from './node-options';
import { persistentFolder, type Folder } from '../bundle/private-files';
import type { TrustSource, UserFile } from '../bundle/trust-source';
import { withEarlierValues, withoutEarlierCall } from './undo';
import { toVariables, withChanges, type Variables } from './variables';

/** Writes a bundle for each tool that can have one, and returns the variables that name them. */
function writeBundles(situation: Situation, folder: Folder): Variables {
  const { env, command, trust } = situation;
  const bundles = new BundleFolder(folder, trust);
  // A value that cannot be merged, such as a folder, may work for the tool, so it is left alone.
  const bundleWith = (files: UserFile[] | undefined, kind: Kind = 'full'): string | undefined =>
    files?.every((file) => trust.canMerge(file))
      ? bundles.add(kind, [...sharedFiles(env), ...files])
      : undefined;

  const changes: Variables = {};
  for (const variable of bundleVariables) {
    const { name } = variable;
    const marker = markers[name];
    const files = variable.files(namedBy(name, env), situation);
    const bundle = bundleWith(files, variable.kind?.(situation));
    if (!bundle) continue;
    changes[name] = bundle;
    if (marker) changes[marker] = bundle;
    // The path is made absolute, because whoever reads it may be in another folder.
    const original = env[name] ? trust.absolutePath(env[name]) : '';
    if (marker || original) changes[originalOf(name)] = original;
  }
  const forGit = env.GIT_SSL_CAINFO ? undefined : bundleWith(gitFiles(env, command));
  // Earlier releases set AWS_CA_BUNDLE to this bundle, and users may have stored its path.
  const forAws = namedBy('REQUESTS_CA_BUNDLE', env);
  if (forAws) bundles.renew([...sharedFiles(env), ...forAws]);
  bundles.write();
  return { ...changes, ...(forGit && withGitBundle(env, forGit)) };
}

interface Plan {
  trust: TrustSource;
  /** Where the bundles go. */
  folder: Folder;
  preload: string | undefined;
  /** The program and its arguments, where they are known. */
  command?: string[];
  /** The absolute path of a file of options. */
  config?: string;
}

/** Writes the bundles, and returns the changes to make to `given`. */
export function trustChanges(given: NodeJS.ProcessEnv, plan: Plan): Variables {
  const { trust, folder, preload, command = [], config } = plan;
  const variables = toVariables(given);
  const undo = withoutEarlierCall(variables);
  const env = withChanges(variables, undo);
  const hasPreload = preload !== undefined && !restrictsReading([env.NODE_OPTIONS, ...command]);
  const situation = { env, command, trust, hasPreload };

  const changes = { ...undo, ...writeBundles(situation, folder) };
  if (hasPreload) changes.NODE_OPTIONS = withPreload(env.NODE_OPTIONS, preload);
  if (goNeedsOptOut(situation)) {
    changes.GODEBUG = env.GODEBUG ? `${env.GODEBUG},${goOptOut}` : goOptOut;
    changes[ourVariables.addedToGodebug] = '1';
  }
  // The package reads these files again in each child Node, which may be in another folder.
  for (const name of [ourVariables.rootsFile, ourVariables.config]) {
    const path = env[name]?.trim() ? trust.absolutePath(env[name]) : env[name];
    if (path !== env[name]) changes[name] = path;
  }
  if (config) changes[ourVariables.config] = config;
  return withEarlierValues(variables, changes);
}

/** Like trustChanges(), with bundles and a preload that stay after this process has ended. */
export function persistentChanges(
  env: NodeJS.ProcessEnv,
  trust: TrustSource,
  config?: string,
): Variables {
  const folder = persistentFolder();
  return trustChanges(env, { trust, folder, preload: persistentPreload(folder), config });
}

export function childEnvironment(env: NodeJS.ProcessEnv, trust: TrustSource): NodeJS.ProcessEnv {
  return withChanges(env, persistentChanges(env, trust));
}
