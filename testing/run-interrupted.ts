import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ProcessorThread, type Observer, type Processor, type Report, type RunOptions } from '../index.js';
import { someObservers } from '../lib/contracts/events.js';
import type { JournalStore } from '../lib/contracts/journal-store.js';
import type { InnerOptions } from '../lib/contracts/run-options.js';
import type { Awaitable } from '../lib/support/awaitable.js';
import {
  aBoolean,
  aFunction,
  aListOf,
  aWholeNumber,
  checkOptions,
  checkValue,
  either,
} from '../lib/support/check-options.js';
import { usageError } from '../lib/support/errors.js';
import { openJournalStore } from '../plugins/journal/store.js';

/** Where and how `runInterrupted` stops a job. */
export interface InterruptOptions<R = unknown, V = unknown, Result = unknown> {
  /** How many records are done when the job is stopped. With a list, it is stopped at each. */
  readonly after: number | readonly number[];
  /** Stops as `kill -9` would: the last checkpoint is lost, so records since the one before run again. */
  readonly crash?: boolean | undefined;
  readonly observers?: readonly Observer<R>[] | undefined;
  /** Chooses the mode, as in `(thread, options) => thread.runInThreads(4, options)`. Default: successive. */
  run?(thread: ProcessorThread<R, V, Result>, options: RunOptions): Promise<Report<R, Result>>;
}

/** The report of the last start of `runInterrupted`, with the records that ran again. */
export interface InterruptedRun<R = unknown, Result = unknown> extends Report<R, Result> {
  /** The indexes of the records that were processed again after an interruption. */
  readonly replayed: readonly number[];
}

interface Stop {
  readonly after: number;
  readonly crash: boolean;
}

/**
 * Runs a job with a journal of its own, stops it part of the way, and resumes it to the end. `makeJob` is called for
 * each start, so that the job remembers only what a new process would.
 */
export async function runInterrupted<R, V, Result>(
  makeJob: () => Awaitable<Processor<R, V, Result>>,
  options: InterruptOptions<NoInfer<R>, NoInfer<V>, NoInfer<Result>>,
): Promise<InterruptedRun<R, Result>> {
  checkValue('The first argument of runInterrupted, which makes a new job each time,', makeJob, aFunction);
  const counts = either(aWholeNumber(1), aListOf(aWholeNumber(1)));
  checkOptions('runInterrupted', options, {
    after: counts,
    crash: aBoolean,
    observers: someObservers,
    run: aFunction,
  });
  checkValue('The option "after" of runInterrupted', options.after, counts);
  if ([options.after].flat().length === 0) throw usageError('The option "after" of runInterrupted is an empty list.');
  const { observers = [], run = (thread, runOptions) => thread.runSuccessive(runOptions) } = options;
  const done = new Set<number>();
  const replayed = new Set<number>();
  let dead = false;

  async function runUntil(store: JournalStore, stop?: Stop): Promise<Report<R, Result>> {
    const doneBefore = new Set(done);
    dead = false;
    const watcher: Observer<R> = {
      listensTo: (type) => type === 'afterProcess' || type === 'recordFailed',
      update(event) {
        if (event.type !== 'afterProcess' && event.type !== 'recordFailed') return;
        if (doneBefore.has(event.index)) replayed.add(event.index);
        if (!stop || done.add(event.index).size < stop.after) return;
        dead = stop.crash;
        thread.cancel({ drain: !stop.crash });
      },
    };
    const thread = new ProcessorThread<R, V, Result>(await makeJob(), watcher, ...observers);
    const report = await run(thread, { journal: store } as InnerOptions as RunOptions);
    if (report.runId === undefined)
      throw usageError('The "run" of runInterrupted must pass on the options it is given.');
    if (!stop || report.status === 'cancelled') return report;
    throw usageError(`The job ended after ${done.size} records, before it could be interrupted. Lower "after".`);
  }

  const folder = await mkdtemp(join(tmpdir(), 'processor-journal-'));
  let store: JournalStore | undefined;
  try {
    store = await openJournalStore(join(folder, 'journal.db'));
    loseSaves(store, () => dead);
    // Records under way finish too, which may take a job past its next stop.
    for (const stop of stopsOf(options)) if (stop.crash || stop.after > done.size) await runUntil(store, stop);
    return { ...(await runUntil(store)), replayed: [...replayed].sort((a, b) => a - b) };
  } finally {
    await store?.close();
    await rm(folder, { recursive: true, force: true });
  }
}

/** A quick job would crash before its first timed checkpoint, and restore nothing. A stop halfway there gives it one. */
function stopsOf({ after, crash = false }: Pick<InterruptOptions, 'after' | 'crash'>): Stop[] {
  const counts = [after].flat().sort((a, b) => a - b);
  return counts.flatMap((count, place) => {
    const halfway = { after: Math.floor(((counts[place - 1] ?? 0) + count) / 2), crash: false };
    return [...(crash ? [halfway] : []), { after: count, crash }];
  });
}

function loseSaves(store: JournalStore, isDead: () => boolean): void {
  const take = store.claim.bind(store);
  store.claim = async (request) => {
    const claim = await take(request);
    const save = claim.save.bind(claim);
    claim.save = async (update) => (isDead() ? undefined : save(update));
    return claim;
  };
}
