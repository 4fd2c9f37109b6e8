// The entry point for `require('win-ca-store')`: the whole API, and a call to install() on Windows.
// The build keeps api.js as a separate file, so that both entry points share its state.
import process = require('node:process');
import { install } from './api.js';
import { isWindows } from './host/platform';
import { threadGlobal } from './host/thread-global';
import { isSwitchedOff } from './host/variables';

export * from './api.js';

// Loading must not reset the options of an earlier install(), or those of another copy.
const slot = Symbol.for('win-ca-store.installation');
const isInstalled = slot in threadGlobal;

if (isWindows && !isSwitchedOff(process.env) && !isInstalled) {
  try {
    install();
  } catch (error) {
    const { message, code = 'ERR_WIN_CA_STORE_CANNOT_INSTALL' } = error as NodeJS.ErrnoException;
    process.emitWarning(message, { type: 'WinCaStoreWarning', code });
  }
}
