// Imitates a JavaScript bundler, such as Turbopack, that ran on another system. Unlike the real one
// it is quick, and runs in Windows Node under Wine.
const fs = require('node:fs');
const path = require('node:path');
const { projectRoot } = require('./files');

/**
 * The built package as one script that needs only `require`, with the build machine's platform and
 * architecture, and with `madeUp` for the package's folder.
 */
function foldedBundle(madeUp) {
  const wrapped = (name) => {
    const code = fs
      .readFileSync(path.join(projectRoot, 'dist', name), 'utf8')
      .replace(/\bprocess\.platform\b/g, '"linux"')
      .replace(/\bprocess\.arch\b/g, '"riscv64"')
      .replace(/\b__dirname\b/g, () => JSON.stringify(`${madeUp}/dist`))
      .replace(/\b__filename\b/g, () => JSON.stringify(`${madeUp}/dist/${name}`))
      .replaceAll('require("./api.js")', 'api')
      .replace(/require\("\.\/(\w+)"\)/g, (_, name) => wrapped(`${name}.js`));
    return `((module) => {\n${code}\nreturn module.exports; })({ exports: {} })`;
  };
  return `const api = ${wrapped('api.js')};\n${wrapped('index.js')};\n`;
}

module.exports = { foldedBundle };
