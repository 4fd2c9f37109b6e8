// Loads one of the tests' own addons right after the real one, whose imports it then redirects.
const path = require('node:path');

function loadAfterAddon(name) {
  const { dlopen } = process;
  process.dlopen = (module, file, ...rest) => {
    dlopen(module, file, ...rest);
    if (path.basename(file) !== 'win-ca-store.node') return;
    process.dlopen = dlopen;
    dlopen({ exports: {} }, path.join(__dirname, '..', '..', 'build', name));
  };
}

module.exports = { loadAfterAddon };
