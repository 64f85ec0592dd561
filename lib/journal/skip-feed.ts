import { deriveBatch, type Batch } from '../contracts/source.js';
import type { Feed } from '../engine/feeds.js';
import { periodicYield } from '../support/event-loop.js';
import type { Checkpoint } from './checkpoint.js';

const SKIP_CHUNK = 1000;

export interface SkipOptions {
  readonly checkpoint: Checkpoint;
  readonly signal: AbortSignal;
  digest(record: unknown): string;
  refuse(reason: string): Error;
}

/** Reads past the committed records of a source that has no cursor, checking that they are the same ones. */
export async function skipCommitted<R>(feed: Feed<R>, options: SkipOptions): Promise<Feed<R>> {
  const { position, first, last } = options.checkpoint;
  const check = (record: R, digests: readonly string[], which: string): void => {
    if (digests.includes(options.digest(record))) return;
    throw options.refuse(
      `the source has changed (its ${which} is not the same), so skipping ${position} records would skip work. ` +
        'A job that changes its own records resumes if they have an id, or it has a recordId(record)',
    );
  };
  let rest: Batch<R> | undefined;
  const yieldIfDue = periodicYield();
  for (let skipped = 0; skipped < position;) {
    options.signal.throwIfAborted();
    const batch = await feed.pull(Math.min(SKIP_CHUNK, position - skipped));
    if (!batch)
      throw options.refuse(`the source has changed: it ends after ${skipped} of the ${position} records done`);
    const count = Math.min(batch.records.length, position - skipped);
    if (skipped === 0 && count > 0) check(batch.records[0] as R, first, 'first record');
    if ((skipped += count) === position) check(batch.records[count - 1] as R, last, `record ${position - 1}`);
    if (count < batch.records.length) rest = deriveBatch(batch, {}, [...batch.records.keys()].slice(count));
    await yieldIfDue();
  }
  return {
    ...feed,
    pull(wanted): ReturnType<Feed<R>['pull']> {
      const held = rest;
      rest = undefined;
      return held ?? feed.pull(wanted);
    },
  };
}
