import type { Column, Dialect } from './database.js';
import { InvalidText, parseInteger, toHex } from './values.js';

export interface SortKey {
  readonly column: Column;
  readonly descending: boolean;
}

/** An order of rows, in which NULL is the least value, and the conditions that seek a place in it. */
export class Keyset {
  /** Selects the values that give a row's place. */
  readonly expressions: readonly string[];

  /** `table` qualifies each name, so that ORDER BY cannot take it for that of a selected expression. */
  constructor(
    readonly dialect: Dialect,
    readonly table: string,
    readonly keys: readonly SortKey[],
  ) {
    this.expressions = keys.map(({ column }) => column.sortAs ?? `${table}.${dialect.quote(column.name)}`);
  }

  get orderBy(): string {
    const terms = this.keys.map(({ column, descending }, index) => {
      const nulls = column.nullable && this.dialect.sortsNullLast ? ` NULLS ${descending ? 'LAST' : 'FIRST'}` : '';
      return `${this.expressions[index]}${descending ? ' DESC' : ''}${nulls}`;
    });
    return terms.length ? `ORDER BY ${terms.join(', ')}` : '';
  }

  get reversed(): Keyset {
    const keys = this.keys.map(({ column, descending }) => ({ column, descending: !descending }));
    return new Keyset(this.dialect, this.table, keys);
  }

  /** The rows that come after this place. */
  after(place: readonly unknown[]): string {
    return this.#beyond(place, false);
  }

  /** The rows up to this place, and the one at it. */
  through(place: readonly unknown[]): string {
    return this.reversed.#beyond(place, true);
  }

  /** How many places `among` takes. Planning a long chain of ORs takes a server minutes, and SQLite refuses one. */
  get mostPlaces(): number {
    return this.keys.length === 1 ? Infinity : 250;
  }

  /** The rows at these places, none of which holds a NULL. */
  among(places: readonly (readonly unknown[])[]): string {
    const rows = places.map((place) => this.#literals(place));
    if (this.keys.length === 1) return `${this.expressions[0]} IN (${rows.join(', ')})`;
    const tests = rows.map((row) => row.map((value, index) => `${this.expressions[index]} = ${value}`).join(' AND '));
    return `(${tests.join(' OR ')})`;
  }

  #literals(place: readonly unknown[]): string[] {
    return this.keys.map(({ column }, index) => this.dialect.literal(place[index], column));
  }

  #beyond(place: readonly unknown[], inclusive: boolean): string {
    const values = this.#literals(place);
    const descending = this.keys[0]!.descending;
    const isUniform = this.keys.every((key) => key.descending === descending && !key.column.nullable);
    if (isUniform && (this.dialect.seeksByRowValue || values.length === 1)) {
      return `(${this.expressions.join(', ')}) ${descending ? '<' : '>'}${inclusive ? '=' : ''} (${values.join(', ')})`;
    }
    return this.keys.reduceRight(
      (tied, { column, descending }, index) => {
        const key = this.expressions[index];
        if (place[index] === null) return `(${descending ? '' : `${key} IS NOT NULL OR `}(${key} IS NULL AND ${tied}))`;
        const nulls = descending && column.nullable ? ` OR ${key} IS NULL` : '';
        return `(${key} ${descending ? '<' : '>'} ${values[index]}${nulls} OR (${key} = ${values[index]} AND ${tied}))`;
      },
      inclusive ? '1 = 1' : '1 = 0',
    );
  }
}

/** A place as plain data that JSON keeps exactly: each value is a letter for its type, then its text. */
export type StoredPlace = readonly string[];

export function storePlace(place: readonly unknown[]): StoredPlace {
  return place.map((value) => {
    if (value === null) return '-';
    if (value instanceof InvalidText) return `u${toHex(value.bytes)}`;
    if (value instanceof Uint8Array) return `x${toHex(value)}`;
    const letter = { string: 's', bigint: 'i', number: 'n', boolean: 'b' }[typeof value as string];
    return `${letter}${String(value)}`;
  });
}

const RESTORERS: Record<string, (text: string) => unknown> = {
  '-': () => null,
  u: (hex) => new InvalidText(Buffer.from(hex, 'hex')),
  x: (hex) => Buffer.from(hex, 'hex'),
  s: (text) => text,
  i: parseInteger,
  n: Number,
  b: (text) => text === 'true',
};

export function restorePlace(place: StoredPlace): unknown[] {
  return place.map((stored) => RESTORERS[stored[0]!]!(stored.slice(1)));
}
