import type { Mailbox, ValueUse } from '../../../lib/contracts/executor.js';
import type { ChunkMessage, ChunkReply, Outcome } from '../../../lib/executors/remote/protocol.js';
import { InboundChunk, type InboundAttempt } from '../../../lib/executors/remote/inbound-chunk.js';
import { Fifo } from '../../../lib/support/fifo.js';

interface QueuedAttempt extends InboundAttempt {
  readonly chunkId: number;
}

export interface ChunkListener {
  replied(chunk: number, reply: ChunkReply): void;
  /** There may be something to take, or room for more. */
  changed(): void;
}

/** The mailbox of a worker's threads. It hands them the records of chunks, and packs their outcomes as replies. */
export class ChunkMailbox implements Mailbox<QueuedAttempt> {
  /** Records that were accepted and have no outcome. */
  held = 0;
  /** As the coordinator last said. */
  valueUse: ValueUse = 'used';
  readonly #listener: ChunkListener;
  readonly #chunks = new Map<number, InboundChunk>();
  readonly #waiting = new Fifo<QueuedAttempt>();
  #recalled = 0;

  constructor(listener: ChunkListener) {
    this.#listener = listener;
  }

  accept(id: number, message: ChunkMessage): void {
    const chunk = new InboundChunk(message, undefined);
    this.#chunks.set(id, chunk);
    this.valueUse = chunk.valueUse;
    for (let task; (task = chunk.claim()); this.held++) this.#waiting.push({ ...task, chunkId: id });
    // The time that it waits here says nothing of how long its records take.
    chunk.startedAt = undefined;
    if (id <= this.#recalled) this.recall(id);
    this.#listener.changed();
  }

  /** From now on, the records of chunks up to this id go back to the coordinator rather than start. */
  recall(upTo: number): void {
    this.#recalled = Math.max(this.#recalled, upTo);
    for (let left = this.#waiting.length; left > 0; left--) {
      const item = this.#waiting.shift() as QueuedAttempt;
      if (item.chunkId <= this.#recalled) this.#answer(item, 'returned', undefined);
      else this.#waiting.push(item);
    }
  }

  /** Sends the outcomes so far, so that one slow record holds no others back. */
  flush(): void {
    for (const [id, chunk] of this.#chunks) if (chunk.hasOutcomes) this.#listener.replied(id, chunk.reply());
  }

  take(): QueuedAttempt | undefined {
    const item = this.#waiting.shift();
    if (item) item.chunk.startedAt ??= performance.now();
    return item;
  }

  succeeded(item: QueuedAttempt, value: unknown): void {
    this.#answer(item, 'succeeded', value);
  }

  failed(item: QueuedAttempt, error: unknown): void {
    this.#answer(item, 'failed', error);
  }

  /** Threads also return records to deal them out again among themselves, and after one of them has died. */
  returned(item: QueuedAttempt): void {
    if (item.chunkId <= this.#recalled) return this.#answer(item, 'returned', undefined);
    this.#waiting.unshift(item);
    this.#listener.changed();
  }

  stuck(item: QueuedAttempt): void {
    this.#answer(item, 'stuck', undefined);
  }

  #answer(item: QueuedAttempt, kind: Outcome[1], payload: unknown): void {
    const { chunk, chunkId } = item;
    chunk.answer(item, kind, payload);
    this.held--;
    if (chunk.done) {
      this.#chunks.delete(chunkId);
      this.#listener.replied(chunkId, chunk.reply());
    }
    this.#listener.changed();
  }
}
