// doctor's note on chains that Python 3.13 refuses, compared with what Python's ssl module does.
const assert = require('node:assert/strict');
const { run, serve, temporaryFile } = require('../rig');
const { criticalConstraints, doctor, flawlessRoot, trusting } = require('../rig/doctor');
const { toolFor } = require('../rig/real-tools');

const describeOffWindows = process.platform === 'win32' ? describe.skip : describe;

// An older Python is given the flag that 3.13 sets by default.
const client = `
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[1])
if sys.version_info < (3, 13):
    context.verify_flags |= ssl.VERIFY_X509_STRICT
try:
    context.wrap_socket(socket.create_connection(('127.0.0.1', int(sys.argv[2]))), server_hostname='localhost')
    print('accepted')
except ssl.SSLCertVerificationError as error:
    print(error.verify_message)
`;

describeOffWindows('doctor and strict verification', () => {
  const cases = [
    ['a flawless chain', {}, /^accepted/],
    [
      'a root with no key usage',
      { root: { usage: undefined } },
      /does not include key usage extension/,
      /^"Top" has no key usage extension\. .*Python 3\.13/,
    ],
    [
      'an intermediate whose basic constraints are not critical',
      { middle: { critical: [] } },
      /not marked critical/,
      /^"Middle" has basic constraints that are not critical\. /,
    ],
    [
      'a leaf with no authority key identifier',
      { leaf: { keyIds: false } },
      /Missing Authority Key Identifier/,
      /^"Leaf" has no authority key identifier\. /,
    ],
    [
      'a root with no subject key identifier',
      { root: { keyIds: false } },
      /Missing Subject Key Identifier/,
      /^"Top" has no subject key identifier\. /,
    ],
  ];
  for (const [name, options, byPython, note] of cases) {
    it(`agrees with Python on ${name}`, async function () {
      const python = toolFor(this, 'python3');
      const root = flawlessRoot({ name: 'Top', ...options.root });
      const middle = root.intermediate({
        name: 'Middle',
        ...criticalConstraints,
        ...options.middle,
      });
      const site = await serve([middle.issue({ name: 'Leaf', ...options.leaf }), middle]);
      const { stdout } = await run(python, ['-c', client, temporaryFile(root.pem), site.port]);
      assert.match(stdout, byPython);

      const { code, notes } = await doctor(site, trusting(root));
      assert.deepEqual([code, notes.length], [0, note ? 1 : 0]);
      if (note) assert.match(notes[0], note);
    });
  }
});
