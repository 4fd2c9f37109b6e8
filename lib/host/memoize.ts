/** Computes once for each object, and forgets the result with the object. */
export function memoize<Key extends object, Value>(
  compute: (key: Key) => Value,
): (key: Key) => Value {
  const results = new WeakMap<Key, Value>();
  return (key) => {
    if (!results.has(key)) results.set(key, compute(key));
    return results.get(key) as Value;
  };
}

/** Computes when first asked, and then lets go of all that `compute` refers to. */
export function once<Value>(compute: () => Value): () => Value {
  let state: { compute: () => Value } | { value: Value } = { compute };
  return () => {
    if ('compute' in state) state = { value: state.compute() };
    return state.value;
  };
}
