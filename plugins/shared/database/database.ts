import type { ColumnSchema, TableSchema } from '../../../lib/contracts/table-schema.js';
import type { TextLine } from '../../../lib/contracts/text-line.js';
import type { PageSizer } from '../../../lib/support/page-sizer.js';
import type { LossTest } from '../../../lib/support/reconnect.js';
import type { Page } from './page.js';

export interface Column extends ColumnSchema {
  /** The SQL that reads it exactly, if its name alone does not. */
  readonly readAs?: string;
  /** The SQL that sorts and compares it alike, if its name alone does not. */
  readonly sortAs?: string;
  /** The database works its value out, and takes none. */
  readonly isGenerated?: boolean;
  /** Whether empty text is one of its values, where its `type` does not tell. */
  readonly keepsBlank?: boolean;
  /** In an array of a domain, the declaration of the type beneath that. */
  readonly elementType?: string;
  /** The values of an enum. */
  readonly labels?: readonly string[];
}

export interface Table extends TableSchema {
  /** Quoted, ready for SQL. */
  readonly reference: string;
  readonly columns: readonly Column[];
  /** The primary key and every other unique index over whole columns and all rows. */
  readonly uniqueKeys: readonly (readonly string[])[];
  /** The collation of each of these columns in their unique index, where an index may have its own. */
  collationsOf?(key: readonly string[]): readonly (string | undefined)[];
  /** The columns that are NOT NULL and have no default, so that a new row must give them. */
  readonly required: readonly string[];
  /** A hidden column that tells rows apart. */
  readonly rowId?: Column;
  /** True if rows of other tables show through, so that its keys may repeat. */
  readonly keysMayRepeat?: boolean;
  /** False if a bulk load would fail on it, or go round its rules. */
  readonly takesBulkLoad?: boolean;
  /** The column that the database numbers, where a bulk load would number it differently. */
  readonly autoIncrement?: string;
  /** True if the database has no ground to refuse a row that was encoded for it: no type, constraint or trigger. */
  readonly refusesNothing?: boolean;
  /** Why a failed write to it could not be taken back, if so. */
  readonly cannotRollBack?: string;
}

export interface ForeignKey {
  /** Both tables are quoted, ready for SQL. */
  readonly child: string;
  readonly columns: readonly string[];
  readonly parent: string;
  readonly parentColumns: readonly string[];
  /** Whether the table that was asked about is the child, the parent, or both. */
  readonly isOutgoing: boolean;
  readonly isIncoming: boolean;
  readonly isDeferrable: boolean;
  /** As in `NO ACTION` or `CASCADE`. */
  readonly onDelete: string;
}

export interface Statement {
  readonly sql: string;
  /** The rows that `sql` reads. The inputs of two statements with the same SQL may be joined. */
  readonly input?: Buffer;
  /** Other SQL for the same input, which is faster and less strict, and the number of rows in that input. */
  readonly load?: { readonly sql: string; readonly count: number };
  /** How many rows it must find, whether or not it changes them. With any other number, it throws `UnmatchedRows`. */
  readonly matches?: number;
}

/** Rows that fill the same columns. */
export interface Insert {
  readonly table: Table;
  readonly columns: readonly Column[];
  /** The cells, joined as the dialect's `layout` says. Overwritten once `insert` has returned. */
  readonly body: Buffer;
  readonly count: number;
  /** The columns by which a row replaces an existing one. */
  readonly upsertKey?: readonly string[];
}

/** Sets the same columns in rows that exist. */
export interface Update {
  readonly table: Table;
  readonly key: readonly Column[];
  /** If there are none, the rows are only found. */
  readonly columns: readonly Column[];
  /** The literals for `key`, and then those for `columns`. */
  readonly rows: readonly (readonly string[])[];
}

/** How cells make up the body of an `Insert`. `quote` surrounds plain text, and like `betweenCells` is one character. */
export interface RowLayout {
  readonly quote: string;
  readonly betweenCells: string;
  readonly betweenRows: string;
}

export type Conversion = (value: unknown) => unknown;

/** How one kind of database spells things. */
export interface Dialect {
  readonly name: string;
  /** Whether `(a, b) > (1, 2)` uses an index. */
  readonly seeksByRowValue: boolean;
  /** Whether NULL sorts last unless told otherwise. */
  readonly sortsNullLast?: boolean;
  readonly layout: RowLayout;
  /** Matches a quoted string or name, inside which `?` is no mark for a param. */
  readonly quotedText: RegExp;
  quote(name: string): string;
  /** The quoted form of a table's name as the user gave it. */
  reference(table: string): string;
  /** What goes between SELECT and FROM, if not just the expressions. */
  selectList?(expressions: readonly string[]): string;
  /** Why a new column cannot have this name, if so. */
  nameProblem(name: string): string | undefined;
  /** SQL for exactly this value, to be compared with `column`. */
  literal(value: unknown, column?: Column): string;
  /** Makes the function that writes a value for an `Insert`. That throws if the column would not keep the value. */
  cellEncoder(column: Column): (value: unknown) => string;
  /** Whether the column keeps any ASCII text as it is, so that such text can go round `cellEncoder`. */
  keepsPlainText(column: Column): boolean;
  /** A pattern for the cells of a file that may go round it for another column. `any` matches any character of a cell. */
  plainPattern?(column: Column, any: string): string | undefined;
  /** Present where a column stores any value as it comes. Makes what gives a value the form that its SQL expects. */
  adapter?(column: Column, source: ColumnSchema | undefined, say: (problem: string) => void): Conversion | undefined;
  insert(insert: Insert): Statement[];
  /** Like `cellEncoder`, but the function writes a literal for an `Update`. */
  literalEncoder(column: Column, isKey: boolean): (value: unknown) => string;
  update(update: Update): string;
  readonly mostUpdatedRows?: number;
  /** Has the database split lines itself, if it would get the same text. They have one delimiter and one quote. */
  loadLines?(table: Table, columns: readonly Column[], lines: readonly TextLine[]): Statement[] | undefined;
  /** The type of a new column. `keyWidth` is the number of columns in the key that it is part of, or 0. */
  declare(column: ColumnSchema, keyWidth: number): string;
  /** An expression that fails unless the server has this collation. */
  textIn?(collation: string): string;
  /** Follows the columns in CREATE TABLE. */
  readonly tableOptions?: string;
  /** SQL that lets an integer column take fractions, where it would not. */
  widenToFloat?(table: Table, column: Column): string;
  /** Whether the rows are to blame, as opposed to the connection, the disk or the statement. */
  blamesRows(error: unknown): boolean;
  /** Whether a statement was refused for a row that it refers to, and that a later statement may bring. */
  lacksParent?(error: unknown): boolean;
  /** Readies a transaction for a whole load. */
  readonly beginLoad?: string;
  /** Checks the constraints that `beginLoad` has deferred. */
  readonly checkDeferred?: string;
  /** Whether CREATE and ALTER commit the open transaction. */
  readonly schemaChangesCommit?: boolean;
  /** Deletes every row, in a way that others do not see before the commit. `referrers` are the keys that lead to it. */
  empty(table: Table, referrers: readonly ForeignKey[]): string[];
  /** Whether the transaction was rolled back to let another one through, and may just be run again. */
  lostRace?(error: unknown): boolean;
  /** Whether the user lacks a right. */
  isDenied?(error: unknown): boolean;
}

export interface Replica {
  readonly name: string;
  /** How far it is behind, as the server has it. */
  readonly lagMs: number;
  /** Completes the sentence "The replica …", if it does not replicate at all. */
  readonly stopped?: string;
  /** Its place in the primary's log, and the end of that log. `session` tells apart replicas of one name. */
  readonly log?: { readonly session: number; readonly replayed: bigint; readonly end: bigint };
}

/** Runs statements inside a transaction that is already open. */
export type Execute = (statements: readonly Statement[]) => Promise<void>;

/** Reads inside a transaction, and so sees what that has written. */
export type Reader = Pick<Database, 'dialect' | 'describe' | 'select'>;

/** An open database. Rows are arrays of exact values. */
export interface Database {
  readonly dialect: Dialect;
  tableNames(): Promise<string[]>;
  describe(table: string): Promise<Table | undefined>;
  describeQuery(sql: string): Promise<Column[]>;
  /** Runs `SELECT expressions rest`, and holds no lock afterwards. */
  select(expressions: readonly string[], rest: string): Promise<unknown[][]>;
  /** Gives the same as `select`, and sooner if the rows are many and small. Calls `sent` once the database is at work. */
  selectMany(expressions: readonly string[], rest: string, sent: () => void): Promise<Page>;
  /** The result of a query of `width` columns as it was at the start, in pages. Blocks no writer meanwhile. */
  stream(sql: string, width: number, pages: PageSizer): AsyncIterable<unknown[][]>;
  /** Runs the statements as one transaction, in few round trips. A server calls `committing` before its COMMIT. */
  commit(statements: readonly Statement[], committing?: () => void): Promise<void>;
  /** Runs a transaction in which constraints are checked after each statement. */
  transaction<T>(work: (execute: Execute, reader: Reader) => Promise<T>): Promise<T>;
  /** Like `transaction`, but an `Execute` may end before the database has answered, so a failure may come late. */
  load?(work: (execute: Execute) => Promise<void>): Promise<void>;
  /** The keys that lead from a table and to it. Present where they are enforced. */
  foreignKeys?(table: string): Promise<ForeignKey[]>;
  /** Makes the ids that the table generates go on after those that it holds. */
  advanceSequences?(table: Table): Promise<void>;
  /** Present where no other client can come between the check and the drop. */
  dropIfEmpty?(table: string): Promise<void>;
  /** Which of a server's databases this is, with no secrets: the same for every way to spell it, and for no other. */
  place?(): Promise<string>;
  /** Changes when the server is restarted, or another takes its place. */
  startId?(): Promise<string>;
  /** The replicas that a server knows of, which may be itself. Throws if there are none, or if the user cannot tell. */
  replicas?(): Promise<Replica[]>;
  close(): Promise<void>;
}

/** A database that is not open yet. */
export interface Connector {
  /** With no secrets. */
  readonly name: string;
  /** The same for connectors that are known to reach the same database. Asked once it has been opened. */
  identity(): unknown;
  open(purpose: 'read' | 'write'): Promise<Database>;
  /** Present for a server. One that was never reached is not lost. */
  readonly isLoss?: LossTest;
  /** Present for a file. */
  exists?(): boolean;
  /** Present where the place is known with no connection. */
  place?(): string;
  /** Changes whenever anything in the database does. */
  revision?(): Promise<string>;
}

export function selectSql(dialect: Dialect, expressions: readonly string[], rest: string): string {
  return `SELECT ${dialect.selectList?.(expressions) ?? expressions.join(', ')} ${rest}`;
}

/** Makes one statement of each run that differs only in its input. */
export function mergeInputs(statements: readonly Statement[]): (Statement & { readonly inputs: Buffer[] })[] {
  const merged: (Statement & { inputs: Buffer[] })[] = [];
  for (const { sql, input, matches } of statements) {
    if (!input || sql !== merged.at(-1)?.sql) merged.push({ sql, matches, inputs: [] });
    if (input) merged.at(-1)!.inputs.push(input);
  }
  return merged;
}

/** Quotes a name as standard SQL does. */
export function doubleQuote(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** The clause that makes an INSERT an upsert, as SQLite and PostgreSQL spell it. */
export function onConflict({ columns, upsertKey }: Insert): string {
  if (!upsertKey) return '';
  const changed = columns.filter(({ name }) => !upsertKey.includes(name)).map(({ name }) => doubleQuote(name));
  const action = changed.length ? `UPDATE SET ${changed.map((name) => `${name} = excluded.${name}`)}` : 'NOTHING';
  return ` ON CONFLICT (${upsertKey.map(doubleQuote)}) DO ${action}`;
}

/** The names of those that are true, for a table's `extras`. */
export function extrasOf(found: Readonly<Record<string, unknown>>): string[] {
  return Object.keys(found).filter((name) => found[name]);
}

/** Gathers rows of `[index name, column name]` into the columns of each index. A null stands for an expression. */
export function groupIndexes(rows: readonly (readonly unknown[])[]): Map<unknown, string[]> {
  const indexes = new Map<unknown, string[]>();
  for (const [index, column] of rows) indexes.set(index, [...(indexes.get(index) ?? []), column as string]);
  for (const [index, column] of rows) if (column === null) indexes.delete(index);
  return indexes;
}
