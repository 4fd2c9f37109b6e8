// Starts a Node that has a test certificate's key on its own block list.
const assert = require('node:assert/strict');
const { createHash, createPublicKey } = require('node:crypto');
const fs = require('node:fs');
const { temporaryFile } = require('./files');

// The first entry of Node's list, in halves, because a compiler may store them apart.
const builtInEntry = ['49dd353dc2b919a3770645117d0e60c1', '6115e7d1bc259eefe734b00ea434fe5f'];

/** Node 26.15 has the list but no hook, so a copy of it gets the hash in place of a built-in one. */
function copyOfNodeWith(hash) {
  const program = fs.readFileSync(process.execPath);
  for (const [index, half] of builtInEntry.entries()) {
    const at = program.indexOf(half, 0, 'hex');
    assert.ok(at >= 0, 'This Node has neither the test hook nor the known block list.');
    hash.copy(program, at, 16 * index, 16 * index + 16);
  }
  return temporaryFile(program, 'node.exe');
}

let hasHook;

/** The options for inNode(). */
function blocking({ key }) {
  const encoded = createPublicKey(key).export({ type: 'spki', format: 'der' });
  const hash = createHash('sha256').update(encoded).digest();
  hasHook ??= fs.readFileSync(process.execPath).includes('addBlockedSPKIForTesting');
  if (!hasHook) return { executable: copyOfNodeWith(hash), flags: [] };
  return {
    executable: process.execPath,
    flags: ['--expose-internals', '-r', require.resolve('./block-list-hook')],
    env: { BLOCKED_KEY: hash.toString('hex') },
  };
}

module.exports = { blocking };
