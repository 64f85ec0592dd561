import type { Mailbox, ValueUse } from '../../../lib/contracts/executor.js';
import { HostedChunk, type HostedTask } from '../../../lib/executors/remote/host.js';
import type { Outcome, Reply, Shipment } from '../../../lib/executors/remote/protocol.js';
import { Slot } from '../../../lib/engine/slot.js';
import { Fifo } from '../../../lib/support/fifo.js';

class RelayedSlot extends Slot {
  readonly task: HostedTask;
  readonly chunkId: number;

  constructor(task: HostedTask, chunkId: number) {
    super({ batch: { records: [task.record] }, source: task.source, start: task.index, count: 1, bytes: 0 }, 0);
    this.attempt = task.attempt;
    this.task = task;
    this.chunkId = chunkId;
  }
}

export interface RelayListener {
  replied(chunk: number, reply: Reply): void;
  /** There may be something to take, or room for more. */
  changed(): void;
}

/** The mailbox of a worker's threads. It hands them the records of chunks, and packs their outcomes as replies. */
export class Relay implements Mailbox<Slot> {
  /** Records that were accepted and have no outcome. */
  held = 0;
  /** As the coordinator last said. */
  valueUse: ValueUse = 'used';
  readonly #listener: RelayListener;
  readonly #chunks = new Map<number, HostedChunk>();
  readonly #waiting = new Fifo<RelayedSlot>();
  #recalled = 0;

  constructor(listener: RelayListener) {
    this.#listener = listener;
  }

  accept(id: number, shipment: Shipment): void {
    const chunk = new HostedChunk(shipment, undefined);
    this.#chunks.set(id, chunk);
    this.valueUse = chunk.valueUse;
    for (let task; (task = chunk.claim()); this.held++) this.#waiting.push(new RelayedSlot(task, id));
    // The time that it waits here says nothing of how long its records take.
    chunk.startedAt = undefined;
    if (id <= this.#recalled) this.recall(id);
    this.#listener.changed();
  }

  /** From now on, the records of chunks up to this id go back to the coordinator rather than start. */
  recall(upTo: number): void {
    this.#recalled = Math.max(this.#recalled, upTo);
    for (let left = this.#waiting.length; left > 0; left--) {
      const slot = this.#waiting.shift() as RelayedSlot;
      if (slot.chunkId <= this.#recalled) this.#answer(slot, 'returned', undefined);
      else this.#waiting.push(slot);
    }
  }

  /** Sends the outcomes so far, so that one slow record holds no others back. */
  flush(): void {
    for (const [id, chunk] of this.#chunks) if (chunk.outcomes.length > 0) this.#listener.replied(id, chunk.reply());
  }

  take(): Slot | undefined {
    const slot = this.#waiting.shift();
    if (slot) slot.task.chunk.startedAt ??= performance.now();
    return slot;
  }

  succeeded(slot: RelayedSlot, value: unknown): void {
    this.#answer(slot, 'succeeded', slot.task.chunk.packer.copy(value));
  }

  failed(slot: RelayedSlot, error: unknown): void {
    this.#answer(slot, 'failed', slot.task.chunk.packer.copyLoosely(error));
  }

  /** Threads also return records to deal them out again among themselves, and after one of them has died. */
  returned(slot: RelayedSlot): void {
    if (slot.chunkId <= this.#recalled) return this.#answer(slot, 'returned', undefined);
    this.#waiting.unshift(slot);
    this.#listener.changed();
  }

  stuck(slot: RelayedSlot): void {
    this.#answer(slot, 'stuck', undefined);
  }

  #answer({ task, chunkId }: RelayedSlot, kind: Outcome[1], payload: unknown): void {
    task.chunk.answer(task, kind, payload);
    this.held--;
    if (task.chunk.done) {
      this.#chunks.delete(chunkId);
      this.#listener.replied(chunkId, task.chunk.reply());
    }
    this.#listener.changed();
  }
}
