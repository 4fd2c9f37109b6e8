// Wraps methods of Node's objects in a way that can be undone.
export type Undo = () => void;

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Method = (this: any, ...args: any[]) => any;

/**
 * Replaces a method with one that calls `around`, which gets the original as `call`. Returns
 * undefined if the method is missing or cannot be replaced. If another library has wrapped our
 * wrapper by the time of the undo, ours cannot be removed, and from then on only passes calls on.
 */
export function wrapMethod<Self, Result>(
  target: object,
  name: string,
  around: (call: (...args: unknown[]) => Result, args: unknown[], self: Self) => Result,
): Undo | undefined {
  const original = Reflect.get(target, name) as Method | undefined;
  if (typeof original !== 'function') return undefined;
  let active = true;
  function wrapper(this: Self, ...args: unknown[]): Result {
    const call = (...passed: unknown[]): Result => original!.apply(this, passed) as Result;
    return active ? around(call, args, this) : call(...args);
  }
  Object.defineProperty(wrapper, 'name', { value: original.name });
  const assign = (method: Method): boolean => {
    try {
      return Reflect.set(target, name, method) && Reflect.get(target, name) === method;
    } catch {
      return false;
    }
  };
  const undo = (): void => {
    active = false;
    if (Reflect.get(target, name) === wrapper) assign(original);
  };
  return assign(wrapper) ? undo : void undo();
}

/** Combines patches into one undo. If any of them has failed, it undoes the others at once. */
export function allOrNone(patches: Array<Undo | undefined>): Undo | undefined {
  const undo = (): void => patches.toReversed().forEach((each) => each?.());
  return patches.includes(undefined) ? void undo() : undo;
}

/** Makes each method that `results` names return that value, for as long as `work` runs. */
export function withFixedResults(
  target: object,
  results: Record<string, unknown>,
  work: () => void,
): void {
  const undos = Object.entries(results).map(([name, result]) =>
    wrapMethod(target, name, () => result),
  );
  try {
    work();
  } finally {
    for (const undo of undos) undo?.();
  }
}
