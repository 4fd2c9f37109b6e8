import process = require('node:process');

// Bundlers replace `process.platform` and `os.platform()`, and `arch` likewise, with the values of
// the machine that builds. They leave a lookup by reflection alone.
export const platform = Reflect.get(process, 'platform');
export const arch = Reflect.get(process, 'arch');

export const isWindows = platform === 'win32';
