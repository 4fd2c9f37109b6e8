const assert = require('node:assert/strict');
const { BoundedCache } = require('../../lib/host/bounded-cache');

describe('a bounded cache', () => {
  it('drops what was used longest ago', () => {
    const cache = new BoundedCache(2);
    cache.set('a', 1);
    cache.set('b', 2);
    cache.get('a');
    cache.set('c', 3);
    assert.deepEqual(
      [cache.size, cache.get('a'), cache.get('b'), cache.get('c')],
      [2, 1, undefined, 3],
    );
  });
});
