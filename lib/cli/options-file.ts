// The file of options that `run`, `env` and `doctor` are given.
import { resolve } from 'node:path';
import { readOptionsFile } from '../config';
import { configFileIn } from '../host/variables';
import { pathOf } from '../store/files/certificate-file';
import type { InstallOptions } from '../types';
import { UsageError } from './command';

export interface OptionsFile {
  /** It is absolute. */
  path: string;
  options: InstallOptions;
}

/**
 * Reads the file that --config names, or else the one in WIN_CA_STORE_CONFIG. An unusable file is an
 * error here, because each program would only warn of it and then go on without its options.
 */
export function optionsFile(flag: string | undefined): OptionsFile | undefined {
  if (flag === '') throw new UsageError('--config needs a path.');
  const inherited = configFileIn(process.env);
  const path = flag ? resolve(flag) : inherited && pathOf(inherited);
  return path ? { path, options: readOptionsFile(path) } : undefined;
}
