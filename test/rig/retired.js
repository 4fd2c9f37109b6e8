// The properties by which Microsoft retires a root, and "archived", written to the store as Windows keeps them.
const { encodePurposes } = require('./pki');
const { underWine, withProperties } = require('./stores');

function fileTime(date) {
  const millisecondsFrom1601To1970 = 11_644_473_600_000;
  const ticks = BigInt(date.getTime() + millisecondsFrom1601To1970) * 10_000n;
  return Buffer.from(BigUint64Array.of(ticks).buffer);
}

const ids = {
  archived: 19,
  nameConstraints: 84,
  disabledAt: 104,
  disabledPurposes: 122,
  notBefore: 126,
  notBeforePurposes: 127,
};

function encode(value) {
  if (value instanceof Date) return fileTime(value);
  return Array.isArray(value) ? encodePurposes(value) : value;
}

/**
 * Wine 8 drops entries with these properties, so they go into the description. See
 * wine-properties.cc.
 */
function packedForWine(entries) {
  const description = 13;
  const records = entries.flatMap(([id, value]) => [
    Buffer.from(Uint32Array.of(id, value.length).buffer),
    value,
  ]);
  return [[description, Buffer.concat(records)]];
}

/** The same certificate with limits: each key of `ids` takes a Date, purposes or raw bytes. */
function retired(certificate, limits) {
  const entries = Object.entries(limits).map(([name, value]) => [ids[name], encode(value)]);
  const stored = underWine && entries.length > 0 ? packedForWine(entries) : entries;
  const rawProperties = { ...certificate.rawProperties, ...Object.fromEntries(stored) };
  return withProperties(certificate, { rawProperties });
}

/** Node's flags for a process that is to see those limits. */
const retiredFlags = underWine ? ['-r', require.resolve('./wine-properties')] : [];

module.exports = { retired, retiredFlags };
