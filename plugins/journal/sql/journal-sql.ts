export type SqlValue = string | number | Uint8Array | null | undefined;

/** One statement a call, with `?` for each param. Integers come back as numbers, and bytes as Buffers. */
export interface Statements {
  all<R>(sql: string, params?: readonly SqlValue[]): Promise<R[]>;
  /** Gives the number of rows that it changed. */
  run(sql: string, params?: readonly SqlValue[]): Promise<number>;
}

/** The column types that differ. `TEXT`, `BIGINT` and `DOUBLE PRECISION` mean the same in both databases. */
export interface ColumnTypes {
  readonly bytes: string;
  /** A primary key that counts up, and is never used twice. */
  readonly serialKey: string;
}

/** Releases a lock, which is otherwise held until its process dies. */
export type Unlock = () => Promise<void>;

/** What SQLite and PostgreSQL have in common, so that every table and query of the journal is written once. */
export interface JournalSql extends Statements {
  readonly dialect: 'sqlite' | 'postgres';
  readonly types: ColumnTypes;
  /** The path or URL, with no secrets. */
  readonly name: string;
  /** Opens it again. It may hold a password. */
  readonly location: string;
  /**
   * Commits if `work` resolves. `work` must use the statements it is given, and runs again if the connection is lost.
   * In PostgreSQL other writers go on
   * meanwhile, so a row that is read in order to be changed needs a `lock`, or `UPDATE … RETURNING`.
   */
  transaction<T>(work: (statements: Statements) => Promise<T>): Promise<T>;
  /** Takes the lock of any name, or gives `undefined` if someone has it, in this process or another. */
  lock(name: string): Promise<Unlock | undefined>;
  isLocked(name: string): Promise<boolean>;
  /** Releases every lock too. */
  close(): Promise<void>;
}

/** What opening a journal needs besides. */
export interface JournalConnection extends JournalSql {
  /** Whether the database has the table of this name, only other tables that it must not share with, or neither. */
  survey(table: string, statements: Statements): Promise<'journal' | 'foreign' | 'empty'>;
  /** Called once the database is known to be ours to change. */
  adopt(): Promise<void>;
  /** Keeps other processes from migrating until this transaction ends. */
  excludeMigrators(statements: Statements): Promise<void>;
}

const MAX_PARAMS = 4000;

/** As in `?, ?, ?`. */
export function placeholders(count: number): string {
  return Array<string>(count).fill('?').join(', ');
}

/** Cuts a list into pieces that fit one statement each, at `width` params an item. */
export function* statementSized<T>(items: readonly T[], width = 1): Generator<T[]> {
  const size = Math.floor(MAX_PARAMS / width);
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** `into` is as in `table (a, b)`, and `ending` may be an `ON CONFLICT` clause. */
export async function insertRows(
  statements: Statements,
  into: string,
  rows: readonly (readonly SqlValue[])[],
  ending = '',
): Promise<void> {
  const width = rows[0]?.length ?? 1;
  for (const piece of statementSized(rows, width)) {
    const values = Array<string>(piece.length).fill(`(${placeholders(width)})`);
    await statements.run(`INSERT INTO ${into} VALUES ${values.join(', ')} ${ending}`, piece.flat());
  }
}
