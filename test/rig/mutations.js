const fc = require('fast-check');

/** The bytes with a few of them changed, added or removed, and now and then cut short. */
function mutationsOf(original) {
  const edit = fc.tuple(fc.nat(original.length - 1), fc.nat(2), fc.uint8Array({ maxLength: 2 }));
  const overwrite = fc.tuple(
    fc.nat(original.length - 1),
    fc.constant(1),
    fc.uint8Array({ minLength: 1, maxLength: 1 }),
  );
  const edits = fc.array(fc.oneof(overwrite, overwrite, edit), { minLength: 1, maxLength: 3 });
  const end = fc.nat(original.length);
  return fc.tuple(edits, fc.nat(5), end).map(([list, dice, length]) => {
    const bytes = [...original];
    for (const [at, removed, added] of list) bytes.splice(at, removed, ...added);
    return Buffer.from(dice === 0 ? bytes.slice(0, length) : bytes);
  });
}

module.exports = { mutationsOf };
