/** Node's own, which under Jest are not ours. */
const OF_NODE = Reflect.getPrototypeOf(structuredClone({}));
const NodeDate = structuredClone(new Date()).constructor;

/** An object literal, or an object with no prototype. Not an array, and not an instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Reflect.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || prototype === OF_NODE;
}

export function isDate(value: unknown): value is Date {
  return value instanceof Date || value instanceof NodeDate;
}

/** True only of what `{ ...value }` would make again. Having seen `constructor`, V8 knows the prototype with no call. */
export function isLiteral(value: unknown): value is Record<string, unknown> {
  return (
    typeof value === 'object' && value?.constructor === Object && Reflect.getPrototypeOf(value) === Object.prototype
  );
}

/** A literal with no object in it, as most records are. */
export function isFlatRow(value: unknown): value is Record<string, unknown> {
  if (!isLiteral(value)) return false;
  for (const key in value) if (typeof value[key] === 'object' && value[key] !== null) return false;
  return true;
}
