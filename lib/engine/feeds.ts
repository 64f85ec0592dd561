import { Readable } from 'node:stream';
import { isObservable, take, takeWhile, type Observable } from 'rxjs';
import type { Records } from '../contracts/processor.js';
import { isSource, type Batch, type ReadContext } from '../contracts/source.js';
import type { Awaitable } from '../support/awaitable.js';
import { preview, ProcessorError } from '../support/errors.js';
import { Fifo } from '../support/fifo.js';
import { sizeOf } from '../support/size-of.js';

/** Any kind of `records()`, behind one way of pulling. */
export interface Feed<R> {
  /** About `wanted` records, or `undefined` at the end. An empty batch that is not a promise means "ask later". */
  pull(wanted: number): Awaitable<Batch<R> | undefined>;
  close(): unknown;
  /** Its records take memory whether they have been read or not. */
  readonly inMemory?: boolean | undefined;
}

export interface FeedContext extends ReadContext {
  readonly limit: number;
  /** Whether every record read so far is committed. */
  idle(): boolean;
}

const MIN_ARRAY_CHUNK = 256;
/** An Observable cannot be slowed down, so what it emits early has to be held. */
const MAX_HELD_EMISSIONS = 1_000_000;
const MAX_CHUNK_BYTES = 8 << 20;
/** Of a generator's records, one in this many is measured. */
const SAMPLE_GAP = 8;
const NOTHING_YET: Batch<never> = { records: [] };

export function feedOf<R>(records: Records<R>, context: FeedContext): Feed<R> {
  if (Array.isArray(records)) return arrayFeed(records as R[], context);
  if (isSource<R>(records)) return batchFeed(records.batches(context)[Symbol.asyncIterator]());
  if (isObservable(records)) return observableFeed(records, context.limit);
  if (typeof records === 'object' && records !== null) {
    if (Symbol.asyncIterator in records) return asyncFeed(records);
    if (Symbol.iterator in records) return iteratorFeed(records[Symbol.iterator]());
  }
  throw new ProcessorError(
    'ERR_SOURCE',
    `records() must give an array, an iterable, a stream or an Observable, but gave ${preview(records)}.`,
  );
}

/** Follows the array as it grows, and ends only when no record that could still push onto it is unsettled. */
function arrayFeed<R>(array: readonly R[], context: FeedContext): Feed<R> {
  let position = 0;
  let longest = array.length;
  return {
    pull(wanted): Batch<R> | undefined {
      if (array.length < longest) {
        throw new ProcessorError(
          'ERR_SOURCE_CHANGED',
          `The array from records() shrank from ${longest} to ${array.length} during the run, so records would be ` +
            'skipped. Return a copy of it from records().',
        );
      }
      longest = array.length;
      if (position === longest) return context.idle() ? undefined : NOTHING_YET;
      const records = array.slice(position, position + Math.max(wanted, MIN_ARRAY_CHUNK));
      position += records.length;
      return { records };
    },
    close: () => {},
    inMemory: true,
  };
}

function iteratorFeed<R>(iterator: Iterator<R>): Feed<R> {
  let done = false;
  let failure: { error: unknown } | undefined;
  return {
    pull(wanted): Batch<R> | undefined {
      const records: R[] = [];
      try {
        for (let bytes = 0; !done && records.length < wanted && bytes < MAX_CHUNK_BYTES;) {
          const next = iterator.next();
          if (next.done) done = true;
          else if (records.push(next.value) % SAMPLE_GAP === 1) bytes += sizeOf(next.value) * SAMPLE_GAP;
        }
      } catch (error) {
        // Held back for one pull, so that the records read before it still run.
        done = true;
        failure = { error };
      }
      if (records.length > 0) return { records };
      if (failure) throw failure.error;
      return undefined;
    },
    close: () => done || iterator.return?.(),
  };
}

/** One record at a time, so that a slow source never holds a record back to fill a chunk. */
function asyncFeed<R>(iterable: AsyncIterable<R>): Feed<R> {
  const iterator = iterable[Symbol.asyncIterator]();
  // A stream's iterator listens only from its first read, which then throws the error. A paused run reads late.
  if (iterable instanceof Readable) iterable.on('error', () => {});
  const toBatch = (next: IteratorResult<R>): Batch<R> | undefined =>
    next.done ? undefined : { records: [next.value] };
  return {
    pull: () => Promise.resolve(iterator.next()).then(toBatch),
    close(): unknown {
      const returned = iterator.return?.();
      // A stream's iterator takes no notice of return() before its first read, or during one.
      (iterable as { destroy?(): void }).destroy?.();
      return returned;
    },
  };
}

function batchFeed<R>(batches: AsyncIterator<Batch<R>>): Feed<R> {
  return {
    pull: () => batches.next().then((next) => (next.done ? undefined : next.value)),
    close: () => batches.return?.(),
  };
}

function observableFeed<R>(observable: Observable<R>, limit: number): Feed<R> {
  const held = new Fifo<R>();
  let result: { error: unknown } | 'complete' | undefined;
  let notify: (() => void) | undefined;
  const end = (how: typeof result): void => {
    result ??= how;
    notify?.();
  };
  const subscription = observable.pipe(take(limit), takeWhile(hasRoom)).subscribe({
    next(record) {
      held.push(record);
      notify?.();
    },
    error: (error: unknown) => end({ error }),
    complete: () => end('complete'),
  });

  function hasRoom(): boolean {
    if (held.length < MAX_HELD_EMISSIONS) return true;
    const problem = `The Observable from records() ran ${MAX_HELD_EMISSIONS} records ahead, and cannot be slowed down.`;
    end({ error: new ProcessorError('ERR_SOURCE', `${problem} Return an async iterable or a stream instead.`) });
    return false;
  }

  function pull(wanted: number): Awaitable<Batch<R> | undefined> {
    notify = undefined;
    const count = Math.min(wanted, held.length);
    if (count > 0) return { records: Array.from({ length: count }, () => held.shift() as R) };
    if (result === 'complete') return undefined;
    if (result) throw result.error;
    return new Promise<void>((resolve) => (notify = resolve)).then(() => pull(wanted));
  }

  return {
    pull,
    close(): void {
      subscription.unsubscribe();
      end('complete');
    },
  };
}
