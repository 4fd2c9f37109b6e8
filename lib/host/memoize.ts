/** Computes a value once for each object, and keeps it for as long as that object lives. */
export function memoize<Key extends object, Value>(
  compute: (key: Key) => Value,
): (key: Key) => Value {
  const results = new WeakMap<Key, Value>();
  return (key) => {
    if (!results.has(key)) results.set(key, compute(key));
    return results.get(key) as Value;
  };
}

/** Computes a value at the first call. It then drops `compute`, so that its closure can be freed. */
export function once<Value>(compute: () => Value): () => Value {
  let state: { compute: () => Value } | { value: Value } = { compute };
  return () => {
    if ('compute' in state) state = { value: state.compute() };
    return state.value;
  };
}
