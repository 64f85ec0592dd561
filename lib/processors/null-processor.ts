import { NO_OP, setMark } from '../contracts/marks.js';
import type { ProcessContext, Processor, Records, RunContext } from '../contracts/processor.js';
import type { Awaitable, Ignored } from '../support/awaitable.js';

/** A processor whose every hook does nothing. Extend it, and override what you need. */
export class NullProcessor<R = unknown> implements Processor<R> {
  records(): Awaitable<Records<R>> {
    return [];
  }

  totalRecords(): Awaitable<number | undefined> {
    return undefined;
  }

  start(_run: RunContext): Ignored {}
  setup(): Ignored {}
  process(_record: R, _context: ProcessContext): Ignored {}
  collect(_value: unknown, _record: R): Ignored {}
  recordError(_record: R, _error: unknown): Ignored {}
  teardown(): Ignored {}
  finish(): Ignored {}
  error(_error: unknown): Ignored {}
  finalize(): Ignored {}
}

for (const hook of ['totalRecords', 'process', 'collect', 'recordError', 'finish'] as const) {
  setMark(NullProcessor.prototype[hook], NO_OP);
}
