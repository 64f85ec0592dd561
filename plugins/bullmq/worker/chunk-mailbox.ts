import type { Mailbox, ValueUse } from '../../../lib/contracts/executor.js';
import { InboundChunk, type InboundAttempt } from '../../../lib/executors/remote/worker-runtime.js';
import type { Outcome, ChunkReply, ChunkMessage } from '../../../lib/executors/remote/protocol.js';
import { RecordState } from '../../../lib/engine/record-state.js';
import { Fifo } from '../../../lib/support/fifo.js';

class RelayedRecord extends RecordState {
  readonly task: InboundAttempt;
  readonly chunkId: number;

  constructor(task: InboundAttempt, chunkId: number) {
    super({ batch: { records: [task.record] }, source: task.source, start: task.index, count: 1, bytes: 0 }, 0);
    this.attempt = task.attempt;
    this.task = task;
    this.chunkId = chunkId;
  }
}

export interface ChunkListener {
  replied(chunk: number, reply: ChunkReply): void;
  /** There may be something to take, or room for more. */
  changed(): void;
}

/** The mailbox of a worker's threads. It hands them the records of chunks, and packs their outcomes as replies. */
export class ChunkMailbox implements Mailbox<RecordState> {
  /** Records that were accepted and have no outcome. */
  held = 0;
  /** As the coordinator last said. */
  valueUse: ValueUse = 'used';
  readonly #listener: ChunkListener;
  readonly #chunks = new Map<number, InboundChunk>();
  readonly #waiting = new Fifo<RelayedRecord>();
  #recalled = 0;

  constructor(listener: ChunkListener) {
    this.#listener = listener;
  }

  accept(id: number, message: ChunkMessage): void {
    const chunk = new InboundChunk(message, undefined);
    this.#chunks.set(id, chunk);
    this.valueUse = chunk.valueUse;
    for (let task; (task = chunk.claim()); this.held++) this.#waiting.push(new RelayedRecord(task, id));
    // The time that it waits here says nothing of how long its records take.
    chunk.startedAt = undefined;
    if (id <= this.#recalled) this.recall(id);
    this.#listener.changed();
  }

  /** From now on, the records of chunks up to this id go back to the coordinator rather than start. */
  recall(upTo: number): void {
    this.#recalled = Math.max(this.#recalled, upTo);
    for (let left = this.#waiting.length; left > 0; left--) {
      const item = this.#waiting.shift() as RelayedRecord;
      if (item.chunkId <= this.#recalled) this.#answer(item, 'returned', undefined);
      else this.#waiting.push(item);
    }
  }

  /** Sends the outcomes so far, so that one slow record holds no others back. */
  flush(): void {
    for (const [id, chunk] of this.#chunks) if (chunk.outcomes.length > 0) this.#listener.replied(id, chunk.reply());
  }

  take(): RecordState | undefined {
    const item = this.#waiting.shift();
    if (item) item.task.chunk.startedAt ??= performance.now();
    return item;
  }

  succeeded(item: RelayedRecord, value: unknown): void {
    this.#answer(item, 'succeeded', item.task.chunk.packer.copy(value));
  }

  failed(item: RelayedRecord, error: unknown): void {
    this.#answer(item, 'failed', item.task.chunk.packer.copyLoosely(error));
  }

  /** Threads also return records to deal them out again among themselves, and after one of them has died. */
  returned(item: RelayedRecord): void {
    if (item.chunkId <= this.#recalled) return this.#answer(item, 'returned', undefined);
    this.#waiting.unshift(item);
    this.#listener.changed();
  }

  stuck(item: RelayedRecord): void {
    this.#answer(item, 'stuck', undefined);
  }

  #answer({ task, chunkId }: RelayedRecord, kind: Outcome[1], payload: unknown): void {
    task.chunk.answer(task, kind, payload);
    this.held--;
    if (task.chunk.done) {
      this.#chunks.delete(chunkId);
      this.#listener.replied(chunkId, task.chunk.reply());
    }
    this.#listener.changed();
  }
}
