import { preview, ProcessorError, usageError } from '../errors.js';
import type { Records } from '../processor.js';
import { defineSource, type Batch } from '../source.js';
import type { Awaitable } from '../support/awaitable.js';
import { aWholeNumber, checkValue } from '../support/check-options.js';
import { BASE_STATE } from '../support/marks.js';
import { NullProcessor } from './null-processor.js';

export interface Page<R> {
  readonly records: readonly R[];
  /** The number of records on all pages together. */
  readonly total: number;
}

/** Calls `fetchPage` from page 1 until it has read as many records as the replies say there are. */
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
    return defineSource({ name: this.constructor.name, batches: () => pages(this, first) });
  }

  override totalRecords(): Awaitable<number> {
    return this[BASE_STATE]?.total ?? fetchChecked(this, 1).then((page) => (this[BASE_STATE] = page).total);
  }
}

// On the prototype, so that a subclass may use a field or a getter.
PagesProcessor.prototype.perPage = 10;

async function* pages<R>(processor: PagesProcessor<R>, first?: Page<R>): AsyncGenerator<Batch<R>> {
  for (let number = 1, read = 0, total = 0; number === 1 || read < total; number++) {
    const page = number === 1 && first ? first : await fetchChecked(processor, number);
    if (page.total < total) {
      throw new ProcessorError(
        'ERR_SOURCE_CHANGED',
        `The total shrank from ${total} to ${page.total} at page ${number}, so the pages have shifted and records ` +
          'would be skipped. Page by a query that process() does not change, or use a BatchProcessor.',
      );
    }
    total = page.total;
    if (page.records.length === 0 && read < total) {
      const problem = `Page ${number} is empty after ${read} of ${total} records.`;
      throw new ProcessorError('ERR_SOURCE', `${problem} Check whether the service limits how deep one may page.`);
    }
    read += page.records.length;
    yield { records: page.records };
  }
}

async function fetchChecked<R>(processor: PagesProcessor<R>, number: number): Promise<Page<R>> {
  checkValue('"perPage"', processor.perPage, aWholeNumber(1, 1_000_000));
  const page = await processor.fetchPage(number, processor.perPage);
  if (Array.isArray(page?.records) && Number.isInteger(page.total)) return page;
  throw new ProcessorError('ERR_SOURCE', `fetchPage(${number}) must give { records, total }, not ${preview(page)}.`);
}
