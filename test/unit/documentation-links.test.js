// Every relative link in the documentation leads to a file, and its anchor to a heading.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { projectRoot, temporaryFolder } = require('../rig');

const withoutCodeBlocks = (markdown) => markdown.replace(/^ *```[^]*?^ *```/gm, '');

/** The anchors that GitHub gives a page's headings. A heading that repeats gets a number. */
function anchorsOf(markdown) {
  const anchors = new Set();
  for (const [, heading] of withoutCodeBlocks(markdown).matchAll(/^#+ (.*)$/gm)) {
    const name = heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    let anchor = name;
    for (let count = 1; anchors.has(anchor); count++) anchor = `${name}-${count}`;
    anchors.add(anchor);
  }
  return anchors;
}

function relativeLinksIn(markdown) {
  const prose = withoutCodeBlocks(markdown).replace(/`[^`]*`/g, '');
  const links = [...prose.matchAll(/\]\(([^)\s]+)/g)].map(([, link]) => link);
  return links.filter((link) => !/^[a-z]+:/.test(link));
}

function brokenLinksIn(page) {
  return relativeLinksIn(fs.readFileSync(page, 'utf8')).filter((link) => {
    const [file, anchor] = link.split('#');
    const target = file ? path.join(path.dirname(page), file) : page;
    if (!fs.existsSync(target)) return true;
    return anchor !== undefined && !anchorsOf(fs.readFileSync(target, 'utf8')).has(anchor);
  });
}

describe('the links in the documentation', () => {
  it('are found broken if the file or the heading is missing', () => {
    const page = path.join(temporaryFolder(), 'page.md');
    const good = ['page.md', '#connectport--host-', 'page.md#twice-1', 'https://a.test/#none'];
    const bad = ['other.md', '#none', 'page.md#twice-2', '#comment'];
    const headings = '# `connect(port, { host })`\n## Twice\n## Twice\n```sh\n# comment\n```\n';
    const links = [...good, ...bad].map((link) => `[\`text\`](${link})`);
    fs.writeFileSync(page, headings + links.join('\n'));
    assert.deepEqual(brokenLinksIn(page), bad);
  });

  it('all resolve', () => {
    const pages = ['.', 'docs']
      .flatMap((folder) =>
        fs.readdirSync(path.join(projectRoot, folder)).map((name) => path.join(folder, name)),
      )
      .filter((name) => name.endsWith('.md'));
    assert.ok(pages.length > 10);
    const broken = pages.flatMap((name) =>
      brokenLinksIn(path.join(projectRoot, name)).map((link) => `${name}: ${link}`),
    );
    assert.deepEqual(broken, []);
  });
});
