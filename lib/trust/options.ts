// Checks the options that the API and the command line take, and converts them to internal form.
import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { expectOneOf, expectType, invalid, toList, toText } from '../host/arguments';
import { purposeOids } from '../policy/purposes';
import { locations } from '../store/facts';
import type { ConnectionTrustOptions, Location, TrustOptions } from '../types';
import { fromPem, parse } from '../x509/certificate';

/** How Windows is to verify a chain, with every default filled in. */
export interface VerifySettings extends Required<TrustOptions> {
  /** The program has chosen `timeout` itself. */
  hasOwnTimeout?: boolean;
}

export const defaultSettings: VerifySettings = {
  network: true,
  revocation: 'off',
  timeout: 10_000,
};

/**
 * How long to wait for the first read of the stores. A program may choose a short `timeout` in order
 * to give up on a download early, and that must not cost it its first request.
 */
export function storesTimeout({ timeout }: VerifySettings): number {
  return Math.max(timeout, defaultSettings.timeout);
}

export const trustOptionNames = ['network', 'revocation', 'timeout'];
export const installOptionNames = [...trustOptionNames, 'clientCertificates'];
export const connectionOptionNames = [
  'network',
  'revocation',
  'verdictTimeout',
  'clientCertificates',
];

export function toPurposeOid(purpose: unknown = 'serverAuth', name = 'options.purpose'): string {
  return (
    purposeOids.get(purpose as string) ??
    toText(name, purpose, /^[0-2](\.\d+)+$/, "'serverAuth', 'clientAuth' or an OID")
  );
}

export function toHostname(hostname: unknown): string {
  return toText('options.hostname', hostname, /^\S+$/, 'a host name');
}

export function toStoreNames(stores: unknown, listName = 'options.stores'): string[] {
  // A backslash would name another user's store, or one on another machine.
  return toList(listName, stores, (name, store) =>
    toText(name, store, /^[^\\\p{Cc}]{1,255}$/u, "a store's name, such as 'Root'"),
  );
}

export function toLocations(value: unknown, listName = 'options.locations'): Location[] {
  return toList(listName, value, (name, item) => expectOneOf(name, item, locations));
}

/** Checks the options, and takes those that are left out from `base`. */
export function toSettings(
  options: TrustOptions,
  base: VerifySettings,
  timeoutName = 'timeout',
): VerifySettings {
  const { network = base.network, revocation = base.revocation, timeout = base.timeout } = options;
  expectType('options.network', network, typeof network === 'boolean', 'a boolean');
  expectOneOf('options.revocation', revocation, ['off', 'best-effort', 'strict']);
  expectType(`options.${timeoutName}`, timeout, typeof timeout === 'number', 'a number');
  if (!(timeout > 0 && timeout < 2 ** 31)) {
    throw invalid('VALUE', `options.${timeoutName}`, 'above 0 and below 2147483648', timeout);
  }
  const hasOwnTimeout = base.hasOwnTimeout || options.timeout !== undefined;
  return { network, revocation, timeout, hasOwnTimeout };
}

export function toConnectionSettings(
  options: ConnectionTrustOptions,
  base: VerifySettings,
): VerifySettings {
  const { network, revocation, verdictTimeout: timeout } = options;
  return toSettings({ network, revocation, timeout }, base, 'verdictTimeout');
}

/** Decodes the first argument of verify(). Each item is DER, or PEM text with any number of blocks. */
export function toCertificates(chain: unknown): Buffer[] {
  const certificates = toList('chain', chain, (name, item) => {
    const isText = typeof item === 'string';
    expectType(name, item, isText || types.isUint8Array(item), 'a string or a Uint8Array');
    const bytes = Buffer.from(item as string | Uint8Array);
    if (!isText && bytes[0] === 0x30) return [bytes];
    const blocks = fromPem(bytes.toString('latin1'));
    if (blocks.length === 0) throw invalid('VALUE', name, 'a certificate, as PEM or DER', item);
    return blocks;
  }).flat();
  if (certificates.length === 0) throw invalid('VALUE', 'chain', 'one or more certificates', chain);
  return certificates;
}

export function expectReadable(certificates: Buffer[]): void {
  certificates.forEach((der, index) => {
    if (!parse(der)) throw invalid('VALUE', `chain[${index}]`, 'a certificate', der);
  });
}
