// The global object of this thread, and new V8 contexts, where the host allows them.
import process = require('node:process');

// Electron does not support node:vm in a renderer or its workers, where using it can crash Blink.
const isRenderer = /^(renderer|worker)$/.test(String(Reflect.get(process, 'type')));

/** Undefined in Electron's renderers. */
// eslint-disable-next-line @typescript-eslint/no-require-imports -- an import cannot be skipped
export const vm = isRenderer ? undefined : (require('node:vm') as typeof import('node:vm'));

/** There is one for each thread, as there is one `tls`. Under jest, `globalThis` is one for each file. */
export const threadGlobal = (vm?.runInThisContext('globalThis') ?? globalThis) as typeof globalThis;
