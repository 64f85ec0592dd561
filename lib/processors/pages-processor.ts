import { BASE_STATE } from '../contracts/marks.js';
import type { Records } from '../contracts/processor.js';
import { defineSource, type Batch, type ReadContext } from '../contracts/source.js';
import type { Awaitable } from '../support/awaitable.js';
import { aWholeNumber, checkValue } from '../support/check-options.js';
import { preview, ProcessorError, usageError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import { NullProcessor } from './null-processor.js';

const FROM_ZERO = 'If the service counts pages from 0, ask it for page - 1.';

/** What `fetchPage` gives: the records of one page, and the number of records on all pages. */
export interface Page<R> {
  readonly records: readonly R[];
  /** The number of records on all pages together. */
  readonly total: number;
}

/**
 * Calls `fetchPage` from page 1 until it has read as many records as the replies say there are.
 *
 * A total that shrinks is fatal. So is a page that repeats, is empty before the end, or is full beyond it.
 */
export class PagesProcessor<R = unknown> extends NullProcessor<R> {
  declare perPage: number;
  /** The first page, kept between `totalRecords` and `records` so that it is fetched once. */
  private [BASE_STATE]: Page<R> | undefined;

  fetchPage(_page: number, _perPage: number): Awaitable<Page<R>> {
    throw usageError(`${this.constructor.name} needs a fetchPage(page, perPage) method.`);
  }

  override records(): Awaitable<Records<R>> {
    const first = this[BASE_STATE];
    this[BASE_STATE] = undefined;
    return defineSource({ name: this.constructor.name, batches: (context) => pages(this, context, first) });
  }

  override totalRecords(): Awaitable<number> {
    return this[BASE_STATE]?.total ?? fetchChecked(this, 1).then((page) => (this[BASE_STATE] = page).total);
  }
}

// On the prototype, so that a subclass may use a field or a getter.
PagesProcessor.prototype.perPage = 10;

async function* pages<R>(
  processor: PagesProcessor<R>,
  context: ReadContext,
  first?: Page<R>,
): AsyncGenerator<Batch<R>> {
  let ends: string | undefined;
  let grew = false;
  for (let number = 1, read = 0, total = 0; number === 1 || read < total; number++) {
    const page = number === 1 && first ? first : await fetchChecked(processor, number);
    const { records } = page;
    if (page.total < total) {
      throw new ProcessorError(
        'ERR_SOURCE_CHANGED',
        `The total shrank from ${total} to ${page.total} at page ${number}, so the pages have shifted and records ` +
          'would be skipped. Page by a query that process() does not change, or use a BatchProcessor.',
      );
    }
    if (number > 1 && page.total > total && !grew) {
      grew = true;
      context.warn(
        `The total grew from ${total} to ${page.total} at page ${number}, so the pages may have shifted and some ` +
          'records run twice. Sort so that new records come last, or use a BatchProcessor.',
      );
    }
    total = page.total;
    if (records.length === 0 && read < total) {
      const problem = `Page ${number} is empty after ${read} of ${total} records. ${FROM_ZERO}`;
      throw new ProcessorError('ERR_SOURCE', `${problem} If not, check whether it limits how deep one may page.`);
    }
    const before = ends;
    ends = endsOf(records);
    read += records.length;
    // Bare values may well come again, so they are refused only where they would make up the total.
    if (ends !== undefined && ends === before && (typeof records[0] === 'object' || read >= total)) {
      const problem = `Page ${number} repeats the one before. Check that fetchPage() uses its page number.`;
      throw new ProcessorError('ERR_SOURCE', `${problem} ${FROM_ZERO}`);
    }
    if (read > total) {
      const problem =
        `fetchPage() gave ${read} records by page ${number}, but a total of ${total}. ` +
        'Check that the total counts all pages, and that they do not overlap.';
      // After a full page there may be more, and nothing is left to tell.
      if (records.length === processor.perPage) throw new ProcessorError('ERR_SOURCE', problem);
      context.warn(problem);
    }
    yield { records };
  }
}

/** Tells a page by its first and last record. `undefined` if those look alike, as the next page's then may. */
function endsOf(records: readonly unknown[]): string | undefined {
  const ends = [records[0], records.at(-1)] as ({ id?: unknown } | undefined)[];
  const [first, last] = ends.map((record) => digestOf(record));
  return first !== last || ends[0]?.id !== undefined ? `${first} ${last}` : undefined;
}

async function fetchChecked<R>(processor: PagesProcessor<R>, number: number): Promise<Page<R>> {
  checkValue('"perPage"', processor.perPage, aWholeNumber(1, 1_000_000));
  const page = await processor.fetchPage(number, processor.perPage);
  if (Array.isArray(page?.records) && Number.isInteger(page.total)) return page;
  throw new ProcessorError('ERR_SOURCE', `fetchPage(${number}) must give { records, total }, not ${preview(page)}.`);
}
