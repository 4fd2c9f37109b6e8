// People paste the commands that the documentation and the error messages give them.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { projectRoot } = require('../rig');

/** The files directly in the project's folder, and all those below the named folders. */
function sources(extension, folders) {
  const below = folders.flatMap((folder) =>
    fs
      .readdirSync(path.join(projectRoot, folder), { recursive: true })
      .map((name) => path.join(folder, name)),
  );
  return [...fs.readdirSync(projectRoot), ...below]
    .filter((name) => extension.test(name))
    .map((name) => ({ name, text: fs.readFileSync(path.join(projectRoot, name), 'utf8') }));
}

const findInEach = (files, find) =>
  files.flatMap(({ name, text }) => find(text).map((finding) => `${name}: ${finding}`));

// The name win-ca-store is not ours on npm yet, so anyone could publish a package under it.
describe('commands that would download a package of our name', () => {
  const downloader =
    /(?:\b(?:npx|pnpx|bunx)|\b(?:npm|pnpm|yarn|bun|deno)(?:\.cmd)?(?: +(?:global|-[\w-]+))* +(?:i|install|add|exec|x|dlx))(?:\.cmd)?/;
  const flagsAndOtherPackages = /(?: +(?:-[\w=-]*|[\w@][\w@/.-]*))*?/;
  const ourName = /(?: +|=)win-ca-store(?![\w/\\-]|\.\w)/;
  const pattern = new RegExp(
    `${downloader.source}${flagsAndOtherPackages.source}${ourName.source}|\\bnpm:win-ca-store`,
    'g',
  );
  /** In prose, a command ends where its code span does, and only code spans count. */
  const codeIn = (markdown) =>
    (markdown.match(/```[^]*?```|`[^`]+`/g) ?? [])
      .map((code) => (code.startsWith('```') ? code : code.replace(/\s+/g, ' ')))
      .join('\n');
  const downloads = (text) =>
    (text.match(pattern) ?? []).filter((command) => !/^npx(\.cmd)? --no-install /.test(command));

  it('are recognised', () => {
    for (const command of [
      'npx win-ca-store doctor a.test',
      'npx.cmd -y win-ca-store@latest',
      'npx --package=win-ca-store x',
      'npm i -g win-ca-store',
      'npm --global install win-ca-store',
      'npm install axios win-ca-store',
      'npm exec -- win-ca-store',
      'pnpm dlx win-ca-store',
      'yarn global add win-ca-store',
      'bunx win-ca-store',
      "import 'npm:win-ca-store'",
    ]) {
      assert.equal(downloads(command).length, 1, command);
    }
    for (const command of [
      'npx --no-install win-ca-store doctor a.test',
      'win-ca-store run -- npm install',
      'npm install --global ./win-ca-store-0.1.0.tgz',
      'npm install win-ca-store-0.1.0.tgz',
      'npm install ../win-ca-store/win-ca-store-0.1.0.tgz',
    ]) {
      assert.deepEqual(downloads(command), [], command);
    }
  });

  it('are on no page', () => {
    const pages = sources(/\.md$/, ['docs', 'examples']);
    assert.ok(pages.length > 10);
    assert.deepEqual(
      findInEach(pages, (text) => downloads(codeIn(text))),
      [],
    );
  });

  it('are in no message, script or example', () => {
    const code = sources(/\.(ts|[cm]?js)$/, ['lib', 'scripts', 'examples']);
    assert.ok(code.length > 50);
    assert.deepEqual(findInEach(code, downloads), []);
  });
});

// A block for one shell only is marked `powershell`, `bat` or `bash` instead.
describe('a block of commands that is marked `sh` or `shell`', () => {
  const unportable = [
    [/&&|\|\|/, 'Windows PowerShell 5.1 has no && or ||', 'cd a && npm test'],
    [/(^|\s)#/, 'cmd passes a # comment on as arguments', 'npm start # builds'],
    [/'/, 'cmd does not know single quotes', "node -p '1'"],
    [/;/, 'a semicolon ends a command in PowerShell only', 'cd a; npm test'],
    [/^(\w+=|export |set )/, 'each shell sets variables in its own way', 'DEBUG=1 node a.js'],
    [/\$|%\w+%|`|(^|\s)~/, 'each shell expands this in its own way', 'cd $HOME'],
    [/\s[\\^]$/, 'each shell continues a line in its own way', 'npm install \\'],
    [/<|^>/, 'this is a redirection', 'npm install <file>'],
    [/^\.?[\w.-]*\//, 'cmd cannot start a program by a path with slashes', '.ci/run'],
    [/^(cp|rm|ls|cat|grep|sudo)\b/, 'cmd has no such command', 'rm -rf dist'],
  ];
  const problemsOf = (line) => {
    // Between double quotes, only the expansions are still special.
    const bare = line.replace(/"[^"$%`]*"/g, 'quoted');
    return unportable.filter(([syntax]) => syntax.test(bare)).map(([, why]) => why);
  };

  it('is checked for each kind of unportable syntax', () => {
    for (const [, why, example] of unportable) assert.deepEqual(problemsOf(example), [why]);
    assert.deepEqual(problemsOf('win-ca-store doctor "Server=db;Password=it\'s #1"'), []);
  });

  it('works in cmd and in PowerShell alike', () => {
    let lineCount = 0;
    const findings = findInEach(sources(/\.md$/, ['docs', 'examples']), (text) => {
      const blocks = [...text.matchAll(/```(?:sh|shell)\r?\n([^]*?)```/g)];
      const lines = blocks.flatMap(([, block]) => block.split('\n')).map((line) => line.trim());
      lineCount += lines.length;
      return lines.flatMap((line) => problemsOf(line).map((why) => `${line} (${why})`));
    });
    assert.ok(lineCount > 10);
    assert.deepEqual(findings, []);
  });
});
