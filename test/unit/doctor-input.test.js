// What people paste and type. Nothing here connects.
const assert = require('node:assert/strict');
const { parseProxy, proxyValueFor } = require('../../lib/cli/doctor/target/proxy-variables');
const { addressOf } = require('../../lib/cli/doctor/target/address');
const { parseTarget } = require('../../lib/cli/doctor/target');

describe("doctor's target", () => {
  const targets = [
    ['host.test', 'host.test:443'],
    [' "HTTPS://Host.test/" ', 'host.test:443'],
    ['<https://host.test:8443>', 'host.test:8443'],
    ['bücher.test', 'xn--bcher-kva.test:443'],
    ['::1', '[::1]:443'],
    ['ldaps://[::1]', '[::1]:636'],
    ['ldaps://host.test/dc=a,dc=b?cn', 'host.test:636'],
    ['ldaps://host.test:443', 'host.test:443'],
    ['imaps://host.test', 'host.test:993'],
    ['smtps://host.test', 'host.test:465'],
    ['wss://host.test/socket', 'host.test:443'],
    ['git+https://host.test/a.git', 'host.test:443'],
    ['git+https://me:token@host.test/a.git@v1', 'host.test:443'],
    ['host.test/login?next=https://other.test/', 'host.test:443'],
    ['host.test?next=https://me@other.test:1/', 'host.test:443'],
    ['host.test:4873/@scope/name', 'host.test:4873'],
    ['unheard-of://host.test:99', 'host.test:99'],
    ['mongodb://me:pw@a.test:1,b.test:2/db', 'a.test:1'],
    ['host.test,1433', 'host.test:1433'],
    ['jdbc:sqlserver://host.test;user=me;password=a@b', 'host.test:1433'],
    ['smtp://host.test', 'host.test:25', 'smtp'],
    ['smtp://me@corp.test:pw@host.test:587', 'host.test:587', 'smtp'],
    ['imap://host.test', 'host.test:143', 'imap'],
    ['ldap://host.test', 'host.test:389', 'ldap'],
    ['postgres://me:p#s/s@host.test/db?sslmode=require', 'host.test:5432', 'postgres'],
    ['postgresql+psycopg://host.test', 'host.test:5432', 'postgres'],
    ['jdbc:postgresql://host.test:6432/db', 'host.test:6432', 'postgres'],
    ['https://registry.test/@scope/name', 'registry.test:443'],
    ['https://cdn.test/name@1.0/file.js', 'cdn.test:443'],
    ['https://localhost:4873/@scope/name', 'localhost:4873'],
    ['https://host.test:4873/@scope/x', 'host.test:4873'],
    ['https://host.test:4873/@scope%2fx', 'host.test:4873'],
    ['https://host.test:8443/repository/npm-all/@scope/x/-/x-1.0.tgz', 'host.test:8443'],
    ['a.test:9093, b.test:9093', 'a.test:9093'],
    ['ldaps://cn=admin,dc=corp:pw@host.test', 'host.test:636'],
    ['postgres://app:two words@db/x', 'db:5432', 'postgres'],
    ['postgres://app:P@ss@db/x', 'db:5432', 'postgres'],
    ['postgres://app:P@ss;w@db/x', 'db:5432', 'postgres'],
    ['jdbc:postgresql://db:6432/x?user=me@corp.test&password=P@ss', 'db:6432', 'postgres'],
    ['jdbc:sqlserver://db\\SQLEXPRESS:1444;encrypt=true;password={P@ss;w}', 'db:1444'],
    ['jdbc:sqlserver://db:1444;', 'db:1444'],
    ['jdbc:oracle:thin:scott/tiger@db:2484/service', 'db:2484'],
    ['cache.test:6380,password=P@ss,ssl=True', 'cache.test:6380'],
    ['Server=db,1433;User Id=sa;Password=P@ss', 'db:1433'],
    ['Password="a;b""c"; Data Source = tcp:db\\SQLEXPRESS, 1444;', 'db:1444'],
    ['Driver={ODBC Driver 18 for SQL Server};Server=db;Pwd={P@ss;}}w}', 'db:1433'],
    ['Server=(local);Trust Server Certificate=true', 'localhost:1433'],
    ['Server=db;Port=3306;Uid=me;Pwd=P@ss', 'db:3306'],
    ['Host=db;Port=6432;Username=me;Password=P@ss word', 'db:6432', 'postgres'],
    ['host=db password=P@ss', 'db:5432', 'postgres'],
    ["password='a b\\' port=1' host = a.test,b.test port=6432,6433", 'a.test:6432', 'postgres'],
    ['host=::1', '[::1]:5432', 'postgres'],
  ];
  for (const [text, address, startTls] of targets) {
    it(`${text} is ${address}`, () => {
      const target = parseTarget(text);
      assert.deepEqual([addressOf(target), target.startTls], [address, startTls]);
    });
  }

  const misuses = [
    ['', /not a URL/],
    ['https://me:s3cret@host.test:99999', /not a URL/],
    ['host.test:0', /not a URL/],
    ['two words', /not a URL/],
    ['http://me:s3cret@host.test:8080', /names no TLS port/],
    ['git+http://host.test', /names no TLS port/],
    ['unheard-of://host.test', /names no TLS port/],
    ['mongodb+srv://me:s3cret@host.test', /names a DNS record/],
    ['s3cret://x@host.test', /names no TLS port/],
    ...[
      'postgres://app:12#s3cret@db/x',
      'postgres://app:P@s3cret/w@db/x',
      'postgres://app:P@s3cret;a=b@db/x',
      'postgres://app:P@s3cret;user=b@db/x',
      'postgres://s3cret:,a.test?@db/x',
      'https://first.last:12/@s3cret/x',
      'https://s3cret/token@host.test',
      'postgres:///x?host=db&token=P@s3cret',
      'jdbc:mysql://(password=P@s3cret,host=db)/x',
      'first.last/s3cret@db',
      'User Id=sa;Password=P@s3cret',
      'Server=db;Password=a;Server=s3cret',
      'Server=db;Password=a;s3cret',
      "password='a host=s3cret'",
      'password=a;port=12; host=db',
      'host=/var/run/postgresql password=P@s3cret',
      'host=db port=s3cret',
      'https://s3cret:4873/@db/x',
      'https://first.s3cret:4873/@host.test/x',
      'https://first.s3cret:4873/@db:8443/x',
      'https://first.s3cret:4873/aB+c/@db/x',
      'postgres://first.s3cret:4873/@db/x',
      'cache.test:6380,ssl=true,passwd=P@s3cret',
      'jdbc:sqlserver://db;Trusted_Connection;P@s3cret',
      'db.test:5432:x:app:P@s3cret',
      'db.test:*:*:app:P@s3cret',
      'db.pass=P@s3cret',
      'password: P@s3cret',
      'sqlcmd -S db -U sa -P P@s3cret',
      'curl https://host.test -u me:P@s3cret',
      'https://host.test s3cret@corp.test',
      'ldaps://host.test:636 -D cn=admin -w P@s3cret',
    ].map((text) => [text, /in which the host is beyond doubt/]),
  ];
  it('says what to type instead of a URL with a login and an npm scope', () => {
    assert.throws(
      () => parseTarget('https://me:token@host.test/@scope/x'),
      /Leave out the login and the path, and give only https:\/\/HOST:PORT/,
    );
  });

  for (const [text, message] of misuses) {
    it(`refuses "${text}", and shows no password`, () => {
      assert.throws(() => parseTarget(text), message);
      assert.throws(
        () => parseTarget(text),
        ({ message }) => !message.includes('s3cret'),
      );
    });
  }
});

describe("doctor's proxy", () => {
  const values = [
    ['proxy.test:8080', 'http://proxy.test:8080'],
    [' "http://proxy.test:8080/" ', 'http://proxy.test:8080'],
    ["'HTTPS://Proxy.test'", 'https://proxy.test'],
    ['http://[::1]:3128', 'http://[::1]:3128'],
    ['http://me:100%@proxy.test', 'http://proxy.test', 'me:100%'],
    ['http://me:100%ab@proxy.test', 'http://proxy.test', 'me:100%ab'],
    ['http://me:a%40b%25%C3%A9@proxy.test', 'http://proxy.test', 'me:a@b%é'],
    ['http://CORP\\me:p@s#s/w?d@proxy.test:1', 'http://proxy.test:1', 'CORP\\me:p@s#s/w?d'],
    ['me:pw@proxy.test:1', 'http://proxy.test:1', 'me:pw'],
    ['http://token@proxy.test', 'http://proxy.test', 'token:'],
    ['http://me:password', undefined],
    ['http://proxy.test:8080:me:P@zq.test', undefined],
    ['http://[fd00::1]:8080:me:P@zq.test', undefined],
    ['http://CORP\\John Smith:pw@proxy.test', 'http://proxy.test', 'CORP\\John Smith:pw'],
    ['http://proxy.test:8080?password=P@zq.test', undefined],
  ];
  for (const [value, origin, login] of values) {
    it(`${value} is ${origin}`, () => {
      const proxy = parseProxy(value);
      assert.deepEqual([proxy?.origin, proxy?.login], [origin, login]);
    });
  }

  const exemptions = [
    ['*', true],
    ['"other.test, .corp.test"', true],
    ['localhost;*.CORP.test', true],
    ['https://a.corp.test/', true],
    ['corp.test:443', true],
    ['corp.test:8443', false],
    ['orp.test', false],
    ['""', false],
    ['127.0.0.0/8', true, '127.0.0.2'],
    ['[::1]', true, '::1'],
  ];
  for (const [NO_PROXY, isExempt, host = 'a.corp.test'] of exemptions) {
    it(`NO_PROXY=${NO_PROXY} ${isExempt ? 'exempts' : 'does not exempt'} ${host}`, () => {
      const value = proxyValueFor({ host, port: 443 }, { HTTPS_PROXY: 'proxy.test', NO_PROXY });
      assert.equal(value, isExempt ? '' : 'proxy.test');
    });
  }
});

describe("doctor's route", () => {
  const targets = {
    'a.test': ['a.test', 443],
    'A.test:8443': ['a.test', 8443],
    'https://user:pw@a.test/path?x': ['a.test', 443],
    'ldaps://a.test:636': ['a.test', 636],
    '[::1]:8443': ['::1', 8443],
    '::1': ['::1', 443],
    'bücher.test': ['xn--bcher-kva.test', 443],
  };
  for (const [text, [host, port]] of Object.entries(targets)) {
    it(`reads ${text}`, () => {
      const target = parseTarget(text);
      assert.deepEqual([target.host, target.port], [host, port]);
    });
  }

  const exemptions = [
    ['a.corp.test', '*', true],
    ['a.corp.test', 'x.test, .corp.test', true],
    ['a.corp.test', '*.CORP.test', true],
    ['a.corp.test', 'corp.test:443', true],
    ['a.corp.test', 'corp.test:80', false],
    ['notcorp.test', 'corp.test', false],
    ['127.0.0.9', '127.0.0.0/24', true],
    ['127.0.1.9', '127.0.0.0/24', false],
    ['::1', '[::1]:443', true],
    ['::1', '::1', true],
  ];
  for (const [host, NO_PROXY, exempt] of exemptions) {
    it(`${exempt ? 'exempts' : 'proxies'} ${host} under NO_PROXY=${NO_PROXY}`, () => {
      assert.equal(
        proxyValueFor({ host, port: 443 }, { HTTPS_PROXY: 'p.test:3128', NO_PROXY }),
        exempt ? '' : 'p.test:3128',
      );
    });
  }
});
