import type { Slot } from '../../engine/slot.js';
import type { Parcel } from '../remote/parcel.js';
import type { Reply } from '../remote/protocol.js';
import type { Blueprint, Opened } from './messages.js';
import type { Thread } from './thread-pool.js';

/** Chunks that a thread may hold beyond one a lane, so that it never waits for the next. */
const SPARE_CHUNKS = 2;

/** The caller's view of one thread and the chunks on it. A replacement takes over the seat of a thread that died. */
export class Seat {
  readonly lanes: number;
  thread: Thread | undefined;
  ready = false;
  /** Records that were sent and are not answered. */
  held = 0;
  /** It runs one record alone, to learn whether that one brings threads down. */
  exclusive = false;
  /** Ticks for which it has had work and said nothing. */
  silence = 0;
  readonly #parcels = new Map<number, Parcel>();
  readonly #freeCells: number[];
  /** Shared with the thread, so that records can be recalled even while it is busy, and are known after a crash. */
  readonly #claims: Int32Array;

  constructor(lanes: number) {
    this.lanes = lanes;
    this.#freeCells = Array.from({ length: lanes + SPARE_CHUNKS }, (_, cell) => cell);
    this.#claims = new Int32Array(new SharedArrayBuffer(this.#freeCells.length * Int32Array.BYTES_PER_ELEMENT));
  }

  get canTake(): boolean {
    return this.ready && !this.exclusive && this.#freeCells.length > 0;
  }

  async open(thread: Thread, blueprint: Blueprint): Promise<Opened> {
    this.thread = thread;
    const opened = await thread.ask('open', blueprint, this.lanes, this.#claims);
    this.ready = !thread.dead;
    return opened;
  }

  /** Sends a chunk, and tells `heard` of each reply until the chunk is done or is taken off this seat. */
  async run(parcel: Parcel, heard: (reply: Reply, records: number) => void): Promise<void> {
    const thread = this.thread as Thread;
    const cell = this.#freeCells.pop() as number;
    this.#parcels.set(cell, parcel);
    this.held += parcel.size;
    Atomics.store(this.#claims, cell, parcel.size);
    try {
      for (let asking = thread.ask('run', cell, parcel.seal()); ; asking = thread.ask('run', cell)) {
        const reply = await asking;
        if (this.#parcels.get(cell) !== parcel) return;
        const records = reply.outcomes.value.length;
        this.held -= records;
        this.silence = 0;
        if (reply.done) this.#vacate(cell);
        parcel.receive(reply);
        heard(reply, records);
        if (reply.done || this.#parcels.get(cell) !== parcel) return;
      }
    } catch (error) {
      if (!thread.dead) throw error;
    }
  }

  /** Takes back the records that have not started. */
  recall(): Slot[] {
    const slots = [...this.#parcels].flatMap(([cell, parcel]) => {
      const left = Atomics.exchange(this.#claims, cell, 0);
      return left > 0 ? parcel.withdraw(parcel.size - left) : [];
    });
    this.held -= slots.length;
    return slots.sort((a, b) => a.index - b.index);
  }

  /** Gives up on the thread. Call `recall` first, and this gives the records that had started. */
  evacuate(): Slot[] {
    const slots = [...this.#parcels.values()].flatMap((parcel) => parcel.withdraw());
    for (const cell of [...this.#parcels.keys()]) this.#vacate(cell);
    this.held = this.silence = 0;
    this.ready = false;
    return slots.sort((a, b) => a.index - b.index);
  }

  #vacate(cell: number): void {
    this.#parcels.delete(cell);
    this.#freeCells.push(cell);
    this.exclusive = false;
  }
}
