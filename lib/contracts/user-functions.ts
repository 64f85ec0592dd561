/** `setup`, `process` and `teardown` run in workers. The others run on the caller's thread: before, among or after the records. */
export type Phase = 'setup' | 'process' | 'teardown' | 'before' | 'during' | 'after';

/** A function of the user's that a run calls. */
export interface UserFunction {
  readonly phase: Phase;
  /** As in `process()`. */
  readonly label: string;
  readonly method: unknown;
  readonly self?: unknown;
}

/** The methods of `self` that have these names. */
export function userFunctionsIn(
  self: unknown,
  names: Partial<Record<Phase, readonly string[]>>,
  label?: string,
): UserFunction[] {
  return Object.entries(names).flatMap(([phase, list]) =>
    list.map((name) => ({ phase: phase as Phase, label: label ?? `${name}()`, method: methodOf(self, name), self })),
  );
}

/** Calls no getter: a field of that name may be guarded. */
function methodOf(self: unknown, name: string): unknown {
  if (Object(self) !== self) return undefined;
  const descriptor = Reflect.getOwnPropertyDescriptor(self as object, name);
  return descriptor ? descriptor.value : methodOf(Reflect.getPrototypeOf(self as object), name);
}
