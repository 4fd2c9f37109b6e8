// The public API. Each function checks its arguments, and passes the work to a folder below.
// Loading this file changes nothing; index.ts is the entry point that also calls install().
import https = require('node:https');
import process = require('node:process');
import type { Duplex } from 'node:stream';
import type * as tls from 'node:tls';
import { version } from '../package.json';
import { trustSource } from './bundle/trust-source';
import type { FindLogin } from './identity/rules-choice';
import { certificateSource } from './identity/source';
import { expectOneOf, expectOptions, expectType, warnOfNearMisses } from './host/arguments';
import { codedError, needsWindows, warnOnce, type CodedError } from './host/diagnostics';
import { ownFile } from './host/package-location';
import { isWindows } from './host/platform';
import { onePerThread } from './host/runtime';
import { configFileIn, ourVariables } from './host/variables';
import { locations } from './store/facts';
import { pathOf } from './store/files/certificate-file';
import { readVariablesFrom } from './store/snapshot';
import { createAgentConnection } from './tls/agent';
import { connect as connectWithTrust, optionsOf } from './tls/connect';
import * as installation from './tls/install';
import type { ClientSettings } from './tls/login';
import * as current from './trust/current';
import { list } from './trust/listing';
import * as check from './trust/options';
import { defaultSettings, type VerifySettings } from './trust/options';
import { verifyChain } from './trust/verify';
import type { AgentOptions, Connect, ConnectOptions, InstallOptions, ListOptions } from './types';
import type { CertificateQuery, ClientCertificate, ServerCertificate } from './types';
import type { Purpose, StoreCertificate, Verdict, VerifyOptions } from './types';

export type * from './types';

/** Every internal function that keeps state, or that uses some. */
const stateful = {
  certificateSource,
  connect: connectWithTrust,
  createAgentConnection,
  install: installation.install,
  list,
  readVariablesFrom,
  refresh: current.refresh,
  subscribe: current.subscribe,
  trustSource,
  uninstall: installation.uninstall,
  usableTrust: current.usableTrust,
  verifyChain,
};

/**
 * A test runner such as jest loads this file again for each test file, while `tls` stays the same.
 * All those copies call the functions of the first, so that patches and caches do not pile up.
 */
function core(): typeof stateful {
  const first = onePerThread(`win-ca-store.core ${version} ${ownFile}`, stateful);
  first.readVariablesFrom(process.env);
  return first;
}

function identity(): typeof import('./identity') {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- keeps loading cheap
  return require('./identity') as typeof import('./identity');
}

function config(): typeof import('./config') {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- keeps loading cheap
  return require('./config') as typeof import('./config');
}

function settingsInForce(): ClientSettings {
  return installation.installedSettings() ?? defaultSettings;
}

function supported(settings: VerifySettings): VerifySettings {
  if (!isWindows && settings.revocation !== 'off') throw needsWindows('Checking revocation');
  return settings;
}

/** Checks the option `clientCertificates`. An empty list loads nothing. */
function toFindLogin(rules: unknown): FindLogin | undefined {
  if (Array.isArray(rules) && rules.length === 0) return undefined;
  // This is loaded now, because jest loads nothing for a test file that has ended.
  const { clientCertificateNow } = identity();
  const { certificateSource: source } = core();
  const findLogin = config().loginsBy(rules, (query) => clientCertificateNow(query, source));
  const what = 'The option clientCertificates';
  if (!isWindows) throw needsWindows(what);
  const { electron, bun, deno } = process.versions;
  if (!(electron ?? bun ?? deno)) return findLogin;
  throw codedError(
    'UNSUPPORTED',
    `${what} needs Node's OpenSSL, which Electron, Bun and Deno lack.`,
  );
}

/** It takes what `options` leaves out from the installation, as that is at each call. */
function connectionSettings(options: AgentOptions | ConnectOptions): () => ClientSettings {
  const { network, revocation, verdictTimeout, clientCertificates: rules } = options;
  const own = rules === undefined ? undefined : { findLogin: toFindLogin(rules) };
  return () => {
    const base = settingsInForce();
    const settings = check.toConnectionSettings({ network, revocation, verdictTimeout }, base);
    return { ...supported(settings), findLogin: (own ?? base).findLogin };
  };
}

/** The file is not the program's doing, so a fault in it must not stop the program. */
function settingsFromFile(): ClientSettings {
  const value = configFileIn(process.env);
  let settings: ClientSettings = defaultSettings;
  if (!value) return settings;
  try {
    const { clientCertificates = [], ...options } = config().readOptionsFile(pathOf(value));
    settings = supported(check.toSettings(options, settings));
    // Where only the rules are unsupported, as in Electron, the other options still hold.
    settings.findLogin = toFindLogin(clientCertificates);
  } catch (error) {
    const { code, message } = error as CodedError;
    const extent = settings === defaultSettings ? 'ignored' : 'partly ignored';
    const cause = `${ourVariables.config} is ${extent}.`;
    warnOnce(Object.assign(new Error(`${cause} ${message}`), { code }));
  }
  return settings;
}

/**
 * The trusted certificates as PEM blocks, without duplicates and in a stable order, ready for `ca`.
 *
 * @param source - `'default'`: Node's own trust plus Windows', less what is disallowed.
 *   `'system'`: Windows' alone.
 */
export function getCACertificates(
  source: 'default' | 'system' = 'default',
  options: { purpose?: Purpose } = {},
): string[] {
  expectOneOf('source', source, ['default', 'system']);
  expectOptions(options, ['purpose']);
  const purpose = check.toPurposeOid(options.purpose);
  return [...core().usableTrust().pems(source, purpose)];
}

/** Every entry of the named stores, read afresh, with the reason where it is not trusted. */
export function listCertificates(options: ListOptions = {}): StoreCertificate[] {
  expectOptions(options, ['stores', 'locations', 'purpose']);
  const { certificates, problems } = core().list(
    options.stores === undefined ? undefined : check.toStoreNames(options.stores),
    options.locations === undefined ? locations : check.toLocations(options.locations),
    check.toPurposeOid(options.purpose),
  );
  problems.forEach(warnOnce);
  return certificates;
}

/**
 * A copy of `env` under which a child process, and all that it starts, has this trust. Each call
 * renews the bundles that it names, in the user's local application data.
 */
export function childEnvironment(env: NodeJS.ProcessEnv = process.env): NodeJS.ProcessEnv {
  const isObject = typeof env === 'object' && env !== null && !Array.isArray(env);
  expectType('env', env, isObject, 'an object');
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- keeps loading cheap
  const child = require('./child') as typeof import('./child');
  return child.childEnvironment(env, core().trustSource());
}

/**
 * TLS options for a client certificate in the My store, whose key need not be exportable.
 * Windows may ask the user for a PIN before this resolves. Experimental.
 *
 * @example https.get(url, await getClientCertificate({ issuer: 'Example Corp Users' }));
 */
export async function getClientCertificate(query: CertificateQuery): Promise<ClientCertificate> {
  return await identity().getClientCertificate(query, core().certificateSource);
}

/**
 * TLS options for a server certificate in the My store, whose key need not be exportable.
 * Experimental.
 *
 * @example https.createServer(await getServerCertificate({ hostname: 'app.corp.example' }), app);
 */
export async function getServerCertificate(query: CertificateQuery): Promise<ServerCertificate> {
  return await identity().getServerCertificate(query, core().certificateSource);
}

/** Reads the stores off the main thread, and the files again, and renews the cache. */
export function refresh(): Promise<void> {
  return core().refresh();
}

/**
 * Calls `listener` after the stores have changed. This does not keep the process alive.
 *
 * @returns The function that unsubscribes.
 */
export function onChange(listener: () => void): () => void {
  expectType('listener', listener, typeof listener === 'function', 'a function');
  // This waits for the first read of the stores. Otherwise that read could include a change that
  // comes after this call, and the listener would never hear of it.
  core().usableTrust();
  return core().subscribe(listener);
}

/**
 * Gives Windows' trust to every TLS client of this thread that has no `ca` of its own.
 * A later call replaces the options. The file that WIN_CA_STORE_CONFIG names has their defaults.
 */
export function install(options: InstallOptions = {}): void {
  expectOptions(options, check.installOptionNames);
  const defaults = settingsFromFile();
  const { clientCertificates: rules } = options;
  core().install({
    ...supported(check.toSettings(options, defaults)),
    findLogin: rules === undefined ? defaults.findLogin : toFindLogin(rules),
  });
}

/** Undoes {@link install} for new connections. */
export function uninstall(): void {
  core().uninstall();
}

/**
 * Asks Windows whether it trusts a server's chain. A refusal resolves; only a misuse rejects.
 *
 * @param chain - The server's certificate and then any others, as PEM or DER: at most 64
 *   certificates and 256 KiB.
 */
export async function verify(
  chain: Array<string | Uint8Array>,
  options: VerifyOptions = {},
): Promise<Verdict> {
  expectOptions(options, [...check.trustOptionNames, 'hostname', 'signal']);
  const settings = check.toSettings(options, settingsInForce());
  const { signal } = options;
  const isSignal = signal === undefined || typeof signal?.aborted === 'boolean';
  expectType('options.signal', signal, isSignal, 'an AbortSignal');
  const hostname = options.hostname === undefined ? undefined : check.toHostname(options.hostname);
  return core().verifyChain(check.toCertificates(chain), settings, hostname, signal);
}

/**
 * `tls.connect` with Windows' trust, touching nothing global.
 * Its options may include ours: see {@link ConnectOptions}.
 */
export const connect: Connect = (...args: unknown[]): tls.TLSSocket => {
  const options = optionsOf(args) as ConnectOptions;
  warnOfNearMisses(options, check.connectionOptionNames);
  return core().connect(args, connectionSettings(options)());
};

/** An `https.Agent` with Windows' trust, touching nothing global. */
export class Agent extends https.Agent {
  readonly #settings: () => ClientSettings;

  constructor(options: AgentOptions = {}) {
    expectType('options', options, typeof options === 'object' && !!options, 'an object');
    const settings = connectionSettings(options);
    // This throws for a bad option now, rather than at the first request.
    settings();
    warnOfNearMisses(options, check.connectionOptionNames);
    super(options);
    this.#settings = settings;
  }

  /** Called by Node for each new socket. */
  override createConnection(
    options: https.RequestOptions,
    callback?: (error: Error | null, socket: Duplex) => void,
  ): Duplex | null | undefined {
    return core().createAgentConnection(
      this,
      options as tls.ConnectionOptions,
      callback,
      (complete, onSocket) => super.createConnection(complete, onSocket),
      this.#settings(),
    );
  }
}
