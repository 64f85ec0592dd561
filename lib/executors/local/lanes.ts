import type { Attempt, Mailbox } from '../../contracts/executor.js';
import type { Processor } from '../../contracts/processor.js';
import { DEFAULT_GRACE_MS, type RunOptions } from '../../contracts/run-options.js';
import { isThenable } from '../../support/awaitable.js';
import { ProcessorError } from '../../support/errors.js';
import { YIELD_MS } from '../../support/event-loop.js';
import { withLazySignal } from '../../support/lazy-signal.js';
import { mayReadArgument } from '../../support/parameters.js';
import { AttemptContext, AttemptSignals } from './attempt-context.js';

const MAX_RECORDS_BETWEEN_CLOCK_READS = 64;
const STUCK = Symbol('stuck');

type RecordProcessor = Pick<Processor, 'process'>;
export type Timing = Pick<RunOptions, 'timeout' | 'grace'>;

/** Calls `process` on this thread, up to `count` at once. A free lane takes the next task at once. */
export class Lanes<T extends Attempt> {
  readonly #processor: RecordProcessor | undefined;
  readonly #mailbox: Mailbox<T>;
  readonly #timing: Timing;
  readonly #signals = new AttemptSignals();
  /** The processor's `process`, if it has no way to read its context. */
  readonly #contextFree: unknown;
  #free: number;
  #waking = false;
  #yielding = false;
  #yieldedAt = performance.now();
  #clockReadAt = this.#yieldedAt;
  #stride = 1;
  #untilClockRead = 1;
  /** Attempts that were given up as stuck, and have still not ended. */
  abandoned = 0;

  /** With no processor, every task succeeds at once. */
  constructor(count: number, processor: RecordProcessor | undefined, mailbox: Mailbox<T>, timing: Timing) {
    this.#processor = processor;
    this.#mailbox = mailbox;
    this.#timing = timing;
    this.#contextFree = processor && !mayReadArgument(processor.process, 1) ? processor.process : undefined;
    this.#free = count;
  }

  wake(): void {
    if (this.#free === 0 || this.#waking) return;
    this.#waking = true;
    void Promise.resolve().then(this.#fill);
  }

  interrupt(reason: unknown): void {
    this.#signals.interrupt(reason);
  }

  /** Starts nothing more until the event loop has had a turn. */
  yieldToEventLoop(): void {
    if (this.#yielding) return;
    this.#yielding = true;
    setImmediate(() => {
      this.#yielding = false;
      this.#yieldedAt = this.#clockReadAt = performance.now();
      this.wake();
    });
  }

  readonly #fill = (): void => {
    this.#waking = false;
    const processor = this.#processor;
    for (let task; this.#free > 0 && (task = this.#take());) {
      if (processor) void this.#work(processor, task);
      else this.#mailbox.succeeded(task, undefined);
    }
  };

  async #work(processor: RecordProcessor, first: T): Promise<void> {
    this.#free--;
    const { timeout } = this.#timing;
    const mailbox = this.#mailbox;
    const signals = this.#signals;
    const contextFree = timeout ? undefined : this.#contextFree;
    const unused = new AttemptContext(first, signals);
    for (let task: T | undefined = first; task;) {
      // Making a context is a tenth of the time of a record that does nothing.
      const context = processor.process === contextFree ? unused : new AttemptContext(task, signals);
      let value: unknown;
      try {
        if (timeout) value = this.#timed(processor, task, context, timeout);
        else value = processor.process(task.record, context === unused ? context : withLazySignal(context));
        if (isThenable(value)) value = await value;
      } catch (error) {
        this.#answerError(task, context, error);
        // Lets the failure count, and perhaps stop the run, before this lane takes more.
        await new Promise(process.nextTick);
        task = this.#take();
        continue;
      }
      signals.close(context);
      if (--this.#untilClockRead <= 0) this.#readClock();
      if (!this.#yielding && mailbox.renew?.(task)) continue;
      mailbox.succeeded(task, value);
      task = this.#take();
    }
    this.#free++;
  }

  #answerError(task: T, context: AttemptContext, error: unknown): void {
    const interrupted = this.#signals.close(context);
    if (error === STUCK) this.#mailbox.stuck(task);
    else if (interrupted) this.#mailbox.returned(task);
    else this.#mailbox.failed(task, error);
  }

  /** A timeout only asks the attempt to end. Its lane, its retry and its key wait until it has. */
  #timed(processor: RecordProcessor, task: T, context: AttemptContext, timeout: number): Promise<unknown> {
    const startedAt = performance.now();
    let timedOut: Error | undefined;
    let givenUp = false;
    return new Promise((resolve, reject) => {
      let timer = setTimeout(() => {
        this.#signals.abort(context, (timedOut = timeoutError(timeout)));
        timer = setTimeout(() => {
          givenUp = true;
          this.abandoned++;
          reject(STUCK);
        }, this.#timing.grace ?? DEFAULT_GRACE_MS);
      }, timeout);
      const ended = (settle: (outcome: unknown) => void) => (outcome: unknown) => {
        clearTimeout(timer);
        if (givenUp) this.abandoned--;
        // No timer fires during a busy loop, so the clock decides too.
        if (timedOut || performance.now() - startedAt > timeout) reject(timedOut ?? timeoutError(timeout));
        else settle(outcome);
      };
      try {
        const value = processor.process(task.record, withLazySignal(context));
        if (isThenable(value)) value.then(ended(resolve), ended(reject));
        else ended(resolve)(value);
      } catch (error) {
        ended(reject)(error);
      }
    });
  }

  #take(): T | undefined {
    if (--this.#untilClockRead <= 0) this.#readClock();
    return this.#yielding ? undefined : this.#mailbox.take();
  }

  #readClock(): void {
    const now = performance.now();
    const quick = now - this.#clockReadAt < 1 && !this.#timing.timeout;
    this.#untilClockRead = this.#stride = quick ? Math.min(this.#stride * 2, MAX_RECORDS_BETWEEN_CLOCK_READS) : 1;
    this.#clockReadAt = now;
    if (now - this.#yieldedAt > YIELD_MS) this.yieldToEventLoop();
  }
}

function timeoutError(timeout: number): Error {
  const error = new ProcessorError('ERR_TIMEOUT', `The attempt timed out after ${timeout} ms.`);
  error.name = 'TimeoutError';
  return error;
}
