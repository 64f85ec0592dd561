/** The shape of a table, in terms that every database plugin can translate to its own. */
export interface TableSchema {
  readonly columns: readonly ColumnSchema[];
  /** Empty if there is none. */
  readonly primaryKey: readonly string[];
  /** @internal What the table has that this does not describe, such as `indexes` and `defaults`. */
  readonly extras?: readonly string[];
}

/** An `instant` is a timestamp with a time zone. `other` travels as text, and `unknown` may hold anything. */
export type ColumnType =
  | 'boolean'
  | 'integer'
  | 'decimal'
  | 'float'
  | 'text'
  | 'binary'
  | 'date'
  | 'time'
  | 'timestamp'
  | 'instant'
  | 'json'
  | 'uuid'
  | 'other'
  | 'unknown';

export interface ColumnSchema {
  readonly name: string;
  readonly type: ColumnType;
  readonly nullable: boolean;
  /** The width of an integer or a float. Default 64. */
  readonly bits?: 16 | 32 | 64;
  /** The most characters of a text, where the database enforces that. */
  readonly length?: number;
  /** The most digits of a decimal. */
  readonly precision?: number;
  /** The most digits after the point, in a number or in the seconds of a time. */
  readonly scale?: number;
  /** The type in its own database's words, for a copy into the same kind of database. */
  readonly native?: { readonly dialect: string; readonly declaration: string };
  /** @internal In the words of the same database. */
  readonly collation?: string;
}
