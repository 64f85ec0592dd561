import { defineSource, deriveBatch, standaloneContext, type Source } from '../contracts/source.js';
import { PermanentError } from '../support/errors.js';
import { columnKey, setColumn, type Row } from '../support/rows.js';
import { toJson } from '../support/to-json.js';
import { checkColumns } from './check-columns.js';
import type { ImportDefinition, NumberedRow } from './definition.js';
import type { FileSettings } from './ports.js';

export type TextRow = Record<string, string>;

/** The record of an import's run. */
export interface ImportRecord extends NumberedRow<TextRow> {
  /** @internal Its place among the rows, from 0. */
  readonly position: number;
  /** @internal Only where `process` runs away from the caller's thread. */
  payload?: unknown;
}

interface ImportCursor {
  readonly inner: unknown;
  readonly position: number;
}

/** @internal Gives each row of a file its number there, and makes it look the same whatever the format. */
export function numberedRows(
  source: Source<Row>,
  { format }: FileSettings,
  definition: ImportDefinition,
  extra?: Pick<ImportRecord, 'payload'>,
): Source<ImportRecord> {
  const conform = format === 'json' || format === 'jsonl' ? conformer(definition) : undefined;
  return defineSource<ImportRecord>({
    name: source.name,
    total: source.total,
    fingerprint: source.fingerprint,
    async *batches(context) {
      const cursor = context.cursor as ImportCursor | undefined;
      let next = cursor?.position ?? 0;
      for await (const batch of source.batches({ ...context, cursor: cursor?.inner })) {
        const first = next;
        const unreadable = new Map(batch.unreadable);
        const records = batch.records.map((given, offset) => {
          const refuse = (error: Error): unknown => unreadable.has(offset) || unreadable.set(offset, error);
          const row = conform ? conform(given, refuse) : (given as TextRow);
          // A JSON array is often all on one line.
          const rowNumber = format === 'json' ? next + 1 : (batch.lineOf?.(offset) as number);
          const record = { position: next++, rowNumber, row };
          return extra ? { ...record, ...extra } : record;
        });
        const cursorAfter = (offset: number): ImportCursor => ({
          inner: batch.cursorAfter?.(offset),
          position: first + offset + 1,
        });
        yield deriveBatch(batch, { records, unreadable: unreadable.size ? unreadable : undefined, cursorAfter });
      }
    },
  });
}

/** For hooks that look at the file as a whole. */
export function readableRows(source: Source<ImportRecord>, signal: AbortSignal): AsyncIterable<NumberedRow<TextRow>> {
  return {
    async *[Symbol.asyncIterator]() {
      for await (const { records, unreadable } of source.batches(standaloneContext({ signal, warn: () => {} }))) {
        for (const [offset, { rowNumber, row }] of records.entries()) {
          if (!unreadable?.has(offset)) yield { rowNumber, row };
        }
      }
    },
  };
}

/** Each JSON record has its own keys, so each is checked as a header is. */
function conformer(definition: ImportDefinition): (given: Row, refuse: (error: Error) => unknown) => TextRow {
  const { required = [], optional = [] } = definition;
  const spellings = new Map([...required, ...optional].map((column) => [columnKey(column), column]));
  let last = { shape: '', names: [] as string[], problem: '' };
  return (given, refuse) => {
    const keys = Object.keys(given);
    const shape = JSON.stringify(keys);
    if (shape !== last.shape) {
      const problems = checkColumns(keys, definition).map(({ message }) => message);
      last = { shape, names: keys.map((key) => spellings.get(columnKey(key)) ?? key), problem: problems.join(' ') };
    }
    if (last.problem) refuse(new PermanentError(last.problem));
    const row: TextRow = {};
    Object.values(given).forEach((value, index) => setColumn(row, last.names[index] as string, textOf(value)));
    return row;
  };
}

function textOf(value: unknown): string {
  return value === null ? '' : typeof value === 'object' ? toJson(value) : String(value);
}
