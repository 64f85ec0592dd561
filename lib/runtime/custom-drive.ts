import { firstValueFrom } from 'rxjs';
import { withMembers } from '../decorators/decorator.js';
import type { Records } from '../processor.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { markOf, STAND_IN } from '../support/marks.js';
import { beginCounting, statedTotal } from './open-records.js';
import type { Run } from './run.js';

/** What `runAs` hands over. Every other member of the processor is there too. */
export interface ObservedProcessor<R, V> {
  records(): Awaitable<Records<R>>;
  /** Runs one record, tells the observers and calls `collect`. It throws what the record threw. */
  process(record: R): Awaitable<V>;
}

/** Lets `drive` feed the processor by itself. Records get events and counts, but no retry and no rescue. */
export async function driveByHand(
  run: Run,
  decorated: object,
  drive: (processor: ObservedProcessor<unknown, unknown>) => unknown,
): Promise<void> {
  const { processor, events } = run;
  const underWay = new Set<PromiseLike<unknown>>();
  let nextIndex = 0;

  function process(record: unknown): unknown {
    run.signal.throwIfAborted();
    if (run.paused) return tracked(firstValueFrom(run.changed$).then(() => process(record)));
    for (const tap of run.taps) tap.admit?.();
    const placed = { index: nextIndex++, record, attempt: 1 };
    const succeeded = (value: unknown): unknown => {
      run.countSuccess();
      events.emit('afterProcess', { ...run.about(placed), value });
      const collecting = processor.collect?.(value, record);
      return isThenable(collecting) ? collecting.then(() => value) : value;
    };
    const failed = (error: unknown): never => {
      if (!run.isCancellation(error)) run.countFailure(placed, error);
      throw error;
    };
    events.emit('beforeProcess', run.about(placed));
    let value: unknown;
    try {
      value = processor.process(record, { index: placed.index, attempt: 1, signal: run.signal });
    } catch (error) {
      failed(error);
    }
    return tracked(isThenable(value) ? value.then(succeeded, failed) : succeeded(value));
  }

  // A driver that does not await its calls must not let `finish` overtake them.
  function tracked(call: unknown): unknown {
    if (!isThenable(call)) return call;
    const forget = (): boolean => underWay.delete(call);
    underWay.add(call);
    call.then(forget, forget);
    return call;
  }

  await processor.setup?.();
  try {
    const total = markOf(processor.totalRecords, STAND_IN) ? await processor.totalRecords?.() : await statedTotal(run);
    beginCounting(run, () => total);
    await drive(withMembers(decorated, { process }) as ObservedProcessor<unknown, unknown>);
  } catch (error) {
    if (!run.isCancellation(error)) run.fail(error);
  }
  while (underWay.size > 0) await Promise.allSettled(underWay);
  await processor.teardown?.();
}
