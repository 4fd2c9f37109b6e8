// Reads npm's settings for TLS and proxies from the places where npm looks for them. All other keys
// are dropped at once, so that a registry token cannot end up in a report.
//
// The `ini` package is not used, because it would have to be bundled into the published code for
// the sake of iniValue() and one pattern. The tests compare the results with npm's own.
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { isWindows } from '../../../host/platform';

export interface Setting {
  key: string;
  /** A list such as `ca[]` has several values. A setting that is `null` or `false` has none. */
  values: string[];
  /** The path of the file, or the name of the variable, that sets it. */
  source: string;
  /** How to remove the setting, in words that can follow "remove it by". */
  undo: string;
  /** Whether a # or ; before an @ began a comment, so that the value may end inside a password. */
  isCutShort?: boolean;
}

const keys = /^(ca|cafile|strict-ssl|proxy|https-proxy|noproxy|prefix|userconfig|globalconfig)$/;

/** Returns an empty string if the file cannot be read. */
export function textOf(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

function iniValue(written: string): string {
  const text = written.trim();
  if (!/^(["']).*\1$/.test(text)) {
    const beforeComment = /^(\\.?|[^\\;#])*/.exec(text)![0];
    return beforeComment.replace(/\\([\\;#])/g, '$1').trim();
  }
  const inner = text.startsWith("'") ? text.slice(1, -1) : text;
  try {
    return String(JSON.parse(inner));
  } catch {
    return inner;
  }
}

function toValues(texts: string[], env: NodeJS.ProcessEnv): string[] {
  const expand = (whole: string, name: string, optional: string): string =>
    env[name] ?? (optional ? '' : whole);
  return texts
    .filter((text) => text !== 'null' && text !== 'false')
    .map((text) => text.trim().replace(/\$\{([^${}?]+)(\??)\}/g, expand));
}

function fromFile(source: string, env: NodeJS.ProcessEnv): Setting[] {
  const texts = new Map<string, string[]>();
  const isCutShort = new Map<string, boolean>();
  // npm takes only the keys before the first [section].
  for (const line of textOf(source)
    .split(/^\[.*\]\s*$/m)[0]!
    .split(/[\r\n]+/)) {
    const [, key = '', isList, value = ''] = /^\s*([\w-]+)(\[\])?\s*=(.*)/.exec(line) ?? [];
    if (keys.test(key)) texts.set(key, [...((isList && texts.get(key)) || []), iniValue(value)]);
    // A # or ; after a space is meant as a comment, and is not a part of a password.
    const written = value.trim().split(/\s+[#;]/)[0]!;
    isCutShort.set(key, written.split('@').length > iniValue(value).split('@').length);
  }
  // The advice is not `npm config delete`, because that command fails inside a workspace.
  const undo = 'deleting its line from that file';
  return [...texts].map(([key, values]) => ({
    key,
    values: toValues(values, env),
    source,
    undo,
    isCutShort: isCutShort.get(key),
  }));
}

function fromEnvironment(env: NodeJS.ProcessEnv): Setting[] {
  return Object.entries(env).flatMap(([source, value]) => {
    const key = /^npm_config_(.*)/i.exec(source)?.[1]?.toLowerCase().replaceAll('_', '-') ?? '';
    if (!value || !keys.test(key)) return [];
    return { key, values: toValues([value], env), source, undo: `unsetting ${source}` };
  });
}

function hasWorkspace(folder: string, project: string): boolean {
  try {
    type Manifest = { workspaces: string[] & { packages?: string[] } };
    const { workspaces } = JSON.parse(textOf(join(folder, 'package.json'))) as Manifest;
    const path = relative(folder, project).replaceAll(sep, '/');
    return (workspaces.packages ?? workspaces).some((glob) => {
      const literal = glob.replace(/^\.\/|\/$/g, '').replace(/[^\w*/]/g, '\\$&');
      const pattern = literal.replace(/\*\*?/g, (stars) => (stars === '*' ? '[^/]*' : '.*'));
      return new RegExp(`^${pattern}$`).test(path);
    });
  } catch {
    return false; // The folder has no package.json, or that lists no workspaces.
  }
}

/** The folder of the project's .npmrc: the nearest package, or the root of its workspace. */
function projectFolder(cwd: string): string {
  const folders = [cwd];
  for (const folder of folders) if (dirname(folder) !== folder) folders.push(dirname(folder));
  const isProject = (folder: string): boolean =>
    ['package.json', 'node_modules'].some((name) => existsSync(join(folder, name)));
  const nearest = folders.find(isProject) ?? cwd;
  const above = folders.slice(folders.indexOf(nearest) + 1);
  return above.find((folder) => hasWorkspace(folder, nearest)) ?? nearest;
}

const homeIn = (env: NodeJS.ProcessEnv): string => env.HOME || homedir();

export function pathIn({ values: [value] }: Setting, env: NodeJS.ProcessEnv): string | undefined {
  return value && (/^~[/\\]/.test(value) ? resolve(homeIn(env), value.slice(2)) : resolve(value));
}

function defaultPrefix({ PREFIX, APPDATA }: NodeJS.ProcessEnv): string {
  // Node's installer for Windows sets this in npm's built-in file.
  if (isWindows && APPDATA) return join(APPDATA, 'npm');
  return PREFIX || dirname(dirname(process.execPath));
}

/**
 * Returns the settings of the global file, the user's, the project's and the environment, in that
 * order. A later one overrides an earlier one.
 */
export function readNpmSettings(env: NodeJS.ProcessEnv): Setting[] {
  let settings = fromEnvironment(env);
  const pathSet = (wanted: string): string | undefined => {
    const setting = settings.findLast(({ key }) => key === wanted);
    return setting && pathIn(setting, env);
  };
  const userFile = (): string => pathSet('userconfig') ?? join(homeIn(env), '.npmrc');
  const projectFile = join(projectFolder(process.cwd()), '.npmrc');
  if (projectFile !== userFile()) settings = [...fromFile(projectFile, env), ...settings];
  settings = [...fromFile(userFile(), env), ...settings];
  const globalFile =
    pathSet('globalconfig') ?? join(pathSet('prefix') ?? defaultPrefix(env), 'etc', 'npmrc');
  return [...fromFile(globalFile, env), ...settings];
}
