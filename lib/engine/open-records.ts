import { defines } from '../contracts/job.js';
import type { Records } from '../contracts/processor.js';
import { isSource, type Source } from '../contracts/source.js';
import { preview, ProcessorError } from '../support/errors.js';
import type { ActiveRun } from './active-run.js';
import type { Run } from './run.js';

/** Asks the processor for its total and then its records, once each, and tells the decorators. */
export async function openRecords(run: ActiveRun): Promise<Records<unknown>> {
  const { durability } = run;
  const { position, exhausted, total: earlierTotal = 0 } = durability.resumePoint();
  const substitute = durability.substituteRecords();
  const stated = exhausted ? position : substitute ? undefined : await statedTotal(run);
  const records = substitute ?? (await run.processor.records());
  const gone = await durability.checkSource(records);
  const found =
    stated ?? (isSource(records) && needsTotal(run, records) ? await records.total?.(run.reconnect) : sizeOf(records));
  // A query such as `WHERE done = 0` no longer counts what was done before the run resumed.
  const total = found === undefined ? found : Math.max(found, earlierTotal);
  const grows = stated === undefined && Array.isArray(records) && !substitute;
  beginCounting(run, grows ? () => Math.max(records.length + gone, earlierTotal) : () => total);
  return records;
}

export async function statedTotal(run: Run): Promise<number | undefined> {
  const total: unknown = defines(run.processor, 'totalRecords') ? await run.processor.totalRecords?.() : undefined;
  return total === undefined || total === null || total === Infinity
    ? undefined
    : wholeNumberFrom('totalRecords()', total);
}

export function beginCounting(run: ActiveRun, totalOfSource: () => number | undefined): void {
  const { limit = Infinity } = run.limits;
  run.counters.total = () => {
    const total = totalOfSource();
    return total === undefined ? undefined : Math.min(total, limit);
  };
  for (const hooks of run.decorators) hooks.begin?.(totalOfSource, run.counters.processed);
  run.events.emit('progress', run.counters.progress());
}

/** When the source has ended. A total may be an estimate, and a live table may lose rows, so this is no error. */
export function warnOfMissing({ counters, durability, options, events }: ActiveRun, read: number): void {
  const total = counters.total() ?? 0;
  // A retry says itself which records it leaves out.
  if (read >= total || options.retryOf !== undefined) return;
  events.warn(
    durability.resumePoint().total === total
      ? `The source gave ${total - read} fewer records after the resume than it had before. If process() had taken ` +
          'them out of the query when the run died, they are done, but are in no count and never reached collect().'
      : `The source ended after ${read} of its ${total} records. Unless the others were deleted meanwhile, they have ` +
          'been skipped: a query that process() changes must be paged by key, as with cursor(record), not by offset.',
  );
}

/** Counting may take a pass over the source, which a run that nobody watches, or a short trial, can do without. */
function needsTotal(run: ActiveRun, source: Source<unknown>): boolean {
  if (run.decorators.some((hooks) => hooks.begin)) return true;
  const watched = run.events.wants('progress') || run.isStored;
  return watched && !source.givesFraction && run.limits.limit === undefined;
}

function sizeOf(records: unknown): number | undefined {
  return records instanceof Set || records instanceof Map ? records.size : undefined;
}

/** Database drivers give a count as a string or a BigInt. */
export function wholeNumberFrom(origin: string, count: unknown): number {
  if (typeof count !== 'object' && /^\d+$/.test(String(count))) return Number(count);
  throw new ProcessorError('ERR_SOURCE', `${origin} must give a whole number, but gave ${preview(count)}.`);
}
