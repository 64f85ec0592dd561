/** An object literal, or an object with no prototype. Not an array, and not an instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return (
    typeof value === 'object' && value !== null && [Object.prototype, null].includes(Reflect.getPrototypeOf(value))
  );
}
