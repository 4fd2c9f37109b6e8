// All that has state. A test runner loads the package afresh for each test file, around one `tls`.
// The later copies of a file use the first one's, so that patches, watchers and caches do not pile up.
import process = require('node:process');
import tls = require('node:tls');
import { version } from '../package.json';
import { trustSource } from './child/trust-source';
import { onePerThread } from './runtime';
import { ownFile } from './own-file';
import { readVariablesFrom } from './store/snapshot';
import { contextFor } from './tls/fill/contexts';
import { createAgentConnection } from './tls/install/agent';
import { canWait, connectWith, optionsOf } from './tls/install/connect';
import { install, uninstall } from './tls/install/global';
import { refresh, subscribe, usableView } from './trust/current';
import { list } from './trust/listing';
import type { Settings } from './trust/verdict';
import { verifyChain } from './trust/verify';

function connect(args: unknown[], settings: Settings): tls.TLSSocket {
  const filling = contextFor(optionsOf(args), canWait());
  if (filling) usableView();
  return connectWith(
    filling,
    args,
    tls.connect as (...args: unknown[]) => tls.TLSSocket,
    settings,
    canWait(),
  );
}

const own = {
  connect,
  createAgentConnection,
  install,
  list,
  readVariablesFrom,
  refresh,
  subscribe,
  trustSource,
  uninstall,
  usableView,
  verifyChain,
};

export function core(): typeof own {
  const first = onePerThread(`win-ca-store.core ${version} ${ownFile}`, own);
  first.readVariablesFrom(process.env);
  return first;
}
