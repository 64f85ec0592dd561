import { firstValueFrom, merge, Subject } from 'rxjs';
import { isFatalCallError, type BatchValues } from '../contracts/batch-call.js';
import { transactionsOf } from '../contracts/decoration.js';
import { markOf, NO_OP } from '../contracts/marks.js';
import type { ProcessContext, Records } from '../contracts/processor.js';
import { isThenable, type Awaitable } from '../support/awaitable.js';
import { withMembers } from '../support/with-members.js';
import type { ActiveRun } from './active-run.js';
import { Committer } from './committer.js';
import { targetOf } from './grouping.js';
import { beginCounting, statedTotal } from './open-records.js';
import type { RecordGroup } from './record-group.js';
import { chunkOf, FAILED, RecordState, SUCCEEDED } from './record-state.js';
import { countFailure, countSuccess, detailsOf } from './run.js';
import { ThrottleGate } from './throttle-gate.js';

/** Which loop takes the records, where the processor's own `records()` is known to give `Given`. */
type LoopOver<R, Given> = [Given] extends [Iterable<unknown>]
  ? Iterable<R>
  : [Given] extends [Iterable<unknown> | AsyncIterable<unknown>]
    ? Iterable<R> | AsyncIterable<R>
    : unknown;

/** What `runAs` hands over. Every other member of the processor is there too. */
export interface ObservedProcessor<R, V, Given = unknown> {
  records(): Awaitable<Records<R> & LoopOver<R, Given>>;
  /** Runs one record, tells the observers and has `collect` called in the order of calls. It throws what the record threw. */
  process(record: R): Awaitable<V>;
}

/** Lets `drive` feed the processor by itself. Records get events and counts, but no retry and no rescue. */
export async function driveByHand(
  run: ActiveRun,
  decorated: object,
  drive: (processor: ObservedProcessor<unknown, unknown>) => unknown,
): Promise<void> {
  const { processor, events, control, grouping, receipts } = run;
  const target = targetOf(processor, transactionsOf(run.decorators));
  const released$ = new Subject<void>();
  const throttle = ThrottleGate.of(run, () => released$.next());
  const underWay = new Set<PromiseLike<unknown>>();
  const advanced$ = new Subject<void>();
  const committer = new Committer(run, () => advanced$.next());
  let nextIndex = 0;

  function process(record: unknown): unknown {
    control.signal.throwIfAborted();
    if (control.paused || throttle?.admit(Math.max(1, underWay.size)) === false) {
      control.signal.throwIfAborted();
      return tracked(firstValueFrom(merge(control.changed$, released$)).then(() => process(record)));
    }
    const item = admit(record);
    const succeeded = (value: unknown): unknown => {
      countSuccess(run);
      events.emit('afterProcess', { ...detailsOf(run, item), value });
      settle(item, SUCCEEDED, value);
      const unlessFatal = (): unknown => {
        if (committer.broken && control.fatal) throw control.fatal.error;
        return value;
      };
      return committer.busy ? firstValueFrom(advanced$).then(unlessFatal) : unlessFatal();
    };
    const failed = (error: unknown): never => {
      if (!control.isCancellation(error)) countFailure(run, item, error);
      settle(item, FAILED, error);
      throw error;
    };
    events.emit('beforeProcess', detailsOf(run, item));
    let value: unknown;
    try {
      const context = { index: item.index, attempt: 1, signal: control.signal };
      value = grouping ? callAsGroup(grouping.group([item]), context) : processor.process(record, context);
    } catch (error) {
      failed(error);
    }
    return tracked(isThenable(value) ? value.then(succeeded, failed) : succeeded(value));
  }

  async function callAsGroup(group: RecordGroup, context: ProcessContext): Promise<unknown> {
    try {
      return ((await target.process(group.record, context)) as BatchValues)?.[0];
    } catch (error) {
      const committed = isFatalCallError(error) ? undefined : await receipts?.confirm(group);
      if (!committed) throw error;
      return committed.values?.[0];
    }
  }

  function admit(record: unknown): RecordState {
    try {
      for (const hooks of run.decorators) hooks.admit?.();
    } catch (error) {
      // Fatal even if the driver catches it.
      control.fail(error);
      throw error;
    }
    const item = new RecordState(chunkOf({ records: [record] }, nextIndex++), 0);
    committer.pending.push(item);
    return item;
  }

  function settle(item: RecordState, state: RecordState['state'], outcome: unknown): void {
    item.state = state;
    item.outcome = outcome;
    committer.commit();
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
    await receipts?.open(committer);
    const total = markOf(processor.totalRecords, NO_OP) ? await processor.totalRecords?.() : await statedTotal(run);
    beginCounting(run, () => total);
    await drive(withMembers(decorated, { process }) as ObservedProcessor<unknown, unknown>);
  } catch (error) {
    control.failUnlessCancelled(error);
  }
  while (underWay.size > 0) await Promise.allSettled(underWay);
  if (committer.busy) await firstValueFrom(advanced$);
  await receipts?.close().catch(control.fail);
  await processor.teardown?.();
}
