import { aListOf, aString, aWholeNumber, checkValue, either } from '../support/check-options.js';
import { deepCopy } from '../support/copy.js';
import { preview, ProcessorError } from '../support/errors.js';
import { isPlainObject } from '../support/plain-object.js';
import { setColumn } from '../support/rows.js';
import type { Context } from './plan.js';

type Key = string | number;

/** A value that is read from the context when its step runs. */
export interface Deferred<Path extends readonly Key[] = readonly Key[]> {
  readonly deferredPath: Path;
}

type At<Value, Path> = Path extends readonly [infer First, ...infer Rest]
  ? First extends keyof Value
    ? At<Value[First], Rest>
    : unknown
  : Value;

/** What args become once their deferred values are read from a context. */
export type Resolved<Args, C> =
  Args extends Deferred<infer Path>
    ? At<C, Path>
    : Args extends Record<string, unknown> | readonly unknown[]
      ? { [K in keyof Args]: Resolved<Args[K], C> }
      : Args;

type Flat<T> = { [K in keyof T]: T[K] } & {};

/** A context after a step has added to it. */
export type Merged<C, Added> = [keyof Extract<Added, object>] extends [never]
  ? C
  : [Extract<Added, object>] extends [never]
    ? C
    : Flat<Omit<C, keyof Extract<Added, object>> & Extract<Added, object>>;

/** Stands for `context.a.b` among a step's args, as `deferred('a', 'b')`. */
export function deferred<const Path extends readonly [Key, ...Key[]]>(...path: Path): Deferred<Path> {
  checkValue('The path of a deferred value', path, aListOf(either(aString, aWholeNumber(0))));
  return { deferredPath: path };
}

/** A copy of `value` with every deferred value in it read. */
export function resolve<T>(value: T, context: Context): T {
  return replaceIn(deepCopy(value), (item) =>
    'deferredPath' in item ? { by: read(item.deferredPath as Key[], context) } : undefined,
  );
}

function read(path: readonly Key[], context: Context): unknown {
  return path.reduce<unknown>((parent, key, depth) => {
    if (key in Object(parent)) return (parent as Context)[key];
    const place = ['context', ...path.slice(0, depth)].join('.');
    const has = `${place} has ${preview(Object.keys(Object(parent) as object))}`;
    throw new ProcessorError('ERR_CONTEXT', `context.${path.join('.')} is not set yet: ${has}.`);
  }, context);
}

export function merge(context: Context, added: object): void {
  for (const [key, value] of Object.entries(added)) setColumn(context, key, value);
}

/** In place, since a step that has run its block still holds the object. */
export function replaceContents(context: Context, contents: Context): void {
  if (context === contents) return;
  for (const key of Object.keys(context)) if (!Object.hasOwn(contents, key)) delete context[key];
  merge(context, contents);
}

type Replacer = (item: Context) => { by: unknown } | undefined;

/** Offers each plain object in `value` to `replace`, and changes `value` in place. */
export function replaceIn<T>(value: T, replace: Replacer, seen = new Set<unknown>()): T {
  if (typeof value !== 'object' || value === null) return value;
  const replaced = isPlainObject(value) ? replace(value) : undefined;
  if (replaced) return replaced.by as T;
  if (seen.has(value)) return value;
  seen.add(value);
  const child = (item: unknown): unknown => replaceIn(item, replace, seen);
  if (value instanceof Map) value.forEach((item, key) => value.set(key, child(item)));
  else if (value instanceof Set) value.forEach(child);
  else if (Array.isArray(value) || isPlainObject(value)) {
    for (const [key, item] of Object.entries(value)) setColumn(value as Context, key, child(item));
  }
  return value;
}
