import type { Attempt } from '../../contracts/executor.js';
import type { OutboundChunk } from '../remote/outbound-chunk.js';
import type { ChunkReply } from '../remote/protocol.js';
import type { Opened, WorkerSpec } from './messages.js';
import type { Thread } from './thread-pool.js';

/** Chunks that a thread may hold beyond one a lane, so that it never waits for the next. */
const SPARE_CHUNKS = 2;

/** The caller's view of one thread and the chunks on it. It passes to the replacement of a thread that died. */
export class ThreadState {
  readonly lanes: number;
  thread: Thread | undefined;
  ready = false;
  /** Records that were sent and are not answered. */
  held = 0;
  /** It runs one record alone, to learn whether that one brings threads down. */
  exclusive = false;
  /** Ticks for which it has had work and said nothing. */
  silence = 0;
  readonly #chunks = new Map<number, OutboundChunk>();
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

  async open(thread: Thread, spec: WorkerSpec): Promise<Opened> {
    this.thread = thread;
    const opened = await thread.ask('open', spec, this.lanes, this.#claims);
    this.ready = !thread.dead;
    return opened;
  }

  /** Sends a chunk, and tells `heard` of each reply until the chunk is done or is withdrawn. */
  async run(outbound: OutboundChunk, heard: (reply: ChunkReply, records: number) => void): Promise<void> {
    const thread = this.thread as Thread;
    const cell = this.#freeCells.pop() as number;
    this.#chunks.set(cell, outbound);
    this.held += outbound.size;
    Atomics.store(this.#claims, cell, outbound.size);
    try {
      for (let asking = thread.ask('run', cell, outbound.seal()); ; asking = thread.ask('run', cell)) {
        const reply = await asking;
        if (this.#chunks.get(cell) !== outbound) return;
        const records = reply.outcomes.value.length + (reply.successes?.offsets.length ?? 0);
        this.held -= records;
        this.silence = 0;
        if (reply.done) this.#freeCell(cell);
        outbound.receive(reply);
        heard(reply, records);
        if (reply.done || this.#chunks.get(cell) !== outbound) return;
      }
    } catch (error) {
      if (!thread.dead) throw error;
    }
  }

  /** Takes back the records that have not started. */
  recall(): Attempt[] {
    const attempts = [...this.#chunks].flatMap(([cell, outbound]) => {
      const left = Atomics.exchange(this.#claims, cell, 0);
      return left > 0 ? outbound.withdraw(outbound.size - left) : [];
    });
    this.held -= attempts.length;
    return attempts.sort((a, b) => a.index - b.index);
  }

  /** Gives up on the thread. Call `recall` first, and this gives the records that had started. */
  abandon(): Attempt[] {
    const attempts = [...this.#chunks.values()].flatMap((outbound) => outbound.withdraw());
    for (const cell of [...this.#chunks.keys()]) this.#freeCell(cell);
    this.held = this.silence = 0;
    this.ready = false;
    return attempts.sort((a, b) => a.index - b.index);
  }

  #freeCell(cell: number): void {
    this.#chunks.delete(cell);
    this.#freeCells.push(cell);
    this.exclusive = false;
  }
}
