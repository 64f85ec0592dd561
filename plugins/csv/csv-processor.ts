import { BASE_STATE } from '../../lib/contracts/marks.js';
import type { Records } from '../../lib/contracts/processor.js';
import type { Source } from '../../lib/contracts/source.js';
import { NullProcessor } from '../../lib/processors/null-processor.js';
import type { Awaitable } from '../../lib/support/awaitable.js';
import { csvSource } from './csv-source.js';

type CsvArguments = Parameters<typeof csvSource<string>>;

/**
 * Processes the rows of a CSV file, keyed by its header. It takes what `csvSource` takes.
 *
 * Its total counts rows, not lines.
 */
export class CsvProcessor<R = Record<string, string>> extends NullProcessor<R> {
  private readonly [BASE_STATE]: Source<R>;

  constructor(input: CsvArguments[0], options?: CsvArguments[1]) {
    super();
    this[BASE_STATE] = csvSource(input, options) as Source<R>;
  }

  override records(): Awaitable<Records<R>> {
    return this[BASE_STATE];
  }

  /** Counts rows, not lines. */
  override totalRecords(): Awaitable<number | undefined> {
    return this[BASE_STATE].total?.();
  }
}
