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

async function lintPackage() {
  const { publint } = await import('publint');
  const { formatMessage } = await import('publint/utils');
  const { messages, pkg } = await publint({ pkgDir: root, strict: true });
  // Without a compiler there is no prebuild to export. The tests of the tarball check that it has one.
  const lacksPrebuild = !fs.existsSync(path.join(root, 'prebuilds'));
  const errors = messages
    .filter(({ type }) => type === 'error')
    .filter((message) => !(lacksPrebuild && message.path.includes('./prebuilds/*')));
  if (errors.length > 0) throw new Error(errors.map((each) => formatMessage(each, pkg)).join('\n'));
  console.error('publint ... done');
}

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
    ['attw', '--pack', '.'],
  ];
  for (const check of checks) step(String(check[0]), () => npm(['exec', '--no', '--', ...check]));
  await lintPackage();
  await lintWorkflows();
});
