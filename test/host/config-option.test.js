// `--config FILE` of `run`, `env` and `doctor`, in what does not depend on Windows.
const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { authority, cli, serve, temporaryFile, temporaryFolder } = require('../rig');

describe('--config', () => {
  let cwd, env, file;
  beforeEach(() => {
    cwd = fs.realpathSync(temporaryFolder());
    const data = temporaryFolder();
    env = {
      XDG_DATA_HOME: data,
      LOCALAPPDATA: data,
      WIN_CA_STORE_FILE: temporaryFile(authority().pem),
    };
    file = path.join(cwd, 'my options.json');
    fs.writeFileSync(file, '{ "network": false }');
  });
  const command = (args, more) => cli(args, { cwd, env: { ...env, ...more } });
  const print = [
    process.execPath,
    '-p',
    '[process.env.WIN_CA_STORE_CONFIG, ...process.argv.slice(1)].join()',
  ];

  it("gives run's command the absolute path, and leaves the command's own --config alone", async () => {
    const ways = [
      [['--config', 'my options.json', '--']],
      [['--config=my options.json']],
      [['--'], { WIN_CA_STORE_CONFIG: 'my options.json' }],
    ];
    for (const [options, more] of ways) {
      const { stdout, stderr } = await command(
        ['run', ...options, ...print, '--', '--config', 'x'],
        more,
      );
      assert.deepEqual([stdout.trim(), stderr], [`${file},--config,x`, '']);
    }
  });

  for (const earlier of [undefined, 'earlier.json']) {
    it(`of env lasts through a later call, until --unset gives back ${earlier ?? 'no value'}`, async () => {
      const variables = async (args, more) =>
        JSON.parse((await command(['env', '--json', ...args], more)).stdout);
      const first = await variables(['--config', 'my options.json'], {
        WIN_CA_STORE_CONFIG: earlier,
      });
      const second = { ...first, ...(await variables([], first)) };
      assert.equal(second.WIN_CA_STORE_CONFIG, file);
      fs.rmSync(file);
      assert.equal((await variables(['--unset'], second)).WIN_CA_STORE_CONFIG, earlier ?? null);
    });
  }

  it('is refused by each command if the file is unusable, before anything is started', async () => {
    fs.writeFileSync(file, '{ "network": false, }');
    const site = await serve(authority().issue());
    for (const [name, ...rest] of [
      ['run', '--', ...print],
      ['env'],
      ['doctor', `127.0.0.1:${site.port}`],
    ]) {
      for (const { code, stdout, stderr } of [
        await command([name, '--config', 'my options.json', ...rest]),
        await command([name, ...rest], { WIN_CA_STORE_CONFIG: file }),
      ]) {
        assert.deepEqual([code, stdout, site.handshakes], [1, '', 0]);
        assert.match(stderr, /my options\.json cannot be used: .*trailing comma/);
      }
    }
  });

  it('takes a blank variable for none, as install() does', async () => {
    // That is what `set WIN_CA_STORE_CONFIG= && ...` leaves in cmd.
    const more = { WIN_CA_STORE_CONFIG: ' ' };
    const { code, stdout, stderr } = await command(['run', '--', ...print], more);
    assert.deepEqual([code, stdout.trim(), stderr], [0, '', '']);
  });

  it("does not change doctor's result on other systems, where programs ignore the options", async function () {
    if (process.platform === 'win32') this.skip();
    const root = authority();
    const { port } = await serve(root.issue());
    const clientCertificates = [{ hosts: ['127.0.0.1'], subject: 'Ana' }];
    fs.writeFileSync(file, JSON.stringify({ revocation: 'strict', clientCertificates }));
    const { code, stdout, stderr } = await command(
      ['doctor', `127.0.0.1:${port}`, '--json', '--config', file],
      { WIN_CA_STORE_FILE: temporaryFile(root.pem) },
    );
    assert.deepEqual([code, stderr], [0, '']);
    assert.match(JSON.parse(stdout).notes.at(-1), /options\.json have no effect.* need Windows/);
  });

  it('is wrong usage without a path, or beside --unset', async () => {
    const mistakes = [
      [['run', '--config'], /argument missing/],
      [['run', '--config', '--', 'node'], /argument is ambiguous/],
      [['run', '--config=', 'node'], /needs a path/],
      [['run', '--confg', file, 'node'], /Unknown option --confg/],
      [['env', '--unset', '--config', file], /--unset takes no --config/],
    ];
    for (const [args, message] of mistakes) {
      const { code, stdout, stderr } = await command(args);
      assert.deepEqual([code, stdout], [2, '']);
      assert.match(stderr, message);
    }
  });
});
