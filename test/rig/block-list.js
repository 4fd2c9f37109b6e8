// A preload for a Node that runs with --expose-internals. It puts the keys whose SHA-256 hashes are
// in BLOCKED_KEYS on Node's own block list, through the hook that Node has for its tests.
const { addBlockedSPKIForTesting } = require('internal/test/binding').internalBinding('crypto');

for (const hash of process.env.BLOCKED_KEYS.split(',')) {
  addBlockedSPKIForTesting(Buffer.from(hash, 'hex'));
}
