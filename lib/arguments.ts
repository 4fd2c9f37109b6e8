// Checks what callers pass to the public functions.
import { Buffer } from 'node:buffer';
import { inspect, types } from 'node:util';
import { trouble, warnOnce } from './diagnostics';
import { purposeOids } from './policy/purposes';
import { locations } from './store/facts';
import type { Settings } from './trust/verdict';
import type { ConnectionTrustOptions, Location, TrustOptions } from './types';
import { fromPem, parse } from './x509';

export const trustOptionNames = ['network', 'revocation', 'timeout'];

function invalid(kind: 'TYPE' | 'VALUE', name: string, wanted: string, value: unknown): TypeError {
  const received = inspect(value, { depth: 0, maxStringLength: 60, maxArrayLength: 4 });
  return Object.assign(new TypeError(`"${name}" must be ${wanted}. Received ${received}`), {
    code: `ERR_INVALID_ARG_${kind}`,
  });
}

export function expectType(name: string, value: unknown, ok: boolean, wanted: string): void {
  if (!ok) throw invalid('TYPE', name, wanted, value);
}

export function expectOneOf<T extends string>(
  name: string,
  value: unknown,
  choices: readonly T[],
): T {
  if (choices.includes(value as T)) return value as T;
  const wanted = `one of ${choices.map((choice) => `'${choice}'`).join(', ')}`;
  throw invalid(typeof value === 'string' ? 'VALUE' : 'TYPE', name, wanted, value);
}

/** A mistyped option would otherwise leave a check switched off without a word. */
export function expectOptions(options: unknown, known: string[]): void {
  const isObject = typeof options === 'object' && options !== null && !Array.isArray(options);
  expectType('options', options, isObject, 'an object');
  for (const [name, value] of Object.entries(options as object)) {
    if (known.includes(name)) continue;
    throw invalid('VALUE', `options.${name}`, `left out (known: ${known.join(', ')})`, value);
  }
}

function toList<T>(name: string, value: unknown, convert: (name: string, item: unknown) => T): T[] {
  expectType(name, value, Array.isArray(value), 'an array');
  return Array.from(value as unknown[], (item, index) => convert(`${name}[${index}]`, item));
}

function toText(name: string, value: unknown, shape: RegExp, wanted: string): string {
  expectType(name, value, typeof value === 'string', wanted);
  if (!shape.test(value as string)) throw invalid('VALUE', name, wanted, value);
  return value as string;
}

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

export function toSettings(
  options: TrustOptions,
  base: Settings,
  timeoutName = 'timeout',
): Settings {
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

/** The number of single-letter insertions, deletions and replacements that turn `a` into `b`. */
function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (const [i, letter] of a.split('').entries()) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(row[j]! + Number(letter !== b[j]), row[j + 1]! + 1, next[j]! + 1));
    }
    row = next;
  }
  return row[b.length]!;
}

/**
 * `Agent` and `connect` pass unknown options on to Node, so they cannot refuse them. But a mistyped
 * option of ours would leave a check switched off without a word.
 */
export function warnOfNearMisses(options: object): void {
  for (const name of Object.keys(options)) {
    const meant = ['network', 'revocation', 'verdictTimeout'].find(
      (known) =>
        name !== known &&
        Math.abs(name.length - known.length) <= 2 &&
        editDistance(name.toLowerCase(), known.toLowerCase()) <= 2,
    );
    const message = `The option "${name}" is unknown and has no effect. Did you mean "${meant}"?`;
    if (meant) warnOnce(trouble('UNKNOWN_OPTION', message));
  }
}

export function toConnectionSettings(options: ConnectionTrustOptions, base: Settings): Settings {
  const { network, revocation, verdictTimeout: timeout } = options;
  return toSettings({ network, revocation, timeout }, base, 'verdictTimeout');
}

/** Each item is DER, or PEM text with any number of blocks. */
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
