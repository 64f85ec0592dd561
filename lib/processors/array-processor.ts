import { BASE_STATE, NO_OP, setMark } from '../contracts/marks.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { NullProcessor } from './null-processor.js';

/**
 * Processes an array, with what is pushed onto it during the run. Pass one in, or override `records`.
 *
 * An array that shrinks is fatal.
 */
export class ArrayProcessor<R = unknown> extends NullProcessor<R> {
  private readonly [BASE_STATE]: R[];

  constructor(records: R[] = []) {
    super();
    this[BASE_STATE] = records;
  }

  override records(): Awaitable<readonly R[]> {
    return this[BASE_STATE];
  }

  override totalRecords(): Awaitable<number> {
    const records = this.records();
    return isThenable(records) ? records.then(({ length }) => length) : records.length;
  }
}

// A run follows the length of the array that it reads, and so calls records() once.
setMark(ArrayProcessor.prototype.totalRecords, NO_OP);
