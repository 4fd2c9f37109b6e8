// The names of the environment variables that are ours, or that we read. Users keep them in their
// settings, so none may change.
export const ourVariables = {
  /** If it is `off`, loading the package installs nothing. */
  switch: 'WIN_CA_STORE',
  /** A JSON file with the defaults of install()'s options. */
  config: 'WIN_CA_STORE_CONFIG',
  /** A file whose certificates replace the system's roots. */
  rootsFile: 'WIN_CA_STORE_FILE',
  /** It is set while GODEBUG has a setting that `run` or `env` has added. */
  addedToGodebug: 'WIN_CA_STORE_RUN_GODEBUG',
  /** These two carry a value past the quoting of cmd.exe. */
  command: 'WIN_CA_STORE_RUN_COMMAND',
  codePage: 'WIN_CA_STORE_RUN_CODE_PAGE',
  /** The user's exact values, where `env --unset` could not work them out. */
  earlierValues: 'WIN_CA_STORE_RUN_EARLIER',
} as const;

/** The variables that name a certificate file. Each one can be listed like a store. */
export const fileStores: readonly string[] = [ourVariables.rootsFile, 'SSL_CERT_FILE'];

/**
 * `run` and `env` point these variables at a bundle, and this package reads them too. Each has a
 * marker, which is set to the same value to say that the file is our bundle and not the user's.
 */
export const markers: Record<string, string | undefined> = {
  NODE_EXTRA_CA_CERTS: 'WIN_CA_STORE_RUN_EXTRA_BUNDLE',
  SSL_CERT_FILE: 'WIN_CA_STORE_RUN_BUNDLE',
};

/** The variable that keeps the user's own value while `name` points at our bundle. */
export const originalOf = (name: string): string => `WIN_CA_STORE_RUN_${name}`;

export function namesOurBundle(name: string, env: NodeJS.ProcessEnv): boolean {
  const marker = markers[name];
  return !!marker && !!env[name] && env[name] === env[marker];
}

/** What the user has set the variable to, even if `run` or `env` has replaced that since. */
export function usersValueOf(name: string, env: NodeJS.ProcessEnv): string | undefined {
  return env[namesOurBundle(name, env) ? originalOf(name) : name];
}

/** Undefined if the value is blank, as cmd.exe leaves it after `set NAME= && ...`. */
export function configFileIn(env: NodeJS.ProcessEnv): string | undefined {
  return env[ourVariables.config]?.trim() ? env[ourVariables.config] : undefined;
}

export function isSwitchedOff(env: NodeJS.ProcessEnv): boolean {
  return env[ourVariables.switch]?.trim().toLowerCase() === 'off';
}
