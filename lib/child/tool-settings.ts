// Finds the settings of pip and cargo that our variables would override. Their files are read
// directly, because the tools are slow to start and may not be installed. The `ini` package does
// not fit: it treats backslashes, "#" and ";" in a path specially, and knows no `key: value`.
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, delimiter, dirname, join } from 'node:path';
import process = require('node:process');
import { isWindows } from '../host/platform';
import { findCommand } from './find-command';
import type { UserFile } from '../bundle/trust-source';
import type { Variables } from './variables';

/**
 * Reads a file as Latin-1, so that decodePath() can get its bytes back. A file that cannot be read
 * counts as empty, as it does for the tool.
 */
function textOf(file: string | undefined): string {
  try {
    return file ? readFileSync(file, 'latin1').replace(/^\xef\xbb\xbf/, '') : '';
  } catch {
    return '';
  }
}

const homeOf = (env: Variables): string => (isWindows ? env.USERPROFILE : env.HOME) || homedir();

/** pip's files, in its order of loading: the machine's, the user's, and the installation's. */
function pipConfigFiles(env: Variables, program: string): Array<string | undefined> {
  const home = homeOf(env);
  const inPipFolder = (...parents: Array<string | undefined>): string[] =>
    parents.flatMap((parent) => (parent ? [join(parent, 'pip')] : []));
  const folders = isWindows
    ? inPipFolder(env.PROGRAMDATA, home, env.APPDATA)
    : [
        ...inPipFolder(...(env.XDG_CONFIG_DIRS || '/etc/xdg').split(delimiter)),
        ...inPipFolder('/Library/Application Support'),
        '/etc',
        join(home, '.pip'),
        ...inPipFolder(env.XDG_CONFIG_HOME || join(home, '.config')),
        ...inPipFolder(join(home, 'Library/Application Support')),
      ];
  const python = [program, 'pip', 'python', 'python3']
    .filter((name) => /^(pip|python)/i.test(basename(name)))
    .map((name) => findCommand(name, env.PATH))
    .find(Boolean);
  if (python) folders.push(dirname(python).replace(/[\\/](bin|Scripts)$/i, ''));
  const name = isWindows ? 'pip.ini' : 'pip.conf';
  return [...folders.map((folder) => join(folder, name)), env.PIP_CONFIG_FILE];
}

const expandHome = (path: string, env: Variables): string =>
  path.replace(/^~(?=[\\/])/, () => homeOf(env));

/** UTF-8, and Windows' ANSI code pages. */
const encodings = [
  'utf-8',
  ...[1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874].map((page) => `windows-${page}`),
  ...['shift_jis', 'gbk', 'euc-kr', 'big5'],
];

/**
 * pip reads its files in the locale's encoding, which on Windows is the ANSI code page. Node cannot
 * tell which that is, so this takes the first decoding under which the path exists.
 */
function decodePath(bytes: Buffer, env: Variables): string {
  for (const encoding of encodings) {
    try {
      // Without `stream`, Node 20.20 decodes windows-1252 as Latin-1. Node 22.24 and 24.24 do not.
      const path = new TextDecoder(encoding).decode(bytes, { stream: true }).trim();
      if (existsSync(expandHome(path, env))) return path;
    } catch {
      // This Node was built without that encoding.
    }
  }
  return bytes.toString().trim();
}

/** The `cert` of each section of pip's files. A later file overrides an earlier one. */
function configuredForPip(env: Variables, program: string): string[] {
  if (/^(nul|\/dev\/null)$/.test(env.PIP_CONFIG_FILE ?? '')) return [];
  const bySection = new Map<string, string>();
  let section = '';
  for (const line of pipConfigFiles(env, program).flatMap((file) => textOf(file).split('\n'))) {
    section = /^\s*\[(.+)\]/.exec(line)?.[1] ?? section;
    const value = /^\s*(?:--)?cert\s*[=:](.*)/is.exec(line)?.[1];
    if (value?.trim()) bySection.set(section, value);
  }
  return Array.from(bySection.values(), (value) => decodePath(Buffer.from(value, 'latin1'), env));
}

/** The value of `--cert`, if it follows pip. For curl, that option names a client certificate. */
function passedToPip(command: string[]): string | undefined {
  const start = command.findIndex((word) => /^pip[\d.]*(\.exe)?$/i.test(basename(word)));
  if (start < 0) return undefined;
  return /\0--cert[=\0]([^\0]+)/.exec(command.slice(start).join('\0'))?.[1];
}

export function pipFiles(env: Variables, command: string[]): UserFile[] {
  const named = passedToPip(command) || env.PIP_CERT;
  return (named ? [named] : configuredForPip(env, command[0] ?? '')).map((path) => ({
    setting: path === env.PIP_CERT ? 'PIP_CERT' : "pip's cert",
    path: expandHome(path, env),
  }));
}

export function hasCargoSetting(env: Variables): boolean {
  const upFrom = (folder: string): string[] =>
    dirname(folder) === folder ? [folder] : [folder, ...upFrom(dirname(folder))];
  return upFrom(process.cwd())
    .map((folder) => join(folder, '.cargo'))
    .concat(env.CARGO_HOME || join(homeOf(env), '.cargo'))
    .flatMap((folder) => [join(folder, 'config.toml'), join(folder, 'config')])
    .some((file) => /^[^#\n]*\bcainfo"?\s*=/m.test(textOf(file)));
}
