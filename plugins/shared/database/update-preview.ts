import type { DryRunDestination, OpenContext, Refusal, RowChange } from '../../../lib/contracts/destination.js';
import type { Row } from '../../../lib/support/rows.js';
import type { Column, Connector } from './database.js';
import { failedTo } from './explain-failure.js';
import { hasKey, refuseUnknownKeys, type KeyedRow } from './keyed-rows.js';
import type { SqlDestinationOptions } from './options.js';
import { openForReading, type Readable } from './reconnecting.js';
import { RowEncoder } from './row-encoder.js';
import { rowKeyOf } from './row-key.js';
import { existingTable } from './table-query.js';

const SHOWN_CHANGES = 3;

/** The dry run of an update. It only reads: it refuses the keys that are not there, and notes what a few rows hold. */
export class UpdatePreview implements DryRunDestination<object> {
  readonly changes: RowChange[] = [];
  readonly #fail: (error: unknown) => never;
  #database: Readable | undefined;
  #encoder: RowEncoder | undefined;

  constructor(
    name: string,
    readonly connector: Connector,
    readonly options: SqlDestinationOptions,
  ) {
    this.#fail = failedTo('read', name);
  }

  async open(context: OpenContext): Promise<void> {
    const database = (this.#database = await openForReading(this.connector, context).catch(this.#fail));
    const table = await existingTable(database, this.options.table).catch(this.#fail);
    this.#encoder = new RowEncoder(database.dialect, table, { key: rowKeyOf(table, this.options), isOurs: false });
  }

  async write(rows: object[]): Promise<Refusal[]> {
    const refusals = await refuseUnknownKeys(this.#database!, this.#encoder!, rows).catch(this.#fail);
    const refused = new Set(refusals.map(({ offset }) => offset));
    const shown = rows.filter((_, offset) => !refused.has(offset)).slice(0, SHOWN_CHANGES - this.changes.length);
    for (const row of shown) await this.#note(this.#encoder!.keyed(row)).catch(this.#fail);
    return refusals;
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
    this.changes.push({ key: named(key, held), before, after });
  }
}

function named(columns: readonly Column[], values: readonly unknown[]): Row {
  return Object.fromEntries(columns.map(({ name }, index) => [name, values[index]]));
}
