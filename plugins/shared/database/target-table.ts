import type { OpenContext } from '../../../lib/contracts/destination.js';
import type { ColumnSchema } from '../../../lib/contracts/table-schema.js';
import { ProcessorError, usageError } from '../../../lib/support/errors.js';
import type { Reconnector } from '../../../lib/support/reconnect.js';
import { inSourceOrder, matchColumns, type Row } from '../../../lib/support/rows.js';
import type { Database, Reader, Table } from './database.js';
import { findColumn } from './find-column.js';
import { inferColumn } from './infer-schema.js';
import type { SqlDestinationOptions } from './options.js';
import type { ReceiptTable } from './receipt-table.js';
import { isRow, keysOf, RowEncoder } from './row-encoder.js';
import { rowKeyOf, sameNames } from './row-key.js';
import { existingTable } from './table-query.js';
import { holdsDates, ValueFitter } from './value-fitter.js';

export type TableAccess = Reader & Pick<Database, 'commit'>;

/** The table that a destination writes: finds it, creates it if it is missing, and grows it if this run created it. */
export class TargetTable {
  /** Absent while there is no table, and replaced whenever the table changes. */
  encoder: RowEncoder | undefined;
  readonly fitter: ValueFitter;
  /** Through which the table is read and changed: the database, or a transaction that stays open on it. */
  access: TableAccess;
  /** False where a change would end that transaction, or wait for it. */
  mayGrow = true;
  #isOurs: boolean;

  constructor(
    readonly database: Database,
    readonly options: SqlDestinationOptions,
    readonly context: OpenContext,
    readonly receipts: ReceiptTable | undefined,
    readonly reconnector: Reconnector,
  ) {
    this.#isOurs = receipts?.createdTable ?? false;
    this.fitter = new ValueFitter(options, context);
    this.access = database;
  }

  async open(): Promise<void> {
    await this.#describe();
    if (!this.encoder) await this.#warnOfNamesake();
    if (!this.encoder && this.options.upsert === true && !this.context.schema?.primaryKey.length) {
      throw usageError(
        `The table ${this.options.table} does not exist, so "upsert: true" has no primary key to go by. ` +
          `Name the key, as in upsert: ['id'].`,
      );
    }
  }

  /** Creates or changes the table, as far as is allowed, so that it takes these rows. */
  makeRoomFor(batch: readonly unknown[]): Promise<void> {
    return this.reconnector.run(async (again) => {
      // Another destination may have made it since this one opened.
      if (again || !this.encoder) await this.#describe();
      await this.#makeRoomFor(batch);
    });
  }

  /** False too if the user may write the table, but not read it. */
  async isEmpty(): Promise<boolean> {
    if (!this.encoder) return true;
    try {
      return (await this.database.select(['1'], `FROM ${this.encoder.table.reference} LIMIT 1`)).length === 0;
    } catch (error) {
      if (this.reconnector.isLoss(error)) throw error;
      return false;
    }
  }

  async #makeRoomFor(batch: readonly unknown[]): Promise<void> {
    const rows = batch.filter(isRow);
    if (!this.encoder) await this.#create(rows, batch.length === 0);
    if (!this.encoder || !this.#isOurs || !this.mayGrow) return;

    const { table } = this.encoder;
    const { dialect } = this.database;
    const added = this.#newColumns(rows, table.columns).map(
      (column) => `ALTER TABLE ${table.reference} ADD COLUMN ${this.#definition(column, 0)}`,
    );
    const changes = [...added, ...(dialect.widenToFloat ? await this.#widenings(rows, table) : [])];
    if (changes.length === 0) return;
    await this.access.commit(changes.map((sql) => ({ sql })));
    await this.#describe();
  }

  async #warnOfNamesake(): Promise<void> {
    const { table } = this.options;
    const names = await this.database.tableNames();
    const [namesake] = [table, table.replace(/^public\./, '')].flatMap((wanted) => matchColumns(wanted, names));
    if (namesake === undefined || namesake === table) return;
    this.context.warn(
      `There is no table "${table}", so it is created beside "${namesake}". To write to that one, use --table ` +
        `${namesake} (or table: '${namesake}').`,
    );
  }

  readonly #isNative = ({ native }: ColumnSchema): boolean => native?.dialect === this.database.dialect.name;

  get #exactSchema(): OpenContext['schema'] {
    return this.context.transformed ? undefined : this.context.schema;
  }

  async #describe(): Promise<void> {
    const { database, options } = this;
    const table = await (options.update ? existingTable(database, options.table) : this.access.describe(options.table));
    if (!table) return;
    if (table.cannotRollBack) {
      throw new ProcessorError('ERR_NO_TRANSACTIONS', `Cannot write to ${table.reference}: ${table.cannotRollBack}`);
    }
    const key = rowKeyOf(table, options);
    this.encoder = new RowEncoder(database.dialect, table, { key, isOurs: this.#isOurs, fitter: this.fitter });
  }

  async #create(rows: readonly Row[], isEmpty: boolean): Promise<void> {
    const { dialect } = this.database;
    const { upsert } = this.options;
    const { schema } = this.context;
    const reference = dialect.reference(this.options.table);
    const columns = await this.#withKnownCollations(this.#firstColumns(rows, isEmpty));
    if (columns.length === 0) return;

    const named = upsert && upsert !== true ? resolveNames([upsert].flat(), columns, reference) : [];
    // A transform may repeat or drop the source's key, so it is kept only if the rows are unchanged or go by it.
    const inherited = this.#exactSchema || upsert === true ? (schema?.primaryKey ?? []) : [];
    const primaryKey = inherited.length ? resolveNames(inherited, columns, reference) : named;
    const unique = sameNames(named, primaryKey) ? [] : named;
    const parts = columns.map((column) => {
      const key = [primaryKey, unique].find((names) => names.includes(column.name));
      const nullable = column.nullable || (this.options.zeroDatesAsNull === true && holdsDates(column));
      return this.#definition({ ...column, nullable: nullable && key !== primaryKey }, key?.length ?? 0);
    });
    if (primaryKey.length) parts.push(`PRIMARY KEY (${primaryKey.map(dialect.quote).join(', ')})`);
    if (unique.length) parts.push(`UNIQUE (${unique.map(dialect.quote).join(', ')})`);

    // The claim goes first, because MySQL commits a CREATE TABLE at once.
    const sql = `CREATE TABLE ${reference} (${parts.join(', ')})${dialect.tableOptions ?? ''}`;
    try {
      this.#isOurs = true;
      await this.access.commit([...(this.receipts ? [this.receipts.claimTable()] : []), { sql }]);
      this.#sayWhatIsLacking(columns);
    } catch (error) {
      if (this.reconnector.isLoss(error)) throw error;
      this.#isOurs = false;
      // Another process may have created it just now.
      if (!(await this.access.describe(this.options.table))) throw error;
    }
    await this.#describe();
  }

  /** A collation is kept within one kind of database, if this server has it. */
  async #withKnownCollations(columns: readonly ColumnSchema[]): Promise<ColumnSchema[]> {
    const { dialect } = this.database;
    const known = new Set(columns.filter(this.#isNative).flatMap(({ collation }) => collation ?? []));
    for (const collation of known) {
      await this.access.select([dialect.textIn!(collation)], '').catch((error: unknown) => {
        if (this.reconnector.isLoss(error)) throw error;
        known.delete(collation);
      });
    }
    return columns.map((column) => (known.has(column.collation!) ? column : { ...column, collation: undefined }));
  }

  #sayWhatIsLacking(created: readonly ColumnSchema[]): void {
    const { columns = [], extras = [] } = this.#exactSchema ?? {};
    const plain = new Set(created.filter(({ collation }) => !collation).map(({ name }) => name));
    const lostCollation = columns.filter(this.#isNative).some(({ name, collation }) => collation && plain.has(name));
    const lacking = lostCollation ? [...extras, 'collations'] : extras;
    if (lacking.length === 0) return;
    this.context.warn(
      `The new table ${this.options.table} lacks these things of its source: ${lacking.join(', ')}. Add them ` +
        'afterwards, or create the table before the copy.',
    );
  }

  #firstColumns(rows: readonly Row[], isEmpty: boolean): ColumnSchema[] {
    const { dialect } = this.database;
    const { schema, transformed, sourceColumns } = this.context;
    const header = isEmpty && !transformed ? (sourceColumns?.() ?? []) : [];
    const known =
      (isEmpty ? schema : this.#exactSchema)?.columns ??
      header.map((name): ColumnSchema => ({ name, type: 'text', nullable: true }));
    const typed = known
      .filter(({ name }) => !dialect.nameProblem(name))
      .map((column) => {
        if (!this.#exactSchema) return inferColumn(column.name, [], column);
        const needsGuess = column.type === 'unknown' && !this.#isNative(column);
        return needsGuess ? inferColumn(column.name, valuesOf(rows, column.name)) : column;
      });
    return [...typed, ...this.#newColumns(rows, typed)];
  }

  #newColumns(rows: readonly Row[], existing: readonly ColumnSchema[]): ColumnSchema[] {
    const names = existing.map(({ name }) => name);
    const seen = new Set(names);
    const added: ColumnSchema[] = [];
    for (const row of rows) {
      const keys = keysOf(row);
      for (const key of keys) {
        if (seen.has(key)) continue;
        seen.add(key);
        // `a_b` and `ab` are two spellings of one column, unless a row has both.
        const isTaken = (name: string): boolean => keys.includes(name) && name.toLowerCase() !== key.toLowerCase();
        if (!matchColumns(key, names).every(isTaken) || this.database.dialect.nameProblem(key)) continue;
        const hint = this.context.schema?.columns.find(({ name }) => name === key);
        added.push(inferColumn(key, valuesOf(rows, key), hint));
        names.push(key);
      }
    }
    const order = inSourceOrder(names.slice(existing.length), this.context.sourceColumns?.());
    return order.map((name) => added.find((column) => column.name === name)!);
  }

  /** A column whose first numbers happened to be whole must not refuse the first fraction. */
  async #widenings(rows: readonly Row[], table: Table): Promise<string[]> {
    const { dialect } = this.database;
    const changes: string[] = [];
    for (const column of table.columns) {
      if (column.type !== 'integer' || this.#exactSchema || table.primaryKey.includes(column.name)) continue;
      if (inferColumn(column.name, valuesOf(rows, column.name)).type !== 'float') continue;
      const safe = Number.MAX_SAFE_INTEGER;
      const tooLarge = `FROM ${table.reference} WHERE ${dialect.quote(column.name)} NOT BETWEEN -${safe} AND ${safe}`;
      const wouldRound = await this.access.select(['1'], `${tooLarge} LIMIT 1`);
      if (wouldRound.length === 0) changes.push(dialect.widenToFloat!(table, column));
    }
    return changes;
  }

  #definition(column: ColumnSchema, keyWidth: number): string {
    const { dialect } = this.database;
    const collate = column.collation ? ` COLLATE ${dialect.quote(column.collation)}` : '';
    return `${dialect.quote(column.name)} ${dialect.declare(column, keyWidth)}${collate}${column.nullable ? '' : ' NOT NULL'}`;
  }
}

function valuesOf(rows: readonly Row[], key: string): unknown[] {
  return rows.filter((row) => Object.hasOwn(row, key)).map((row) => row[key]);
}

function resolveNames(wanted: readonly string[], columns: readonly ColumnSchema[], reference: string): string[] {
  return wanted.map((name) => findColumn(name, columns, reference).name);
}
