// The variables that point other programs at a CA bundle. Each variable overrides some other source
// of trust, so each row says which programs need it, what it overrides, and how that is made up
// for.
import { existsSync, statSync } from 'node:fs';
import { basename, delimiter } from 'node:path';
import { isWindows, platform } from '../host/platform';
import type { Kind } from '../bundle/kinds';
import { hasCargoSetting, pipFiles } from './tool-settings';
import type { TrustSource, UserFile } from '../bundle/trust-source';
import type { Variables } from './variables';

export interface Situation {
  /** The user's own variables, without those of an earlier `run` or `env`. */
  env: Variables;
  /** The program and its arguments, or empty where they are not known. */
  command: string[];
  trust: TrustSource;
  /** Whether child Nodes will load preload.ts. */
  hasPreload: boolean;
}

export interface BundleVariable {
  name: string;
  /** The programs that need it, for `run --help`. */
  readBy: string;
  /** The default is `full`. */
  kind?: (situation: Situation) => Kind;
  /**
   * Returns the user's files to merge into this variable's bundle, besides sharedFiles(), or
   * undefined to leave the variable as it is. `own` has the file that the user has named in the
   * variable, if any.
   */
  files(own: UserFile[] | undefined, situation: Situation): UserFile[] | undefined;
}

export function namedBy(setting: string, env: Variables): UserFile[] | undefined {
  const path = env[setting];
  return path ? [{ setting, path }] : undefined;
}

/** The user's files that go into every bundle. */
export function sharedFiles(env: Variables): UserFile[] {
  return ['SSL_CERT_FILE', 'NODE_EXTRA_CA_CERTS'].flatMap((name) => namedBy(name, env) ?? []);
}

const existing = (files: UserFile[] = []): UserFile[] =>
  files.filter(({ path }) => existsSync(path));

/**
 * The user's files for REQUESTS_CA_BUNDLE. Setting it overrides CURL_CA_BUNDLE, on which Python's
 * requests falls back, and pip's `cert`, so those are merged in. Either may name a folder. A folder
 * is merged too, or else the variable could not be set, and the AWS CLI would get no bundle.
 */
function requestsFiles({ env, command }: Situation): UserFile[] {
  const overridden = (files?: UserFile[]): UserFile[] =>
    existing(files).map((file) => ({ ...file, isFolder: statSync(file.path).isDirectory() }));
  return [
    ...(namedBy('REQUESTS_CA_BUNDLE', env) ?? overridden(namedBy('CURL_CA_BUNDLE', env))),
    ...overridden(pipFiles(env, command)),
  ];
}

/** Whether the user has named roots that a tool does not get from the system's own verifier. */
function hasOtherRoots({ env, trust }: Situation): boolean {
  return trust.rootsReplaced || trust.containsNewRoot(sharedFiles(env));
}

export const bundleVariables: BundleVariable[] = [
  {
    // This gives Node the trust where the preload does not run. It is not set when the command is
    // Deno, whose node:https would then need --allow-sys.
    name: 'NODE_EXTRA_CA_CERTS',
    readBy: 'Node, Bun',
    kind: () => 'extra',
    files: (_, { command }) =>
      /^deno(\.exe|\.cmd)?$/i.test(basename(command[0] ?? '')) ? undefined : [],
  },
  {
    name: 'DENO_CERT',
    readBy: 'Deno',
    kind: () => 'deno',
    files: (own) => own ?? [],
  },
  {
    // This would make Go stop using the system's verifier. See goNeedsOptOut().
    name: 'SSL_CERT_FILE',
    readBy: 'OpenSSL, Python, Ruby, uv',
    files: (own) => own ?? [],
  },
  {
    // It overrides CURL_CA_BUNDLE and pip's `cert`, so those are merged in.
    name: 'REQUESTS_CA_BUNDLE',
    readBy: "Python's requests, boto3, the AWS CLI",
    files: (_, situation) => requestsFiles(situation),
  },
  {
    // curl with Schannel ignores this. Any other curl ignores SSL_CERT_FILE and SSL_CERT_DIR once
    // this is set, so those are merged in. Python's requests falls back on this variable, which
    // would override pip's `cert`. So we add it only where REQUESTS_CA_BUNDLE is set too, by the
    // user or by us.
    name: 'CURL_CA_BUNDLE',
    readBy: 'curl',
    files(own, situation) {
      if (own) return own;
      const { env, trust } = situation;
      const hasRequestsBundle =
        env.REQUESTS_CA_BUNDLE || requestsFiles(situation).every((file) => trust.canMerge(file));
      const folders = env.SSL_CERT_DIR?.split(delimiter).filter(Boolean) ?? [];
      const overridden = [
        ...existing(namedBy('SSL_CERT_FILE', env)),
        ...folders.map((path) => ({ setting: 'SSL_CERT_DIR', path, isFolder: true })),
      ];
      return hasRequestsBundle ? overridden : undefined;
    },
  },
  {
    // It overrides `cert` in pip's files, so that is merged in.
    name: 'PIP_CERT',
    readBy: 'pip',
    files: (_, { env, command }) => pipFiles(env, command),
  },
  {
    // It would override all of git's settings, so git normally gets its bundle from git.ts.
    name: 'GIT_SSL_CAINFO',
    readBy: 'git; only if you have set it',
    files: (own) => own,
  },
  {
    // With it set, the AWS SDKs for Go lose the system's verifier, and fail at start-up in a
    // program that has its own HTTP client. No SDK needs it from us, since each follows its
    // language's variable.
    name: 'AWS_CA_BUNDLE',
    readBy: 'AWS SDKs; only if you have set it',
    files: (own) => own,
  },
  {
    // On Windows cargo uses the stores by itself, and a bundle would take their place. The variable
    // also overrides `http.cainfo` in cargo's files.
    name: 'CARGO_HTTP_CAINFO',
    readBy: 'cargo; not on Windows, where it uses the stores',
    files(own, situation) {
      const usesStores = isWindows && !hasOtherRoots(situation);
      return own ?? (usesStores || hasCargoSetting(situation.env) ? undefined : []);
    },
  },
  {
    // gRPC's C core reads no other variable. But @grpc/grpc-js passes the file to Node as `ca`,
    // which turns this package off for its connections, so preload.ts drops a `ca` that is a `grpc`
    // bundle. If the user has set the variable, that `ca` is intended, so the bundle is a `full`
    // one.
    name: 'GRPC_DEFAULT_SSL_ROOTS_FILE_PATH',
    readBy: 'gRPC for Python, Ruby and C++',
    kind: ({ env, hasPreload }) =>
      hasPreload && !env.GRPC_DEFAULT_SSL_ROOTS_FILE_PATH ? 'grpc' : 'full',
    files: (own) => own ?? [],
  },
];

/** With this in GODEBUG, Go ignores SSL_CERT_FILE on Windows and macOS. Go 1.31 is to drop it. */
export const goOptOut = 'x509sslcertoverrideplatform=0';

/**
 * Whether to add `goOptOut` to GODEBUG. From Go 1.27, SSL_CERT_FILE replaces the verifier of
 * Windows and macOS, which does more than a bundle can. Go is kept on that verifier, unless the
 * user has named other roots or has already put this setting into GODEBUG.
 */
export function goNeedsOptOut(situation: Situation): boolean {
  const { env } = situation;
  const hasChosen =
    env.SSL_CERT_FILE ||
    env.SSL_CERT_DIR ||
    /(^|,)x509sslcertoverrideplatform=/.test(env.GODEBUG ?? '');
  return (isWindows || platform === 'darwin') && !hasChosen && !hasOtherRoots(situation);
}
