// Checks of arguments, with errors in the form of Node's own.
import { inspect } from 'node:util';
import { codedError, warnOnce } from './diagnostics';

/** No name, OID or host is this long. A regular expression can overflow the stack on a huge text. */
const maxTextLength = 4096;

export function invalid(
  kind: 'TYPE' | 'VALUE',
  name: string,
  wanted: string,
  value: unknown,
): TypeError {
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

/** Refuses unknown options, because a mistyped one would silently leave a check switched off. */
export function expectOptions(options: unknown, known: string[], ofWhat = 'options'): void {
  const isObject = typeof options === 'object' && options !== null && !Array.isArray(options);
  expectType(ofWhat, options, isObject, 'an object');
  for (const [name, value] of Object.entries(options as object)) {
    if (known.includes(name)) continue;
    const shown = name.length > 60 ? `${name.slice(0, 60)}...` : name;
    throw invalid('VALUE', `${ofWhat}.${shown}`, `left out (known: ${known.join(', ')})`, value);
  }
}

export function toList<T>(
  name: string,
  value: unknown,
  convert: (name: string, item: unknown) => T,
): T[] {
  expectType(name, value, Array.isArray(value), 'an array');
  return Array.from(value as unknown[], (item, index) => convert(`${name}[${index}]`, item));
}

export function toText(name: string, value: unknown, shape: RegExp, wanted: string): string {
  expectType(name, value, typeof value === 'string', wanted);
  const text = value as string;
  if (text.length > maxTextLength || !shape.test(text)) throw invalid('VALUE', name, wanted, value);
  return text;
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
 * option of ours would silently leave a check switched off.
 */
export function warnOfNearMisses(options: object, ours: string[]): void {
  for (const name of Object.keys(options)) {
    const meant = ours.find(
      (known) =>
        name !== known &&
        Math.abs(name.length - known.length) <= 2 &&
        editDistance(name.toLowerCase(), known.toLowerCase()) <= 2,
    );
    const message = `The option "${name}" is unknown and has no effect. Did you mean "${meant}"?`;
    if (meant) warnOnce(codedError('UNKNOWN_OPTION', message));
  }
}
