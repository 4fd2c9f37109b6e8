// Node refuses some keys in its own verify callback. No path from Windows may get past that.
const assert = require('node:assert/strict');
const { authority, behindAia, cliScript, fillStores, inNode, nodeMajor, run } = require('../rig');
const { reasonsAt, refusal, request, requestWithoutPackage, serve } = require('../rig');
const { temporaryFile } = require('../rig');
const { blocking } = require('../rig/block-list');

describe("Node's block list @versions", () => {
  before(function () {
    if (nodeMajor < 22) this.skip(); // Node 20 has none.
  });

  for (const place of ['sent', 'only at the AIA URL', 'only in CA']) {
    it(`refuses an issuer that is ${place} as revoked, through every entry point`, async () => {
      const root = authority();
      const { middle, leaf: fetching } = await behindAia(root);
      const leaf = place === 'only at the AIA URL' ? fetching : middle.issue();
      const chain = place === 'sent' ? [leaf, middle] : [leaf];
      await fillStores({ root: [root], ca: place === 'only in CA' ? [middle] : [] });
      const site = await serve(chain);
      const { executable, flags, env } = blocking(middle);

      const codes = await inNode(
        async ({ port, pems }, { get, host, outcome, overSocket }) => {
          const { Agent, connect, install, verify } = require('win-ca-store/api');
          const codes = {
            Agent: await outcome(get(port, { agent: new Agent() })),
            connect: await outcome(overSocket(connect(port, host))),
            verify: (await verify(pems)).code,
          };
          install();
          return { ...codes, install: await outcome(get(port)) };
        },
        { port: site.port, pems: chain.map(({ pem }) => pem) },
        { executable, flags, env },
      );
      const revoked = 'CERT_REVOKED';
      assert.deepEqual(codes, {
        Agent: revoked,
        connect: revoked,
        verify: revoked,
        install: revoked,
      });
      assert.equal(site.requests, 0);

      const args = [...flags, cliScript, 'doctor', `127.0.0.1:${site.port}`, '--json'];
      const report = JSON.parse((await run(executable, args, { env })).stdout);
      assert.deepEqual([report.trusted, report.finding], [false, 'revoked']);
      assert.ok(report.cause.includes(middle.name), report.cause);
    });
  }

  it('refuses a blocked root above a fetched issuer, and names it', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const error = await refusal(await serve((await behindAia(root)).leaf), blocking(root));
    assert.deepEqual([error.code, error.windowsReason], ['CERT_REVOKED', 'revoked']);
    assert.ok(error.message.startsWith(`The certificate "CN=${root.name}"`), error.message);
  });

  it("does not overrule Node's refusal, though Windows would find a path with no blocked key", async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const [blocked, { leaf, aia }] = [root.intermediate(), await behindAia(root)];
    const site = await serve([leaf, blocked]);
    assert.equal(await requestWithoutPackage(site, blocking(blocked)), 'CERT_REVOKED');
    assert.deepEqual([await request(site, blocking(blocked)), aia.hits], ['CERT_REVOKED', 0]);
  });

  it('connects through another issuer under the same root', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const [bad, good] = [await behindAia(root), await behindAia(root)];
    const sites = [await serve(good.leaf), await serve(bad.leaf), await serve(good.leaf)];
    assert.deepEqual(await reasonsAt(sites, blocking(bad.middle)), ['hello', 'revoked', 'hello']);
  });

  it('closes an open connection whose only remaining path has a blocked key', async () => {
    const [root, blocked] = [authority(), authority()];
    const middle = blocked.intermediate();
    const crossSigned = root.intermediate(middle.nameAndKey);
    await fillStores({ root: [root] });
    const code = await inNode(
      async ({ port }, { ask, host }) => {
        const { once } = require('node:events');
        const socket = require('win-ca-store').connect(port, host);
        await once(socket, 'secureConnect');
        const closed = once(socket, 'error');
        await ask('replaceRoot');
        return (await closed)[0].code;
      },
      await serve([middle.issue(), crossSigned]),
      {
        ...blocking(blocked),
        actions: { replaceRoot: () => fillStores({ root: [blocked], ca: [middle] }) },
      },
    );
    assert.equal(code, 'CERT_REVOKED');
  });
});

describe('asking Node about a key @versions', () => {
  it('happens once for each key', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const { middle, leaf, aia } = await behindAia(root);
    const leaves = [leaf, middle.issue({ key: leaf.key, aia: aia.url })];
    const seen = await inNode(
      async (pems) => {
        let questions = 0;
        process.stderr.write = (line) => (questions += /asked Node's block list/.test(line));
        const { verify } = require('win-ca-store/api');
        const verdicts = await Promise.all(pems.map((pem) => verify([pem])));
        return [...verdicts.map(({ trusted }) => trusted), questions];
      },
      leaves.map(({ pem }) => pem),
      { env: { NODE_DEBUG: 'win-ca-store' } },
    );
    assert.deepEqual(seen, [true, true, 3]);
  });

  it('refuses the path if the question fails, and asks again the next time', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const [failed, next] = await inNode(async (pem) => {
      const tls = require('node:tls');
      const { verify } = require('win-ca-store/api');
      const { createSecureContext } = tls;
      // The two ends of the handshake now have no version of TLS in common.
      tls.createSecureContext = (options) =>
        createSecureContext(
          options.key ? { ...options, minVersion: 'TLSv1.2', maxVersion: 'TLSv1.2' } : options,
        );
      const failed = await verify([pem]);
      tls.createSecureContext = createSecureContext;
      return [failed, await verify([pem], { timeout: 20_000 })];
    }, root.issue().pem);
    assert.deepEqual([failed.reason, next.trusted], ['failed', true]);
    assert.match(failed.message, /Node could not be asked about its block list/);
  });

  it('works whatever defaults the program has chosen', async () => {
    const root = authority();
    await fillStores({ root: [root] });
    const flags = ['--tls-max-v1.2', '--tls-cipher-list=ECDHE-RSA-AES128-GCM-SHA256'];
    const env = { NODE_EXTRA_CA_CERTS: temporaryFile(authority().pem) };
    assert.equal(await request(await serve((await behindAia(root)).leaf), { flags, env }), 'hello');
  });
});
