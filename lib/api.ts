import https = require('node:https');
import process = require('node:process');
import type { Duplex } from 'node:stream';
import type * as tls from 'node:tls';
import * as check from './arguments';
import { core } from './core';
import { needsWindows, trouble, warnOnce } from './diagnostics';
import { isWindows } from './store/addon';
import { locations } from './store/facts';
import { optionsOf } from './tls/install/connect';
import { installedSettings } from './tls/install/global';
import { defaultSettings, isTooLarge, type Settings } from './trust/verdict';
import type { AgentOptions, Connect, ConnectionTrustOptions, ListOptions, Purpose } from './types';
import type { StoreCertificate, TrustOptions, Verdict, VerifyOptions } from './types';

export type * from './types';

function settingsInForce(): Settings {
  return installedSettings() ?? defaultSettings;
}

function supported(settings: Settings): Settings {
  if (!isWindows && settings.revocation !== 'off') throw needsWindows('Checking revocation');
  return settings;
}

function connectionSettings(options: ConnectionTrustOptions): Settings {
  return supported(check.toConnectionSettings(options, settingsInForce()));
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
  check.expectOneOf('source', source, ['default', 'system']);
  check.expectOptions(options, ['purpose']);
  const purpose = check.toPurposeOid(options.purpose);
  return [...core().usableView().pems(source, purpose)];
}

/** Every entry of the named stores, read afresh, with the reason where it is not trusted. */
export function listCertificates(options: ListOptions = {}): StoreCertificate[] {
  check.expectOptions(options, ['stores', 'locations', 'purpose']);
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
  check.expectType('env', env, isObject, 'an object');
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- keeps loading cheap
  const child = require('./child') as typeof import('./child');
  return child.childEnvironment(env, core().trustSource());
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
  check.expectType('listener', listener, typeof listener === 'function', 'a function');
  // Waits, or a read that is still under way could take in the very change that is to be reported.
  core().usableView();
  return core().subscribe(listener);
}

/**
 * Gives Windows' trust to every TLS client of this thread that has no `ca` of its own.
 * A later call replaces the options.
 */
export function install(options: TrustOptions = {}): void {
  check.expectOptions(options, check.trustOptionNames);
  core().install(supported(check.toSettings(options, defaultSettings)));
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
  check.expectOptions(options, [...check.trustOptionNames, 'hostname', 'signal']);
  const settings = check.toSettings(options, settingsInForce());
  const { signal } = options;
  const isSignal = signal === undefined || typeof signal?.aborted === 'boolean';
  check.expectType('options.signal', signal, isSignal, 'an AbortSignal');
  const hostname = options.hostname === undefined ? undefined : check.toHostname(options.hostname);
  const certificates = check.toCertificates(chain);
  if (isTooLarge(certificates)) {
    throw trouble('CHAIN_TOO_LARGE', 'A chain may have at most 64 certificates and 256 KiB.');
  }
  check.expectReadable(certificates);
  if (!isWindows) throw needsWindows('verify()');
  return core().verifyChain(certificates, settings, hostname, signal);
}

/**
 * `tls.connect` with Windows' trust, touching nothing global.
 * Its options may include those of {@link ConnectionTrustOptions}.
 */
export const connect: Connect = (...args: unknown[]): tls.TLSSocket => {
  const options = optionsOf(args) as ConnectionTrustOptions;
  check.warnOfNearMisses(options);
  return core().connect(args, connectionSettings(options));
};

/** An `https.Agent` with Windows' trust, touching nothing global. */
export class Agent extends https.Agent {
  readonly #trustOptions: ConnectionTrustOptions;

  constructor(options: AgentOptions = {}) {
    check.expectType('options', options, typeof options === 'object' && !!options, 'an object');
    connectionSettings(options);
    check.warnOfNearMisses(options);
    super(options);
    this.#trustOptions = { ...options };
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
      connectionSettings(this.#trustOptions),
    );
  }
}
