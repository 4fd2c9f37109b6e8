// Every static check. With --fix, it formats the sources first.
const fs = require('node:fs');
const path = require('node:path');
const { buildJavaScript } = require('./lib/javascript');
const { installDependencies } = require('./lib/setup');
const { main, npm, root, step } = require('./lib/shell');

/**
 * @param {string} folder
 * @param {RegExp} names
 */
const filesIn = (folder, names) =>
  fs
    .readdirSync(path.join(root, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => names.test(name))
    .map((name) => `${folder}/${name}`);

/** The build of actionlint on npm is older than these runner images, and than the `vars` context. */
const outdatedFindings = [
  'label "ubuntu-24.04" is unknown',
  'label "windows-2025-vs2026" is unknown',
  'label "windows-11-vs2026-arm" is unknown',
  'undefined variable "vars"',
];

async function lintWorkflows() {
  const { createLinter } = await import('actionlint');
  for (const file of filesIn('.github/workflows', /\.yml$/)) {
    const lint = await createLinter();
    const findings = lint(fs.readFileSync(path.join(root, file), 'utf8'), file).filter(
      ({ message }) => !outdatedFindings.some((text) => message.includes(text)),
    );
    if (findings.length > 0)
      throw new Error(findings.map((f) => `${file}:${f.line} ${f.message}`).join('\n'));
  }
  console.error('actionlint ... done');
}

main(async () => {
  installDependencies();
  buildJavaScript();
  const fix = process.argv.includes('--fix');
  const cxx = ['native', 'scripts', 'test/rig'].flatMap((folder) => filesIn(folder, /\.(cc|h)$/));
  const checks = [
    ['prettier', fix ? '--write' : '--check', '.'],
    ['clang-format', ...(fix ? ['-i'] : ['--dry-run', '--Werror']), ...cxx],
    ['eslint', '--max-warnings=0', '.'],
    ['tsc'],
    ['publint', '--strict'],
    ['attw', '--pack', '.'],
  ];
  for (const check of checks) step(String(check[0]), () => npm(['exec', '--no', '--', ...check]));
  await lintWorkflows();
});
