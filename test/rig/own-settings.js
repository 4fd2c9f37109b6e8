const fs = require('node:fs');
const path = require('node:path');
const { authority } = require('./pki');

/** Values of the user's own for each kind of variable that `env` changes. Paths are relative to `cwd`. */
function ownSettings(cwd) {
  const name = "it's own & co.pem";
  fs.writeFileSync(path.join(cwd, name), authority().pem);
  return {
    SSL_CERT_FILE: name,
    NODE_EXTRA_CA_CERTS: path.join(cwd, name),
    AWS_CA_BUNDLE: `"${path.join(cwd, name)}"`,
    WIN_CA_STORE_FILE: name,
    NODE_OPTIONS: '--no-deprecation ',
    GODEBUG: 'http2client=0',
    GIT_CONFIG_COUNT: '1',
    GIT_CONFIG_KEY_0: 'user.name',
    GIT_CONFIG_VALUE_0: 'Ana',
  };
}

module.exports = { ownSettings };
