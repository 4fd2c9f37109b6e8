// Gives git a CA bundle. GIT_SSL_CAINFO would override all of the user's git settings, so the
// bundle is passed as the setting http.sslCAInfo, through GIT_CONFIG_COUNT. By git's own rules, the
// user's `http.<url>.sslCAInfo` and `git -c` then still take precedence.
import { spawnSync } from 'node:child_process';
import { basename } from 'node:path';
import { findCommand } from './find-command';
import { isBundlePath } from '../bundle/kinds';
import type { UserFile } from '../bundle/trust-source';
import type { Variables } from './variables';

const key = 'http.sslCAInfo';

type Setting = [key: string | undefined, value: string | undefined];

function settingsIn(env: Variables): Setting[] {
  const settings: Setting[] = [];
  for (let index = 0; index < Number(env.GIT_CONFIG_COUNT); index++) {
    if (env[`GIT_CONFIG_KEY_${index}`] === undefined) break;
    settings.push([env[`GIT_CONFIG_KEY_${index}`], env[`GIT_CONFIG_VALUE_${index}`]]);
  }
  return settings;
}

function setting(index: number, [name, value]: Setting): Variables {
  return { [`GIT_CONFIG_KEY_${index}`]: name, [`GIT_CONFIG_VALUE_${index}`]: value };
}

export function withGitBundle(env: Variables, bundle: string): Variables {
  const { length } = settingsIn(env);
  return { GIT_CONFIG_COUNT: String(length + 1), ...setting(length, [key, bundle]) };
}

export function withoutGitBundle(env: Variables): Variables {
  const all = settingsIn(env);
  const kept = all.filter(([name, value]) => name !== key || !isBundlePath(value));
  if (kept.length === all.length) return {};
  const changes: Variables = { GIT_CONFIG_COUNT: kept.length ? String(kept.length) : undefined };
  for (const index of all.keys()) {
    Object.assign(changes, setting(index, kept[index] ?? [undefined, undefined]));
  }
  return changes;
}

/** Of the options before git's subcommand, those that choose the repository. */
function repositoryOptions([option = '', ...rest]: string[]): string[] {
  if (!option.startsWith('-')) return [];
  const taken = /^(-[Cc]|--git-dir|--work-tree)$/.test(option) ? rest.splice(0, 1) : [];
  const chooses = /^(-C|--git-dir)/.test(option);
  return [...(chooses ? [option, ...taken] : []), ...repositoryOptions(rest)];
}

/**
 * The user's system or global http.sslCAInfo, which is to be merged into git's bundle. Returns
 * undefined if git must get no bundle: the setting is for one repository or command, or git fails.
 */
export function gitFiles(env: Variables, command: string[]): UserFile[] | undefined {
  const [program = '', ...args] = command;
  if (args.some((word) => /http\.sslcainfo=/i.test(word))) return undefined;
  const isGit = /^git(\.exe)?$/i.test(basename(program));
  const git = findCommand(isGit ? program : 'git', env.PATH);
  if (!git) return [];

  const query = ['config', '--null', '--show-scope', '--path', '--get', key];
  const { status, stdout } = spawnSync(git, [...(isGit ? repositoryOptions(args) : []), ...query], {
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'ignore'],
    timeout: 10_000,
    windowsHide: true,
  });
  const notSet = 1;
  if (status !== 0) return status === notSet ? [] : undefined;
  const [scope, path] = stdout.split('\0');
  const isDefault = scope === 'system' || scope === 'global';
  return isDefault && path ? [{ setting: `git's ${key}`, path }] : undefined;
}
