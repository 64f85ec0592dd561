import type { Writable } from 'node:stream';
import { pipeline, ProcessorThread } from '../../index.js';
import { messageOf, preview, usageError } from '../../lib/support/errors.js';
import { cellOf, fieldsOf, OWN_COLUMNS } from '../../lib/support/failure-columns.js';
import { setColumn, type Row } from '../../lib/support/rows.js';
import { csvDestination, csvSource } from '../../plugins/csv/index.js';
import { amendFailures, type Amendment } from '../../plugins/journal/amend.js';
import type { LocatedFailure } from '../../plugins/journal/failed-records.js';
import type { Journal } from '../../plugins/journal/index.js';
import { idsWithin } from '../../plugins/journal/workflow-parts.js';
import { stillShows, unguarded, valueOf } from './cells.js';

const { key: KEY, error: ERROR, whole: WHOLE } = OWN_COLUMNS;

export interface Fixes {
  readonly records: number;
  /** How many cells changed in each column. */
  readonly columns: ReadonlyMap<string, number>;
}

/** A column for each field. The failures are read twice, since the header comes first. */
export async function printFailuresCsv(
  failures: () => AsyncIterable<LocatedFailure>,
  to: Writable | '-' = '-',
): Promise<void> {
  const columns = new Set<string>([KEY, ERROR]);
  for await (const { record } of failures())
    for (const name of Object.keys(fieldsOf(record))) columns.add(cellOf(name));
  const rowOf = ({ runId, step = [], index, record, error }: LocatedFailure): Row => {
    const fields = fieldsOf(record);
    const cells = [...columns].map((name) => [name, Object.hasOwn(fields, name) ? cellOf(fields[name]) : '']);
    const message = step.length > 0 ? `${step.join(' > ')}: ${error.message}` : error.message;
    return { ...Object.fromEntries(cells), [KEY]: `${runId}:${index}`, [ERROR]: cellOf(message) } as Row;
  };
  const bom = to !== '-' || !process.stdout.isTTY;
  const output = csvDestination(to, { columns: [...columns], formulaSafe: true, bom });
  await new ProcessorThread(pipeline('failures').source(failures).transform(rowOf).destination(output)).runSuccessive();
}

/** Only cells that were edited are read, so every other value stays exactly what it was. */
export async function applyFixes(journal: Journal, runId: string, file: string): Promise<Fixes> {
  const columns = new Map<string, number>();
  const ids = await idsWithin(journal.sql, runId);
  async function* amendments(): AsyncGenerator<Amendment> {
    columns.clear();
    for await (const { [KEY]: key, [ERROR]: _error, ...cells } of csvSource(file, { shortRows: 'fail' })) {
      const [, run = '', index] = /^(\w+):(\d{1,15})$/.exec(key ?? '') ?? [];
      if (!ids.has(run)) {
        const problem = `${file} must have the column ${KEY} as "processor failures ${runId} --csv" wrote it`;
        throw usageError(`${problem}, but a row has ${preview(key)} there. Nothing was changed.`);
      }
      const fix = (record: unknown): unknown => fixed(record, cells, `${file}, in the row of ${key}`, columns);
      yield { runId: run, index: Number(index), fix };
    }
  }
  return { records: await amendFailures(journal.sql, amendments), columns };
}

function fixed(record: unknown, cells: Record<string, string>, place: string, counts: Map<string, number>): unknown {
  const fields = fieldsOf(record);
  const changed: Row = {};
  for (const [title, cell] of Object.entries(cells)) {
    const name = Object.hasOwn(fields, title) ? title : unguarded(title);
    const before = Object.hasOwn(fields, name) ? fields[name] : undefined;
    if (stillShows(cell, before) || (fields !== record && name !== WHOLE)) continue;
    try {
      setColumn(changed, name, valueOf(cell, before));
    } catch (expected) {
      throw usageError(
        `${place}: "${name}" must be ${messageOf(expected)}, but is ${preview(cell)}. Nothing was changed.`,
      );
    }
    counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  if (Object.keys(changed).length === 0) return record;
  return fields === record ? { ...fields, ...changed } : changed[WHOLE];
}
