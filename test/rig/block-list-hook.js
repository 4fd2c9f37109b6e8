// A preload for a Node that runs with --expose-internals. It puts the key whose SHA-256 hash is in
// BLOCKED_KEY on Node's own block list, through the hook that Node has for its tests.
const { addBlockedSPKIForTesting } = require('internal/test/binding').internalBinding('crypto');

addBlockedSPKIForTesting(Buffer.from(process.env.BLOCKED_KEY, 'hex'));
