import {
  aBoolean,
  aFunction,
  anObject,
  aNumber,
  aString,
  aWholeNumber,
  checkOptions,
  checkValue,
  either,
  oneOf,
  rule,
  type Rule,
} from '../support/check-options.js';
import { usageError } from '../support/errors.js';
import { aBackground, type Background } from './background.js';
import { undecorate } from './decoration.js';
import { batchSizeOf } from './job.js';
import type { JournalStore } from './journal-store.js';
import type { Processor, RetryOptions } from './processor.js';
import type { CommandSettings, RateLimit } from './run-settings.js';
import { aStorage, type Storage } from './storage.js';

export type { RateLimit };

/** The options that every run mode takes. A wrong or unknown one is refused before `start`. */
export interface RunOptions {
  /** Cancels the run. */
  readonly signal?: AbortSignal | undefined;
  /** Reads no more than this many records. */
  readonly limit?: number | undefined;
  /** Failed records to put up with. One more is fatal. */
  readonly maxFailures?: number | undefined;
  /** Milliseconds for each attempt. */
  readonly timeout?: number | undefined;
  /**
   * Milliseconds that an attempt may go on after its timeout before the run fails. Default 5000.
   *
   * Its retry, and the records with its key, wait for it. If its worker uses a native addon such as sqlite3, the run
   * waits up to a minute more, since exiting during a native call can abort the process.
   *
   * It is also how long a worker waits in all, and at least a second, for work that `process` did not await. Queries,
   * requests and file operations are waited for before `teardown`. Idle connections, repeating timers, and a library's
   * timers of more than 5 seconds are not waited for.
   */
  readonly grace?: number | undefined;
  /**
   * Attempts a second, or limits overall and for each key.
   *
   * A batch counts as its records, and holds no more than one interval allows. It starts all at once, so the rate holds
   * on average.
   */
  readonly rateLimit?: number | RateLimit | undefined;
  /** Reads and transforms, but writes nothing. */
  readonly dryRun?: boolean | undefined;
  /**
   * With `false`, a processor that cannot travel to a thread is an error rather than a warning.
   *
   * One reason to fall back is state in a variable that `process` reaches. The same holds for a parallel transform, a
   * task and an import's `process`. A Map or object that is filled by key may deduplicate or group the records, so it
   * counts as a cache, which each thread may have for itself, only if all of these hold:
   *
   * - One function looks the key up and stores under the same key, with `if`, `?:`, `??` or `??=`, as in `if
   *   (!rates.has(code)) rates.set(code, await load(code)); return rates.get(code)`.
   * - The stored value is a constant or is computed from the key, and from no other argument of that function. `row.id`
   *   under the key `row.email`, `randomUUID()`, and an object or array literal do not count.
   * - A hit only gives the value, and a miss only loads, stores and gives it. It does not log, evict or expire.
   * - The value is used, and `process` reads the Map or object in no other way.
   *
   * Each thread also fills a lazy variable for itself, so `first ??= row` needs `runConcurrently`. Libraries are not
   * looked into: if `process` uses one and the first three attempts fail, or no record succeeds within 15 seconds while
   * it uses a library's object, a warning says so. Warnings name variables, and never show their values.
   */
  readonly fallback?: boolean | undefined;
  /** How many records may pass the oldest unsettled one. Default 10,000, or two batches for each lane. */
  readonly window?: number | undefined;
  /** A SQLite file or a PostgreSQL URL. The run is stored there, and an unfinished one of the same name resumes. */
  readonly journal?: string | undefined;
  /**
   * SIGINT, SIGTERM or SIGHUP cancels the run, letting the records under way finish. A second Ctrl-C exits.
   *
   * A program that has its own SIGHUP handler keeps that signal.
   */
  readonly handleSignals?: boolean | undefined;
  /**
   * Does nothing if this run has completed before, and waits while another process has it. It needs `journal`. With
   * `false` the run is repeated with no warning.
   */
  readonly once?: boolean | undefined;
  /** Begins anew rather than resume. */
  readonly restart?: boolean | undefined;
  /**
   * Resumes although the job's fields, its file or the place of its database differ from those of the stopped run.
   *
   * A field is compared by its first 10,000 values, of which the journal holds only a digest. A `Date`, a time in a
   * number or a text, a UUID and a random fraction only give a warning. A job with no name is also known by the script
   * that runs it. A retry compares the variables, the params and the destinations. The completed steps of a workflow
   * are not opened again, so only params, context and variables speak for them.
   *
   * It also goes on with an array that has no `recordId`, and none of 16 sampled records as they were. It does not help
   * a source that is known by place and has another first or last finished record, or is a shorter array.
   */
  readonly resumeAnyway?: boolean | undefined;
  /** Milliseconds for which a database that has gone away is waited for. Default 60,000. */
  readonly reconnectTimeout?: number | undefined;
  /**
   * Tells runs of one name apart in the journal. A job from `loadJob` has its own params already.
   *
   * A run whose URL has a new password is the same run, and one with another `token` param is not.
   */
  readonly params?: Readonly<Record<string, unknown>> | undefined;
  /** The id of a completed run in the journal. Its failed records are processed in place of `records()`. */
  readonly retryOf?: string | undefined;
  /** Where chunks and uploads are kept meanwhile: a folder or a provider. Default `.processor-storage`. */
  readonly storage?: string | Storage | undefined;
  /** Where async blocks, slices and parts run: a queue's URL or a provider. By default in this process. */
  readonly background?: string | Background | undefined;
  /** @internal The id in the journal of the run that this one is a part of. */
  readonly parentId?: string | undefined;
  /** @internal The name that `migrate` knows the job by, in place of its own. */
  readonly migration?: string | undefined;
  /** @internal The id of the unfinished run that this one must resume, or with `restart` replace. */
  readonly resumeOf?: string | undefined;
  /** @internal Stored with the run's settings. */
  readonly command?: CommandSettings | undefined;
}

/** The library's own runs may be given a journal that is open already. */
export interface InnerOptions extends Omit<RunOptions, 'journal'> {
  readonly journal?: string | JournalStore | undefined;
  /** Whether the run was stopped only for another worker to go on with it. */
  readonly handedBack?: (() => boolean) | undefined;
}

/** The options about records. A workflow passes them on to its child runs. */
export type RecordLimits = Pick<
  RunOptions,
  'limit' | 'maxFailures' | 'timeout' | 'grace' | 'rateLimit' | 'fallback' | 'window'
>;

export const DEFAULT_WINDOW = 10_000;
export const DEFAULT_GRACE_MS = 5000;
export const aLaneCount = aWholeNumber(1, 10_000);

/** Timers overflow at about 24.8 days. */
const MAX_MS = 24 * 24 * 3600 * 1000;
const aCap = either(aWholeNumber(0), oneOf(Infinity));
const aRate = aNumber(0.001, 1e9);

/** What is inside the object is for `checkRetry`. */
export const aRetry = either(aBoolean, anObject);

export const runRules: Record<keyof InnerOptions, Rule> = {
  signal: rule('an AbortSignal', (value) => value instanceof AbortSignal),
  limit: aCap,
  maxFailures: aCap,
  timeout: aNumber(1, MAX_MS),
  grace: aNumber(0, MAX_MS),
  rateLimit: either(aRate, anObject),
  dryRun: aBoolean,
  fallback: aBoolean,
  window: aWholeNumber(1, 1_000_000),
  journal: rule('a path or a URL', (value) => aString.accepts(value) || aFunction.accepts(Object(value).claim)),
  handleSignals: aBoolean,
  once: aBoolean,
  restart: aBoolean,
  resumeAnyway: aBoolean,
  reconnectTimeout: aNumber(0, MAX_MS),
  params: anObject,
  retryOf: aString,
  storage: aStorage,
  background: aBackground,
  parentId: aString,
  migration: aString,
  resumeOf: aString,
  command: anObject,
  handedBack: aFunction,
};

/** Refuses a wrong processor or wrong options, before any hook runs. */
export function checkRun(processor: Processor, options: InnerOptions): void {
  checkOptions('a run', options, runRules);
  if (options.retryOf !== undefined && (options.journal === undefined || options.dryRun)) {
    throw usageError('The option "retryOf" needs "journal", and cannot be part of a dry run.');
  }
  if (options.once && (options.journal === undefined || options.retryOf !== undefined)) {
    throw usageError(
      'The option "once" needs "journal", which knows what has completed, and cannot go with "retryOf".',
    );
  }
  if (typeof options.rateLimit === 'object') checkRateLimit(processor, options.rateLimit);
  checkRetry(processor.retry);
  checkBatches(undecorate(processor).innermost);
  if (options.dryRun && !processor.supportsDryRun) {
    throw usageError(
      'This processor cannot do a dry run, because its process() would really write. Make it skip its writes when ' +
        'start({ dryRun }) says so, and declare supportsDryRun = true.',
    );
  }
}

export function checkRetry(retry: Processor['retry']): void {
  if (retry === undefined) return;
  checkValue('"retry"', retry, aRetry);
  if (typeof retry === 'boolean') return;
  checkOptions<RetryOptions>('retry', retry, {
    attempts: aWholeNumber(1, 1_000_000),
    interval: aNumber(0, MAX_MS),
    factor: aNumber(1, 100),
    maxInterval: aNumber(0, MAX_MS),
    jitter: aBoolean,
    when: aFunction,
  });
}

function checkBatches(processor: Processor): void {
  const size = batchSizeOf(processor);
  if (size === undefined) return;
  checkValue('"batchSize"', size, aWholeNumber(1, 1_000_000));
  if (!processor.key) return;
  throw usageError(
    'A processor cannot have both key() and processBatch(), since a batch holds many keys. Remove key(), and use ' +
      'runSuccessive() to keep the order, or use process().',
  );
}

function checkRateLimit(processor: Processor, rateLimit: RateLimit): void {
  const aCount = aWholeNumber(1, 1e9);
  checkOptions('rateLimit', rateLimit, { limit: aCount, perKey: aCount, interval: aNumber(1, MAX_MS) });
  if (rateLimit.limit === undefined && rateLimit.perKey === undefined) {
    throw usageError('The option "rateLimit" needs "limit", "perKey" or both, as in { limit: 100, interval: 1000 }.');
  }
  if (rateLimit.perKey !== undefined && !processor.key) {
    throw usageError('"rateLimit.perKey" needs the processor to have a key(record) method. Add one, or use "limit".');
  }
}
