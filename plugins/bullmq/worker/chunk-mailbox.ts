import type { Mailbox, ValueUse } from '../../../lib/contracts/executor.js';
import type { ChunkMessage, ChunkReply, Outcome } from '../../../lib/executors/remote/protocol.js';
import { InboundChunk, type InboundAttempt } from '../../../lib/executors/remote/inbound-chunk.js';
import { Fifo } from '../../../lib/support/fifo.js';

export interface ChunkListener {
  replied(chunk: number, reply: ChunkReply): void;
  /** There may be something to take, or room for more. */
  changed(): void;
}

/** The mailbox of a worker's threads. It hands them the records of chunks, and packs their outcomes as replies. */
export class ChunkMailbox implements Mailbox<InboundAttempt> {
  /** Records that were accepted and have no outcome. */
  held = 0;
  /** As the coordinator last said. */
  valueUse: ValueUse = 'used';
  readonly #listener: ChunkListener;
  readonly #ids = new Map<InboundChunk, number>();
  readonly #waiting = new Fifo<InboundAttempt>();
  #recalled = 0;

  constructor(listener: ChunkListener) {
    this.#listener = listener;
  }

  accept(id: number, message: ChunkMessage): void {
    const chunk = new InboundChunk(message, undefined);
    this.#ids.set(chunk, id);
    this.valueUse = chunk.valueUse;
    for (let task; (task = chunk.claim()); this.held++) this.#waiting.push(task);
    // The time that it waits here says nothing of how long its records take.
    chunk.startedAt = undefined;
    if (id <= this.#recalled) this.recall(id);
    this.#listener.changed();
  }

  /** From now on, the records of chunks up to this id go back to the coordinator rather than start. */
  recall(upTo: number): void {
    this.#recalled = Math.max(this.#recalled, upTo);
    for (let left = this.#waiting.length; left > 0; left--) {
      const item = this.#waiting.shift() as InboundAttempt;
      if (this.#isRecalled(item)) this.#answer(item, 'returned', undefined);
      else this.#waiting.push(item);
    }
  }

  /** Sends the outcomes so far, so that one slow record holds no others back. */
  flush(): void {
    for (const [chunk, id] of this.#ids) if (chunk.hasOutcomes) this.#listener.replied(id, chunk.reply());
  }

  take(): InboundAttempt | undefined {
    const item = this.#waiting.shift();
    if (item) item.chunk.startedAt ??= performance.now();
    return item;
  }

  succeeded(item: InboundAttempt, value: unknown): void {
    this.#answer(item, 'succeeded', value);
  }

  failed(item: InboundAttempt, error: unknown): void {
    this.#answer(item, 'failed', error);
  }

  /** Threads also return records to deal them out again among themselves, and after one of them has died. */
  returned(item: InboundAttempt): void {
    if (this.#isRecalled(item)) return this.#answer(item, 'returned', undefined);
    this.#waiting.unshift(item);
    this.#listener.changed();
  }

  stuck(item: InboundAttempt): void {
    this.#answer(item, 'stuck', undefined);
  }

  #isRecalled({ chunk }: InboundAttempt): boolean {
    return (this.#ids.get(chunk) as number) <= this.#recalled;
  }

  #answer(item: InboundAttempt, kind: Outcome[1], payload: unknown): void {
    const { chunk } = item;
    chunk.answer(item, kind, payload);
    this.held--;
    if (chunk.done) {
      const id = this.#ids.get(chunk) as number;
      this.#ids.delete(chunk);
      this.#listener.replied(id, chunk.reply());
    }
    this.#listener.changed();
  }
}
