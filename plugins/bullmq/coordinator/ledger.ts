import { ProcessorError } from '../../../lib/support/errors.js';
import type { Mailbox } from '../../../lib/contracts/executor.js';
import { unpack } from '../../../lib/codec/packet.js';
import { Parcel } from '../../../lib/executors/remote/parcel.js';
import type { Outcome, Reply } from '../../../lib/executors/remote/protocol.js';
import type { Run } from '../../../lib/engine/run.js';
import { UNSETTLED, type Slot } from '../../../lib/engine/slot.js';

/** Workers die for many reasons, so one loss proves nothing. After this many an attempt runs alone. */
const LOSSES_UNTIL_ALONE = 2;

/** An attempt that was on a worker whose lease ran out. That worker may be dead, or may yet answer. */
interface Doubt {
  readonly slot: Slot;
  readonly attempt: number;
  losses: number;
  /** It has been lost since it last counted as repeated. */
  uncounted: boolean;
  /** Where it was last sent. */
  place?: [chunk: Chunk, offset: number];
  /** What a worker said after all. */
  late?: Outcome | undefined;
}

export interface Chunk {
  readonly id: number;
  readonly parcel: Parcel;
  /** By offset, as in the parcel. */
  readonly slots: Slot[];
  alone: boolean;
  worker: string | undefined;
  /** How long it is since anything was heard of it. */
  quietMs: number;
}

/** Knows where each attempt is, and sees to it that one which runs twice is answered once: by whichever ends first. */
export class Ledger {
  /** The chunks that were sent, and of which more may be heard. */
  readonly open = new Map<number, Chunk>();
  /** Attempts that were sent and are not answered. */
  held = 0;
  lastId = 0;
  readonly #run: Run;
  readonly #mailbox: Mailbox<Slot>;
  readonly #doubts = new WeakMap<Slot, Doubt>();
  /** For each chunk that was given up, its doubts by offset. */
  readonly #lost = new Map<number, Map<number, Doubt>>();
  #anyDoubts = false;

  constructor(run: Run, mailbox: Mailbox<Slot>) {
    this.#run = run;
    this.#mailbox = mailbox;
  }

  /** Takes up to `size` attempts from the mailbox. A suspect ends the chunk, and gets one of its own. */
  fill(size: number): Chunk[] {
    const chunks = [this.#newChunk()];
    const chunk = chunks[0] as Chunk;
    for (let slot; chunks.length === 1 && chunk.slots.length < size && (slot = this.#mailbox.take());) {
      const doubt = this.#doubtOf(slot);
      if (doubt?.late) {
        this.#deliver(this.#add(this.#newChunk(), slot), 0, doubt);
      } else if (doubt && doubt.losses >= LOSSES_UNTIL_ALONE) {
        chunks.push(Object.assign(this.#add(this.#newChunk(), slot, doubt), { alone: true }));
      } else {
        this.#add(chunk, slot, doubt);
      }
    }
    const filled = chunks.filter(({ slots }) => slots.length > 0);
    for (const each of filled) this.open.set(each.id, each);
    return filled;
  }

  taken(id: number, worker: string): void {
    const chunk = this.open.get(id);
    if (!chunk) return;
    Object.assign(chunk, { worker, quietMs: 0 });
    for (const slot of this.#anyDoubts ? chunk.slots : []) {
      const doubt = this.#doubtOf(slot);
      if (!doubt?.uncounted) continue;
      doubt.uncounted = false;
      this.#run.tally.repeated++;
    }
  }

  replied(id: number, reply: Reply): void {
    const chunk = this.open.get(id);
    if (!chunk) return this.#repliedLate(id, reply);
    chunk.quietMs = 0;
    this.#receive(chunk, reply);
    if (reply.done) this.giveBack(chunk);
  }

  /** For a chunk whose unanswered attempts have not started. */
  giveBack(chunk: Chunk): void {
    for (const slot of this.#close(chunk)) this.#mailbox.returned(slot);
  }

  /** For a chunk that no worker can be given. */
  refuse(chunk: Chunk, error: Error): void {
    for (const slot of this.#close(chunk)) this.#mailbox.failed(slot, Object.assign(error, { permanent: true }));
  }

  /** For a chunk whose attempts may have started. With `blame`, it was its worker that failed, and not Redis. */
  lose(chunk: Chunk, { blame }: { blame: boolean }): void {
    const unanswered = new Set(this.#close(chunk));
    const doubts = new Map<number, Doubt>();
    this.#anyDoubts = true;
    chunk.slots.forEach((slot, offset) => {
      if (!unanswered.has(slot)) return;
      if (blame && chunk.alone) return this.#mailbox.failed(slot, this.#killerError(slot));
      const doubt = this.#doubtOf(slot) ?? { slot, attempt: slot.attempt, losses: 0, uncounted: true };
      doubt.losses += Number(blame);
      doubt.uncounted = true;
      this.#doubts.set(slot, doubt);
      doubts.set(offset, doubt);
      this.#mailbox.returned(slot);
    });
    this.#lost.set(chunk.id, doubts);
  }

  /** Forgets the lost chunks that a late answer could no longer matter for. */
  prune(): void {
    for (const [id, doubts] of this.#lost) {
      if (![...doubts.values()].some(({ slot }) => slot.state === UNSETTLED)) this.#lost.delete(id);
    }
  }

  #repliedLate(id: number, { outcomes }: Reply): void {
    const doubts = this.#lost.get(id);
    for (const outcome of doubts ? unpack(outcomes) : []) {
      const doubt = doubts?.get(outcome[0]);
      if (!doubt || outcome[1] === 'returned') continue;
      // Kept, because only an attempt that is out of the mailbox can be answered, and this one may be back in it.
      doubt.late = outcome;
      if (doubt.place) this.#deliver(...doubt.place, doubt);
    }
  }

  #deliver(chunk: Chunk, offset: number, doubt: Doubt): void {
    const [, kind, payload, changes] = doubt.late as Outcome;
    const outcomes = { value: [[offset, kind, payload, changes] as Outcome], repairs: [] };
    if (this.#receive(chunk, { outcomes, done: false, busyMs: 0, fatal: undefined }) > 0) doubt.late = undefined;
  }

  /** Returns how many attempts it answered. */
  #receive({ parcel }: Chunk, reply: Reply): number {
    const before = parcel.unanswered;
    parcel.receive(reply);
    this.held -= before - parcel.unanswered;
    return before - parcel.unanswered;
  }

  #close(chunk: Chunk): Slot[] {
    const slots = chunk.parcel.withdraw();
    this.open.delete(chunk.id);
    this.held -= slots.length;
    return slots;
  }

  #newChunk(): Chunk {
    const parcel = new Parcel(this.#run, this.#mailbox);
    return { id: ++this.lastId, parcel, slots: [], alone: false, worker: undefined, quietMs: 0 };
  }

  #add(chunk: Chunk, slot: Slot, doubt?: Doubt): Chunk {
    chunk.parcel.add(slot);
    if (chunk.parcel.size === chunk.slots.length) return chunk;
    if (doubt) doubt.place = [chunk, chunk.slots.length];
    chunk.slots.push(slot);
    this.held++;
    return chunk;
  }

  #doubtOf(slot: Slot): Doubt | undefined {
    const doubt = this.#anyDoubts ? this.#doubts.get(slot) : undefined;
    return doubt?.attempt === slot.attempt ? doubt : undefined;
  }

  /** Permanent, because each retry would cost another worker. */
  #killerError(slot: Slot): Error {
    const message =
      `${LOSSES_UNTIL_ALONE + 1} times a worker died or fell silent with ${this.#run.describe(slot)} under way, the ` +
      'last time with no other record. Look for what makes it crash the process or run out of memory.';
    return Object.assign(new ProcessorError('ERR_WORKER_DIED', message), { permanent: true });
  }
}
