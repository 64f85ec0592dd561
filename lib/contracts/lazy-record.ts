import { sizeOf } from '../support/size-of.js';

export const IS_LAZY: unique symbol = Symbol.for('processor-thread.lazy');

/** Stands for a record that is built only if someone looks at it. */
export interface LazyRecord {
  readonly [IS_LAZY]: true;
  /** Roughly, in bytes. */
  readonly size: number;
  build(): unknown;
}

export function isLazy(value: unknown): value is LazyRecord {
  return typeof value === 'object' && (value as LazyRecord | null)?.[IS_LAZY] === true;
}

/** The record that a lazy one stands for. Anything else stays as it is. */
export function materialize<T>(value: T): T {
  return isLazy(value) ? (value.build() as T) : value;
}

export function sizeOfRecord(record: unknown): number {
  return isLazy(record) ? record.size : sizeOf(record);
}
