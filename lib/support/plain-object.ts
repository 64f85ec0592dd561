/** Node's own `Object.prototype`, which under Jest is not ours. */
const OF_NODE = Reflect.getPrototypeOf(structuredClone({}));

/** An object literal, or an object with no prototype. Not an array, and not an instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Reflect.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || prototype === OF_NODE;
}
