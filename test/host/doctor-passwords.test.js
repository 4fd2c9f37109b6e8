// No part of a login that is pasted into doctor may be printed, looked up or sent to a proxy.
const assert = require('node:assert/strict');
const fc = require('fast-check');
const { UsageError } = require('../../lib/cli/command');
const { parseTarget } = require('../../lib/cli/doctor/target');
const { cli, node, cliScript, temporaryFile } = require('../rig');
const { withoutNpmSettings } = require('../rig/doctor');
const { serveAnswer } = require('../rig/plain-servers');

const seed = 20301;

// Every word in a user name or a password has "zq" in it, so that any piece can be recognised.
const secret = /zq/i;
const pieces = [
  ...['zq', 'Zq9', 'zq.test', 'zq=zq', '12', '8443', '%41', '://', 'é'],
  ...'@@@::///##??;;&&==,, \\\'"{}[]()<>%.-',
];
const passwords = fc
  .array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 8 })
  .map((parts) => parts.join(''));
const users = fc.constantFrom('zq', 'zq.zq', 'zq@zq.test', 'ZQ\\zq');

const doubled = (text, quote) => text.replaceAll(quote, quote + quote);

/** Each form gives the text and the port. Those that escape the password must never be refused. */
const escapedForms = [
  (h, u, p) => [`postgres://${encodeURIComponent(u)}:${encodeURIComponent(p)}@${h}/x`, 5432],
  (h, u, p) => [`jdbc:postgresql://${h}:6432/x?user=${u}&password=${encodeURIComponent(p)}`, 6432],
  (h, u, p) => [`jdbc:sqlserver://${h};user=${u};password={${doubled(p, '}')}}`, 1433],
  (h, u, p) => [`Server=${h},1444;User Id=${u};Password="${doubled(p, '"')}"`, 1444],
  (h, u, p) => [`Pwd={${doubled(p, '}')}};Uid=${u};Server=${h}`, 1433],
  (h, u, p) => [`password='${p.replace(/['\\]/g, '\\$&')}' host=${h} port=6432`, 6432],
];
const rawForms = [
  (h, u, p) => [`postgres://${u}:${p}@${h}/x`, 5432],
  (h, u, p) => [`postgres://${u}:${p}@${h}:6432/x?application_name=a@b`, 6432],
  (h, u, p) => [`https://${u}:${p}@${h}`, 443],
  (h, u, p) => [`https://${u}:${p}@${h}:444/@scope/name`, 444],
  (h, u, p) => [`git+https://${u}:${p}@${h}/a.git@v1`, 443],
  (h, u, p) => [`mongodb://${u}:${p}@${h}:1,other.test:2/x`, 1],
  (h, u, p) => [`rediss://:${p}@${h}`, 6379],
  (h, u, p) => [`${u}:${p}@${h}:444`, 444],
  (h, u, p) => [`jdbc:mysql://${h}/x?user=${u}&password=${p}`, 3306],
  (h, u, p) => [`jdbc:sqlserver://${h}:1444;encrypt=true;password=${p};user=${u}`, 1444],
  (h, u, p) => [`jdbc:oracle:thin:${u}/${p}@${h}:2484/x`, 2484],
  (h, u, p) => [`Server=${h},1444;User Id=${u};Password=${p}`, 1444],
  (h, u, p) => [`Password=${p};User Id=${u};Data Source=${h}`, 1433],
  (h, u, p) => [`host=${h} user=${u} password=${p}`, 5432],
  (h, u, p) => [`password=${p} host=${h}`, 5432],
];
/** Doctor does not know these forms. It may refuse them all, but must not find a host in the login. */
const unknownForms = [
  (h, u, p) => [`${h}:6380,ssl=true,auth=${p}`, 6380],
  (h, u, p) => [`${h}:5432:x:${u}:${p}`, 5432],
  (h, u, p) => [`${h},1444;${u};${p}`, 1444],
  (h, u, p) => [`https://${h} -u ${u}:${p}`, 443],
  (h, u, p) => [`sqlcmd -S ${h} -U ${u} -P ${p}`, 1433],
];

const inputs = (forms, hosts) =>
  fc
    .tuple(fc.constantFrom(...forms), fc.constantFrom(...hosts), users, passwords)
    .map(([form, host, user, password]) => {
      const [text, port] = form(host, user, password);
      return { text, host, port };
    });

describe('a login in the argument of doctor', () => {
  const hosts = ['db', 'db.test', '127.0.0.1'];
  const numRuns = Number(process.env.WIN_CA_STORE_TEST_RUNS ?? 10_000);

  function assertServer({ text, host, port }) {
    const target = parseTarget(text);
    assert.deepEqual([target.host, target.port], [host, port]);
  }

  it('never hides the server if it is escaped as its format says', () => {
    fc.assert(fc.property(inputs(escapedForms, hosts), assertServer), { seed, numRuns });
  });

  it('gives the right server or a refusal that repeats nothing, if it is not escaped', () => {
    let refusals = 0;
    const property = fc.property(inputs(rawForms, hosts), (input) => {
      try {
        assertServer(input);
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        assert.doesNotMatch(error.message, secret);
        refusals++;
      }
    });
    fc.assert(property, { seed, numRuns });
    assert.ok(refusals > 0 && refusals < numRuns / 2, `${refusals} were refused`);
  });

  it('is not taken for the server in a form that doctor does not know', () => {
    const property = fc.property(inputs(unknownForms, hosts), (input) => {
      try {
        assertServer(input);
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        assert.doesNotMatch(error.message, secret);
      }
    });
    fc.assert(property, { seed, numRuns });
  });

  const reported = [
    { text: 'Server=db,1433;User Id=zq;Password=P@zq', host: 'db', port: 1433 },
    { text: 'host=db password=P@zq', host: 'db', port: 5432 },
    { text: 'postgres://zq:12#34@db/x', host: 'db', port: 5432 },
  ];
  const samples = [...reported, ...fc.sample(inputs(rawForms, ['db']), { seed, numRuns: 9 })];

  it('reaches neither the output nor a proxy', async () => {
    const requests = [];
    const { port } = await serveAnswer((request) => {
      requests.push(String(request));
      return 'HTTP/1.1 403 Forbidden\r\n\r\n';
    });
    const env = { ...withoutNpmSettings(), HTTPS_PROXY: `127.0.0.1:${port}` };
    const codes = new Set();
    for (const { text, host, port } of samples) {
      const { code, stdout, stderr } = await cli(['doctor', text], { env });
      const sent = requests.splice(0);
      assert.doesNotMatch(stdout + stderr + sent.join(), secret, text);
      const expected = code === 2 ? [] : [`CONNECT ${host}:${port} HTTP/1.1`];
      assert.deepEqual(
        sent.map((request) => request.split('\r\n')[0]),
        expected,
        text,
      );
      codes.add(code);
    }
    assert.deepEqual([...codes].sort(), [1, 2]);
  });

  it('is not looked up', async () => {
    // This preload prints each name and answers for DNS, so that no query leaves the machine.
    const preload = temporaryFile(`require('node:dns').lookup = (name, options, done) => {
      console.error('lookup ' + name);
      process.nextTick(done, Object.assign(new Error('not found'), { code: 'ENOTFOUND' }));
    };`);
    for (const { text } of samples.slice(0, 6)) {
      const args = ['-r', preload, cliScript, 'doctor', text, '--json'];
      const { code, stdout, stderr } = await node(args, { env: withoutNpmSettings() });
      assert.doesNotMatch(stdout + stderr, secret, text);
      assert.deepEqual(stderr.match(/^lookup .*/gm), code === 2 ? null : ['lookup db'], text);
    }
  });

  it('is not repeated if the command is forgotten, or the shell has split the text', async () => {
    for (const args of [
      ['postgres://zq:zq@db/x'],
      ['doctor', 'host=db', 'password=zq'],
      ['doctor', 'Server=db;Password=a', '--zq'],
    ]) {
      const { code, stdout, stderr } = await cli(args);
      assert.equal(code, 2);
      assert.match(stderr, /Name a command|in double quotes/);
      assert.doesNotMatch(stdout + stderr, secret);
    }
  });

  it('is not repeated if it is given to another command', async () => {
    for (const [args, message] of [
      [['list', 'https://zq:zq@db.test'], /list takes only options/],
      [['export', 'https://zq:zq@db.test'], /export takes only options/],
      [['env', 'host=db password=zq'], /env takes only options/],
      [['-pzq'], /Name a command/],
    ]) {
      const { code, stdout, stderr } = await cli(args);
      assert.equal(code, 2);
      assert.match(stderr, message);
      assert.doesNotMatch(stdout + stderr, secret);
    }
  });
});
