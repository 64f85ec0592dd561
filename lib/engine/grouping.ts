import {
  fatalCallError,
  type BatchCall,
  type BatchHandler,
  type BatchValues,
  type Transactions,
} from '../contracts/batch-call.js';
import { batchSizeOf, takesBatches } from '../contracts/job.js';
import type { Processor } from '../contracts/processor.js';
import { preview } from '../support/errors.js';
import type { CommitSink } from './commit-sink.js';
import type { Committer } from './committer.js';
import { RecordGroup } from './record-group.js';
import type { RecordState } from './record-state.js';

/** The caller's side of transactions, which make each group happen whole, and once. */
export interface GroupReceipts {
  /** After `setup`, before the source is opened. */
  open(committer: Committer): Promise<void>;
  /** What goes with each attempt of the group. */
  receiptFor(group: RecordGroup): unknown;
  /** For a group that is about to fail: its values, if it has committed after all. If not, that attempt never will. */
  confirm(group: RecordGroup): Promise<{ readonly values: BatchValues } | undefined>;
  /** After the last checkpoint, before `teardown`. */
  close(): Promise<void>;
}

/** How a run's records are put together, if they do not go to `process` as they are. */
export interface Grouping {
  /** The most records in a group. */
  readonly size: number;
  group(members: readonly RecordState[]): RecordGroup;
}

export function groupingOf(
  processor: Processor,
  { sink, receipts, most }: { sink: CommitSink; receipts: GroupReceipts | undefined; most: number },
): Grouping | undefined {
  const size = batchSizeOf(processor);
  if (size === undefined && !receipts) return undefined;
  const describeCall = (group: RecordGroup): Omit<BatchCall, 'records'> => ({
    needsValues: !sink.ignoresValues,
    receipt: receipts?.receiptFor(group),
  });
  return { size: Math.min(size ?? 1, most), group: (members) => new RecordGroup(members, describeCall) };
}

/** What an attempt calls, on whichever thread: the processor itself, or what takes a `BatchCall` for it. */
export function targetOf(processor: Processor, transactions: Transactions | undefined): Pick<Processor, 'process'> {
  if (!takesBatches(processor) && !transactions) return processor;
  const handler = batchHandlerOf(processor);
  return { process: transactions?.wrap(handler) ?? handler };
}

function batchHandlerOf(processor: Processor): BatchHandler {
  if (!takesBatches(processor)) return async ({ records }, context) => [await processor.process(records[0], context)];
  return async ({ records, needsValues }, context) => {
    // A copy, since a batch may be sorted or taken apart, and may have to run again.
    const given = records.slice();
    const values: unknown = await processor.processBatch(given, context);
    if (values === undefined) return undefined;
    const isReordered = given.length === records.length && given.some((record, place) => record !== records[place]);
    if (Array.isArray(values) && values.length === records.length && !isReordered) return values as unknown[];
    if (!needsValues) return undefined;
    const problem = isReordered
      ? 'changed the order of its array, so it is not known which value is whose. Sort a copy'
      : `gave ${preview(values)} for ${records.length} records. Return one value for each record, or nothing`;
    throw fatalCallError('ERR_BATCH', `processBatch() ${problem}: collect() gets each value with its record.`);
  };
}
