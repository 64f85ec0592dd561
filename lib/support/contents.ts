import { types } from 'node:util';

/** What a container holds, as a list. A plain object has none. */
export function contentsOf(target: object): unknown[] | undefined {
  if (Reflect.getPrototypeOf(target) === Object.prototype) return undefined;
  if (Array.isArray(target) || types.isSet(target)) return [...(target as Iterable<unknown>)];
  if (types.isMap(target)) return [...(target as Map<unknown, unknown>)].flat();
  if (types.isDate(target)) return [target.getTime()];
  const bytes = bytesOf(target);
  if (bytes) return [bytes.toString('latin1')];
  return ArrayBuffer.isView(target) ? [] : undefined;
}

/** Puts back what `contentsOf` gave. */
export function refill(target: object, contents: readonly unknown[]): void {
  if (Array.isArray(target)) {
    target.length = 0;
    for (const item of contents) target.push(item);
  } else if (types.isSet(target)) {
    target.clear();
    for (const item of contents) target.add(item);
  } else if (types.isMap(target)) {
    target.clear();
    for (let i = 0; i < contents.length; i += 2) target.set(contents[i], contents[i + 1]);
  } else if (types.isDate(target)) {
    target.setTime(contents[0] as number);
  } else {
    bytesOf(target)?.write(contents[0] as string, 'latin1');
  }
}

/** The bytes of a buffer or typed array. Shared memory has none here, since it is the same on every thread. */
export function bytesOf(target: object): Buffer | undefined {
  if (target instanceof ArrayBuffer) return Buffer.from(target);
  if (!ArrayBuffer.isView(target) || target.buffer instanceof SharedArrayBuffer) return undefined;
  return Buffer.from(target.buffer, target.byteOffset, target.byteLength);
}
