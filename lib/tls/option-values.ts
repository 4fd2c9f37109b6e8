// Copies and compares the values that contexts are made from. Callers reuse and wipe their buffers.

function isPlain(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
}

function bytesOf(view: ArrayBufferView): Buffer {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

/** Deeper than any TLS option goes, and a stop for cycles. */
const depthLimit = 4;

export function copyValue(value: unknown, depth = depthLimit): unknown {
  if (ArrayBuffer.isView(value)) return Buffer.from(bytesOf(value));
  if (depth === 0 || !isPlain(value)) return value;
  if (Array.isArray(value)) return value.map((item) => copyValue(item, depth - 1));
  return Object.fromEntries(Object.entries(value).map(([k, v]) => [k, copyValue(v, depth - 1)]));
}

export function equalsCopy(copy: unknown, value: unknown, depth = depthLimit): boolean {
  if (ArrayBuffer.isView(value)) return copy instanceof Buffer && copy.equals(bytesOf(value));
  // An instance of a class may have changed inside.
  if (!isPlain(value) || !isPlain(copy))
    return copy === value && (typeof value !== 'object' || !value);
  const keys = Object.keys(value);
  return (
    depth > 0 &&
    keys.length === Object.keys(copy).length &&
    keys.every((key) => key in copy && equalsCopy(copy[key], value[key], depth - 1))
  );
}
