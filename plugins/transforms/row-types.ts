/** The columns that every row of this type has. */
export type ColumnOf<R> = keyof R & string;

/** Shows as one object in an editor, rather than as the steps that made it. */
export type Flat<T> = { [K in keyof T]: T[K] } & {};

/** Unlike `Omit`, this keeps the named columns of a row that has an index signature too. */
export type Without<R, Columns> = R extends unknown
  ? { [K in keyof R as K extends Columns ? (string extends K ? K : never) : K]: R[K] }
  : never;

/** The row with these columns added or replaced. */
export type With<R, Added> = R extends unknown
  ? Flat<Without<R, keyof Added> & { -readonly [K in keyof Added]: Added[K] }>
  : never;

/** The type of a literal that stands for any value of its kind. */
export type Widened<T> = T extends string ? string : T extends number ? number : T extends boolean ? boolean : T;
