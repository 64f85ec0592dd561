import { isDate } from 'node:util/types';
import { identifierOf } from '../contracts/job.js';
import { BASE_STATE } from '../contracts/marks.js';
import type { Processor, Records } from '../contracts/processor.js';
import { defineSource, type Batch, type ReadContext } from '../contracts/source.js';
import type { Awaitable } from '../support/awaitable.js';
import { aWholeNumber, checkValue } from '../support/check-options.js';
import { preview, ProcessorError, usageError } from '../support/errors.js';
import { identityOf, textOfId } from '../support/identity.js';
import { NullProcessor } from './null-processor.js';

interface Slicing<R> {
  rows?: readonly R[];
  offset: number;
}

type Batched<R> = BatchProcessor<R> & Pick<Processor<R>, 'recordId'>;

/**
 * Calls `fetchBatch` until it gives an empty batch. Each batch settles before the next is fetched, so `WHERE done = 0
 * LIMIT 10` is safe in every mode. Define `cursor` to page by key and fetch ahead instead.
 *
 * A failed record that comes back is not run again. Records are told apart by `recordId`, else by `id` or `_id`, else
 * by content. If a cursor is not plain data, such as an ObjectId, give its text to spare a resume from reading the
 * source again.
 */
export class BatchProcessor<R = unknown> extends NullProcessor<R> {
  declare batchSize: number;
  private [BASE_STATE]: Slicing<R> = { offset: 0 };

  /** The key of a record, which `fetchBatch` gets as `after` for the last record of the batch before. */
  cursor?(record: R): unknown;

  /** All the records, for the default `fetchBatch` to slice. It is called once a run. */
  query(): Awaitable<readonly R[]> {
    throw usageError(`${this.constructor.name} needs a query() or a fetchBatch() method.`);
  }

  fetchBatch(_after?: unknown): Awaitable<readonly R[]> {
    const slicing = this[BASE_STATE];
    return queried(this, slicing).then((rows) => rows.slice(slicing.offset, (slicing.offset += this.batchSize)));
  }

  override records(): Awaitable<Records<R>> {
    checkValue('"batchSize"', this.batchSize, aWholeNumber(1, 1_000_000));
    const slices = this.fetchBatch === BatchProcessor.prototype.fetchBatch;
    const read = slices || this.cursor ? fetchAhead : fetchWhenSettled;
    const forgetQuery = (): void => void (this[BASE_STATE] = { offset: 0 });
    return defineSource({
      name: this.constructor.name,
      batches: (context) => finallyDo(read(this, context, slices), forgetQuery),
    });
  }

  override totalRecords(): Awaitable<number | undefined> {
    if (this.query === BatchProcessor.prototype.query) return undefined;
    return queried(this, this[BASE_STATE]).then(({ length }) => length);
  }
}

// On the prototype, so that a subclass may use a field or a getter.
BatchProcessor.prototype.batchSize = 10;

async function queried<R>(processor: BatchProcessor<R>, slicing: Slicing<R>): Promise<readonly R[]> {
  // A copy, so that a process() which takes rows out of the user's array does not shift the slices.
  return (slicing.rows ??= [...anArray('query()', await processor.query())]);
}

/** Not a generator, since one that is closed before its first read never reaches its `finally` block. */
function finallyDo<T>(items: AsyncGenerator<T>, action: () => void): AsyncIterable<T> {
  const close = (): Promise<IteratorResult<T>> => items.return(undefined).finally(action);
  const next = (): Promise<IteratorResult<T>> => items.next().then((result) => (result.done ? close() : result));
  return { [Symbol.asyncIterator]: () => ({ next, return: close }) };
}

async function* fetchAhead<R>(processor: Batched<R>, context: ReadContext, slices: boolean): AsyncGenerator<Batch<R>> {
  let earlier = new Set(context.cursor === undefined ? [] : [identityOfCursor(context.cursor)]);
  for (let after = context.cursor; ;) {
    const records = anArray('fetchBatch()', await processor.fetchBatch(after));
    if (records.length === 0) return;
    if (slices) {
      yield { records };
      continue;
    }
    // Taken now, because process() may change the records.
    const cursors = records.map((record) => processor.cursor?.(record));
    earlier = checkCursors(cursors, earlier, after);
    after = cursors.at(-1);
    const cursorAt = (offset: number): unknown => cursors[offset];
    yield { records, keyOf: cursorAt, cursorAfter: cursorAt };
  }
}

/** Refuses cursors that would skip or repeat a record. Gives their identities, to hold against the next batch. */
function checkCursors(cursors: readonly unknown[], earlier: ReadonlySet<unknown>, after: unknown): Set<unknown> {
  const seen = new Set<unknown>();
  for (const cursor of cursors) {
    const identity = identityOfCursor(cursor);
    if (cursor === undefined || earlier.has(identity)) throw stalled(cursor, after);
    if (seen.size < seen.add(identity).size) continue;
    throw new ProcessorError(
      'ERR_SOURCE',
      `cursor() gave ${preview(cursor)} for two records, so a batch or a run that ended between them would skip ` +
        'the second. Add what tells them apart, as in [record.updatedAt, record.id].',
    );
  }
  return seen;
}

function identityOfCursor(cursor: unknown): unknown {
  return typeof cursor === 'number' ? cursor : distinctTextOf(cursor);
}

function stalled(cursor: unknown, after: unknown): ProcessorError {
  const advice = Object.values({ cursor, ...Object(cursor) }).some(isDate)
    ? 'A Date drops the microseconds that a column may have. Page by id, or select the time as text, and restart.'
    : 'fetchBatch(after) must give only records past "after".';
  const problem = `The cursor did not move on from ${preview(after)}: the next batch has ${preview(cursor)}`;
  return new ProcessorError('ERR_STALLED', `${problem}, so a record would run twice. ${advice}`);
}

/** A record that failed still matches its query, so it comes back in every batch. It is not run again. */
async function* fetchWhenSettled<R>(processor: Batched<R>, context: ReadContext): AsyncGenerator<Batch<R>> {
  const identify = (record: R): string => distinctTextOf(identifierOf(processor, record) ?? record);
  let before: string | undefined;
  const failed = new Set<string>();
  const passedOver = new Set<string>();
  for (;;) {
    const fetched = anArray('fetchBatch()', await processor.fetchBatch());
    if (fetched.length === 0) break;
    if (context.dryRun && before === (before = fetched.map(identify).join())) {
      return context.warn(
        'The dry run ends here, since fetchBatch() gives the same records until they are really changed.',
      );
    }
    const records: R[] = [];
    const ids: string[] = [];
    for (const record of fetched) {
      const id = identify(record);
      if (failed.has(id)) {
        passedOver.add(id);
      } else {
        records.push(record);
        ids.push(id);
      }
    }
    if (records.length === 0) {
      throw new ProcessorError(
        'ERR_STALLED',
        `fetchBatch() gives only records that already failed, such as ${preview(fetched[0])}, so the run cannot go ` +
          'on. Mark them in recordError() so that the query leaves them out, or define cursor(record) to page by key.',
      );
    }
    yield { records, failed: (offset) => failed.add(ids[offset] as string) };
    await context.settled();
  }
  if (passedOver.size === 0) return;
  context.warn(
    `${passedOver.size} records that had failed came back from fetchBatch() and were not run again. If they were ` +
      'other records that look the same, tell them apart with recordId(record).',
  );
}

function anArray<R>(origin: string, value: readonly R[]): readonly R[] {
  if (Array.isArray(value)) return value;
  throw new ProcessorError('ERR_SOURCE', `${origin} must give an array, empty at the end, but gave ${preview(value)}.`);
}

/** An instance may hide its value from `inspect`, or round it in its text. */
function distinctTextOf(key: unknown): string {
  return typeof key === 'object' ? `${identityOf(key)} ${textOfId(key)}` : String(key);
}
