// A preload: lets the real addon open CNG keys under Wine. wine-keys.cc tells how.
const path = require('node:path');

const { dlopen } = process;
process.dlopen = (module, file, ...rest) => {
  dlopen(module, file, ...rest);
  if (path.basename(file) !== 'win-ca-store.node') return;
  process.dlopen = dlopen;
  dlopen({ exports: {} }, path.join(__dirname, '..', '..', 'build', 'wine-keys.node'));
};
