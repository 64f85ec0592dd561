import type { Records } from '../contracts/processor.js';
import { defineSource, isSource, type Source } from '../contracts/source.js';
import type { StepReport } from '../contracts/step-report.js';
import { wholeNumberFrom } from '../engine/open-records.js';
import type { JobRun } from '../jobs/job-run.js';
import type { Awaitable } from '../support/awaitable.js';
import { preview, ProcessorError, usageError } from '../support/errors.js';
import { digestOf } from '../support/identity.js';
import { checkUnchanged, cutFile, sliceOfFile, type FileRange } from './file-slices.js';
import { PartPool } from './part-pool.js';
import type { Context, Settings, SliceInfo, Step } from './plan.js';
import { mergeSummaries, type FailureSummary, type NextStep } from './position.js';
import { summarizeFailures, type WorkflowScope } from './scope.js';
import { keyOf, labelOf } from './step-tracker.js';

const DEFAULT_RATIOS = { 3000: 1000, 0: 100 };
const MAX_SLICES = 100_000;

interface Range {
  readonly count: number;
}

/** A table, as the database plugins give it. */
interface Ranged<R> {
  total?(): Promise<number | undefined>;
  ranges(size: number): Promise<readonly Range[]>;
  slice(range: never): Records<R>;
}

/** Anything that can be read from an offset. Its records must keep their places until the step has ended. */
interface Offsets<R> {
  total(): Awaitable<number>;
  read(offset: number, limit: number): Awaitable<Records<R>>;
}

export type Sliceable<R> = readonly R[] | Ranged<R> | Offsets<R> | Source<R>;

/** A stored format. */
export interface Slice extends SliceInfo {
  readonly range?: Range;
  readonly file?: FileRange;
  /** Of all slices together. */
  readonly total: number;
  /** Of an array's items. */
  readonly digest?: string;
}

export interface SliceInput {
  readonly context: Context;
  readonly slice: Slice;
  /** The job is for a retry, which has its records from the journal. `slice` may then be missing. */
  readonly retry?: boolean;
}

export async function cutSlices(scope: WorkflowScope, nextStep: NextStep, context: Context): Promise<Slice[]> {
  const { limit = Infinity } = scope.childOptions;
  const step = nextStep.step as Step<'slices'>;
  const source = await sourceOf(step, context);
  const slices = await cutSource(step, source, scope.run.control.signal);
  if (isFile(source) && limit === Infinity) scope.sourcesRead.set(keyOf(nextStep.path), source);
  return slices.filter(({ offset }) => offset < limit);
}

async function cutSource(step: Step<'slices'>, source: Sliceable<unknown>, signal: AbortSignal): Promise<Slice[]> {
  const fingerprint = isFile(source) ? await source.fingerprint?.() : undefined;
  const total = await totalOf(source);
  if (total === 0) return [];
  const ratios = Object.entries(step.options.ratios ?? DEFAULT_RATIOS).sort(([a], [b]) => Number(b) - Number(a));
  const [, size] = ratios.find(([threshold]) => total >= Number(threshold)) ?? (ratios.at(-1) as [string, number]);
  if (total / size > MAX_SLICES) {
    throw usageError(`${total} records make more than ${MAX_SLICES} slices of ${size}. Raise the size in "ratios".`);
  }
  if (isFile(source)) {
    return (await cutFile(source, { size, total, fingerprint }, signal)).map((slice) => ({ ...slice, total }));
  }
  if ('ranges' in source) {
    const ranges = await source.ranges(size);
    return ranges.map((range, index) => ({ index, offset: index * size, limit: range.count, total, range }));
  }
  return Array.from({ length: Math.ceil(total / size) }, (_, index) => {
    const [offset, limit] = [index * size, Math.min(size, total - index * size)];
    const digest = Array.isArray(source) ? digestOf(source.slice(offset, offset + limit)) : undefined;
    return { index, offset, limit, total, digest };
  });
}

/** The journal answers for slices that have completed, so those never look at their source again. */
export async function checkSourceOfSlices(
  run: JobRun,
  { step, address }: NextStep,
  context: Context,
  slices: readonly Slice[] = [],
): Promise<void> {
  const source = run.journal && (await sourceOf(step as Step<'slices'>, context));
  if (!isSource(source)) return;
  run.journal?.checkPlace(`the source of "${labelOf(address)}"`, await source.place?.(run.reconnect));
  if (slices[0]?.file) await checkUnchanged(source, slices[0].file.fingerprint);
}

/** The worker's side: it opens the source for itself. */
export async function makeSliceJob(step: Step<'slices'>, { context, slice, retry }: SliceInput): Promise<unknown> {
  const { index, offset, limit } = slice ?? {};
  const open = async (): Promise<Records<unknown>> => {
    if (!slice) throw usageError('The journal does not have the bounds of the slice, as an earlier version ran it.');
    return readSlice(await sourceOf(step, context), slice);
  };
  return step.make(await (retry ? open().catch(failingWhenRead) : open()), context, { index, offset, limit });
}

/** By the time of a retry the source may have changed or gone, which matters only if a record is looked up in it. */
function failingWhenRead(error: unknown): Source<unknown> {
  return defineSource({
    name: 'the slice',
    batches() {
      throw error;
    },
  });
}

async function readSlice(source: Sliceable<unknown>, slice: Slice): Promise<Records<unknown>> {
  const { offset, limit, range, file, total, digest } = slice;
  if (isFile(source)) {
    if (file) return sliceOfFile(source, { ...slice, file });
  } else if ('ranges' in source) {
    return source.slice(range as never);
  } else if ('read' in source) {
    if ((await totalOf(source)) >= total) return source.read(offset, limit);
  } else {
    const items = source.slice(offset, offset + limit);
    if (digestOf(items) === digest) return items;
  }
  throw new ProcessorError(
    'ERR_SOURCE_CHANGED',
    'The source has changed since it was cut into slices, so records would be skipped. Slice a table source, whose ' +
      'slices are key ranges, or put the list in the context in an earlier step.',
  );
}

async function sourceOf(step: Step<'slices'>, context: Context): Promise<Sliceable<unknown>> {
  const source = await step.source(context);
  const { ranges, total, read, fingerprint } = Object(source) as Record<string, unknown>;
  if (Array.isArray(source) || (total && (ranges ?? read))) return source as Sliceable<unknown>;
  if (isSource(source) && total && fingerprint && source.resumable !== false) return source;
  throw usageError(
    'Only a table source, a file source, an array or an object with total() and read(offset, limit) can be sliced, ' +
      `but this is ${isSource(source) ? source.name : preview(source)}. For a path, use a source such as csvSource(path), ` +
      'and for what can be read only once, split().',
  );
}

/** Any source that has no slices of its own is cut as a file is. */
function isFile(source: Sliceable<unknown>): source is Source<unknown> {
  return isSource(source) && !('ranges' in source) && !('read' in source);
}

async function totalOf(source: Sliceable<unknown>): Promise<number> {
  return wholeNumberFrom('total()', 'length' in source ? source.length : await source.total?.());
}

export function pathOfSlice(path: readonly string[], { index }: Slice): string[] {
  return [...path, `slice #${index + 1}`];
}

export interface SliceRun {
  readonly nextStep: NextStep;
  readonly slices: readonly Slice[];
  readonly context: Context;
  readonly settings: Settings;
  /** Told at the end, on every path, of the slices that completed with failed records, if any did. */
  hadFailures(slices: readonly Slice[]): void;
}

/** Gives each slice's result. The journal answers for those that completed before a resume. */
export async function runSlices(
  scope: WorkflowScope,
  { nextStep: { step, address, path }, slices, context, settings, hadFailures }: SliceRun,
): Promise<{ results: unknown[]; failureSummary: FailureSummary | undefined }> {
  const { tracker, run } = scope;
  const { limit: wanted = Infinity } = scope.childOptions;
  const maxFailures = step.options.maxFailures ?? scope.childOptions.maxFailures;
  const pool = new PartPool(scope, 'slice');
  const sums = { processed: 0, failed: 0, processingMs: 0 };
  const total = slices.reduce((sum, { limit }) => sum + limit, 0);
  const results: unknown[] = [];
  let failureSummary: FailureSummary | undefined;
  let completed = 0;
  const withFailures: Slice[] = [];

  const runOne = async (slice: Slice): Promise<void> => {
    const own = pathOfSlice(path, slice);
    const figures = { weight: slice.limit, total: slice.limit };
    if (run.control.stopping) return;
    if (pool.signal.aborted) return tracker.list(own, { ...figures, status: 'cancelled', endedAt: new Date() });
    tracker.begin(own, figures);
    let counted = tracker.at(own) as StepReport;
    const progressed = (): void => {
      const now = tracker.at(own) ?? counted;
      for (const name of ['processed', 'failed', 'processingMs'] as const) sums[name] += now[name] - counted[name];
      counted = now;
      const fraction = Math.min(1, (sums.processed + sums.failed) / total);
      tracker.update(path, { ...sums, fraction, ...(now.lastError && { lastError: now.lastError }) });
    };
    const childOptions = {
      limit: wanted === Infinity ? undefined : wanted - slice.offset,
      maxFailures: maxFailures === undefined ? undefined : Math.max(0, maxFailures - (failureSummary?.count ?? 0)),
    };
    const input: SliceInput = { context, slice };
    const outcome = await pool.run({ address, path: own, input, settings, childOptions, progressed });
    if (outcome === 'cancelled' || 'error' in outcome) return;
    completed++;
    if (outcome.report.failed > 0) withFailures.push(slice);
    results[slice.index] = outcome.report.result;
    failureSummary = mergeSummaries(failureSummary, summarizeFailures(own, outcome.report));
  };

  tracker.update(path, { total });
  const waiting = slices.values();
  const lane = async (): Promise<void> => {
    for (const slice of waiting) await runOne(slice);
  };
  await Promise.all(Array.from({ length: scope.concurrencyOf(settings) }, lane));
  if (withFailures.length > 0) hadFailures(withFailures);
  if (completed < slices.length) pool.fail();
  if (!failureSummary) return { results, failureSummary };
  if (failureSummary.count > (maxFailures ?? Infinity)) {
    // Slices that ran at the same time each had the whole allowance.
    const message = `More records failed than maxFailures allows. ${failureSummary.first}`;
    throw new ProcessorError('ERR_MAX_FAILURES', message);
  }
  const first = `${failureSummary.count} of ${total} records failed in "${labelOf(path)}". ${failureSummary.first}`;
  return { results, failureSummary: { ...failureSummary, first } };
}
