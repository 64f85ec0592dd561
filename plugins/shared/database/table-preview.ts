import type {
  DryRunDestination,
  OpenContext,
  Refusal,
  RowChange,
  WriteContext,
} from '../../../lib/contracts/destination.js';
import type { Row } from '../../../lib/support/rows.js';
import type { Column, Connector } from './database.js';
import { failedTo } from './explain-failure.js';
import { foreseeRefusal } from './foresee-refusal.js';
import { byOffset, hasKey, refuseUnknownKeys, type KeyedRow } from './keyed-rows.js';
import type { SqlDestinationOptions } from './options.js';
import { openForReading, type Readable } from './reconnecting.js';
import { RowEncoder } from './row-encoder.js';
import { rowKeyOf } from './row-key.js';
import { existingTable } from './table-query.js';
import { ValueFitter } from './value-fitter.js';

const SHOWN_CHANGES = 3;

/**
 * The dry run of a table destination. It only reads, and refuses the rows that do not suit the columns. For an update it
 * also refuses the keys that are not there, and notes what a few rows hold.
 */
export class TablePreview implements DryRunDestination<object> {
  readonly changes: RowChange[] | undefined;
  readonly #fail: (error: unknown) => never;
  #database: Readable | undefined;
  #encoder: RowEncoder | undefined;

  constructor(
    name: string,
    readonly connector: Connector,
    readonly options: SqlDestinationOptions,
  ) {
    this.#fail = failedTo('read', name);
    this.changes = options.update ? [] : undefined;
  }

  async open(context: OpenContext): Promise<void> {
    const { connector, options } = this;
    if (!options.update && connector.exists?.() === false) return;
    const database = (this.#database = await openForReading(connector, context).catch(this.#fail));
    const found = options.update ? existingTable(database, options.table) : database.describe(options.table);
    const table = await found.catch(this.#fail);
    // A table that is missing would be made to suit the rows.
    if (!table) return;
    const [key, fitter] = [rowKeyOf(table, options), new ValueFitter(options, context)];
    this.#encoder = new RowEncoder(database.dialect, table, { key, fitter, isOurs: false });
  }

  async write(rows: object[], { isFromFile = false }: WriteContext): Promise<Refusal[]> {
    const [encoder, changes] = [this.#encoder, this.changes];
    if (!encoder) return [];
    encoder.options.fitter.isFromFile = isFromFile;
    const refusals = changes
      ? await refuseUnknownKeys(this.#database!, encoder, rows).catch(this.#fail)
      : [...encoder.encode(rows).refusals];
    const refused = new Set(refusals.map(({ offset }) => offset));
    let toShow = changes ? SHOWN_CHANGES - changes.length : 0;
    for (const [offset, row] of rows.entries()) {
      if (refused.has(offset)) continue;
      const error = foreseeRefusal(encoder, row);
      if (error) refusals.push({ offset, error });
      else if (toShow-- > 0) await this.#note(encoder.keyed(row)).catch(this.#fail);
    }
    return refusals.sort(byOffset);
  }

  async release(): Promise<void> {
    await this.#database?.close();
  }

  async #note({ key, columns, values, literals }: KeyedRow): Promise<void> {
    const { dialect, table } = this.#encoder!;
    const [held] = await this.#database!.select(
      [...key, ...columns].map(({ name, readAs }) => readAs ?? dialect.quote(name)),
      `FROM ${table.reference} WHERE ${hasKey(dialect, table, key, literals)}`,
    );
    if (!held) return;
    const [before, after] = [held, values].map((all) => named(columns, all.slice(key.length))) as [Row, Row];
    this.changes?.push({ key: named(key, held), before, after });
  }
}

function named(columns: readonly Column[], values: readonly unknown[]): Row {
  return Object.fromEntries(columns.map(({ name }, index) => [name, values[index]]));
}
