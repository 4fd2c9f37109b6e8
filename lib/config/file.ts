// Reads the JSON file with install()'s options, which WIN_CA_STORE_CONFIG or --config names.
import { isUtf8, type Buffer } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { expectOptions } from '../host/arguments';
import { codedError, messageOf, printable } from '../host/diagnostics';
import { causeOf } from '../host/system-error';
import { toRules } from '../identity/rules';
import { defaultSettings, installOptionNames, toSettings } from '../trust/options';
import type { InstallOptions } from '../types';

const sizeLimit = 1024 * 1024;

function readBytes(path: string): Buffer {
  const stats = statSync(path);
  if (stats.isDirectory()) throw new Error('it is a folder');
  // Reading a pipe or a device may never end.
  if (!stats.isFile()) throw new Error('it is not a regular file');
  if (stats.size > sizeLimit) throw new Error('it is larger than 1 MB');
  return readFileSync(path);
}

/**
 * `>` in Windows PowerShell writes UTF-16. JSON starts with an ASCII character, so a zero byte shows
 * UTF-16 and its byte order even without a byte-order mark.
 */
function decode(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 2);
  if (bytes.length % 2 === 0) {
    if (/^(fffe|..00)$/.test(start)) return bytes.toString('utf16le');
    if (/^(feff|00..)$/.test(start)) return bytes.swap16().toString('utf16le');
  }
  // A wrong guess at the code page would turn a name in a rule into another name.
  if (!isUtf8(bytes)) throw new Error('it is neither UTF-8 nor UTF-16. Save it as UTF-8');
  return bytes.toString('utf8');
}

/** V8's messages do not name the two usual mistakes, and not every version says where they are. */
function whyNotJson(text: string, error: unknown): string {
  if (!text.trim()) return 'it is empty';
  const outsideStrings = text.replace(/\\./g, '').replace(/"[^"\n]*"/g, '""');
  const mistake = /,\s*[\]}]|\/[/*]/.exec(outsideStrings);
  if (!mistake) return `it is not JSON (${messageOf(error)})`;
  const line = outsideStrings.slice(0, mistake.index).split('\n').length;
  const what = mistake[0].startsWith(',') ? 'a trailing comma' : 'a comment';
  return `line ${line} has ${what}, which JSON does not allow`;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(whyNotJson(text, error), { cause: error });
  }
}

/** Returns options that install() will take, or throws an error that names the file and the cause. */
export function readOptionsFile(path: string): InstallOptions {
  try {
    const options = parseJson(decode(readBytes(path)).replace(/^\ufeff/, '')) as InstallOptions;
    expectOptions(options, installOptionNames);
    toSettings(options, defaultSettings);
    if (options.clientCertificates !== undefined) toRules(options.clientCertificates);
    return options;
  } catch (error) {
    // With these two calls nested, the minifier of webpack 5.114 writes invalid JavaScript.
    const message = printable(`The options in ${path} cannot be used: ${causeOf(error)}.`);
    throw codedError('BAD_FILE', message);
  }
}
