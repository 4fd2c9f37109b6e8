// Runs the code blocks of docs/client-certificates.md, unchanged. test/interop/npm-login.test.js runs
// its file of rules and its commands.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const jwt = require('jsonwebtoken');
const { asking, authority, fillStores, node, projectRoot, serve } = require('../rig');
const { createKey, fillMy, removeKeysAndCertificates } = require('../rig/keys');

const page = fs.readFileSync(path.join(projectRoot, 'docs', 'client-certificates.md'), 'utf8');
const blocks = new Map(
  [...page.matchAll(/^```js\n(\/\/ (.*)\n[^]*?)^```/gm)].map(([, code, name]) => [name, code]),
);

/** What the block prints. The code in `then` runs after it, in the same module. */
async function output(name, env, then = '') {
  const preloads = ['old-wine', 'loopback-names'].flatMap((each) => [
    '-r',
    require.resolve(`../rig/${each}`),
  ]);
  const args = [...preloads, '--input-type=module', '-e', blocks.get(name) + then];
  const { code, stdout, stderr } = await node(args, { env });
  assert.deepEqual([stderr, code], ['', 0]);
  return stdout.trim();
}

describe('the page on keys', () => {
  let root, app;
  before(async () => {
    root = authority();
    const key = await createKey('legacy');
    const user = key.certify(root.intermediate({ name: 'Example Corp Users' }), { name: 'Ana' });
    app = key.certify(root, { name: 'billing-app' });
    const machine = key.certify(root, { purposes: ['serverAuth'], hosts: ['app.corp.example'] });
    await Promise.all([fillStores({ root: [root] }), fillMy([user, app], [machine])]);
  });
  after(removeKeysAndCertificates);

  it('has no block that is not run here', () => {
    assert.deepEqual([...blocks.keys()], ['rule.mjs', 'call.mjs', 'serve.mjs', 'token.mjs']);
    assert.equal(page.match(/^```js$/gm).length, blocks.size);
  });

  for (const name of ['rule.mjs', 'call.mjs']) {
    it(`logs in with ${name}`, async () => {
      const { port } = await serve(root.issue({ hosts: ['api.corp.example'] }), asking);
      assert.equal(await output(name, { SERVER_URL: `https://api.corp.example:${port}` }), 'Ana');
    });
  }

  it('serves with serve.mjs, also after it has chosen again', async () => {
    const visit = `
      await import('win-ca-store');
      await renew();
      const response = await fetch('https://app.corp.example:' + server.address().port);
      console.log(await response.text());
      server.close();`;
    assert.equal(await output('serve.mjs', { PORT: '0', ADDRESS: '127.0.0.1' }, visit), 'hello');
  });

  it('signs with token.mjs', async () => {
    assert.equal(jwt.verify(await output('token.mjs'), app.pem).sub, 'billing-app');
  });
});
