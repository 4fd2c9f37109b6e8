const assert = require('node:assert/strict');
const { temporaryFile } = require('./files');
const { authority } = require('./pki');
const { cli } = require('./processes');

const hostileName = 'Evil \x1b[2J\x9b\u202e\n-----BEGIN CERTIFICATE-----';
// eslint-disable-next-line no-control-regex
const control = /[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x9f\u202e]/;

/** Keeps this machine's own npm settings out. */
const withoutNpmSettings = () => ({
  npm_config_userconfig: temporaryFile(''),
  npm_config_globalconfig: temporaryFile(''),
});

/** The JSON report on a site or a URL, with the exit code and all that was printed. */
async function doctor(site, env, options) {
  const args = ['doctor', site.port ? `127.0.0.1:${site.port}` : site, '--json'];
  const { stdout, stderr, code } = await cli(args, {
    env: { ...withoutNpmSettings(), ...env },
    ...options,
  });
  assert.ok(stdout, stderr);
  return { ...JSON.parse(stdout), code, output: stdout + stderr };
}

const trusting = ({ pem }) => ({ WIN_CA_STORE_FILE: temporaryFile(pem) });

/** Marks the basic constraints as critical, as RFC 5280 wants them in a CA's certificate. */
const criticalConstraints = { critical: ['2.5.29.19'] };

/** A root that doctor has no note on. */
const flawlessRoot = (options) => authority({ ...criticalConstraints, ...options });

module.exports = {
  control,
  criticalConstraints,
  flawlessRoot,
  doctor,
  hostileName,
  trusting,
  withoutNpmSettings,
};
