import { unpack } from '../../../lib/codec/packet.js';
import type { Attempt, Mailbox, SendingContext } from '../../../lib/contracts/executor.js';
import { LostAttempts } from '../../../lib/executors/remote/lost-attempts.js';
import { OutboundChunk } from '../../../lib/executors/remote/outbound-chunk.js';
import type { ChunkReply, Outcome } from '../../../lib/executors/remote/protocol.js';
import { ProcessorError } from '../../../lib/support/errors.js';

/** Workers die for many reasons, so one loss proves nothing. After this many an attempt runs alone. */
const LOSSES_UNTIL_ALONE = 2;

/** An attempt that was on a worker whose lease ran out. That worker may be dead, or may yet answer. */
interface Unconfirmed {
  readonly item: Attempt;
  readonly attempt: number;
  /** Where it was last sent. */
  place?: [chunk: SentChunk, offset: number];
  /** What a worker said after all. */
  late?: Outcome | undefined;
}

export interface SentChunk {
  readonly id: number;
  readonly outbound: OutboundChunk;
  /** By offset, as in `outbound`. */
  readonly items: Attempt[];
  alone: boolean;
  worker: string | undefined;
  /** How long it is since anything was heard of it. */
  quietMs: number;
}

/** Knows where each attempt is, and sees to it that one which runs twice is answered once: by whichever ends first. */
export class InFlightChunks {
  /** The chunks that were sent, and of which more may be heard. */
  readonly open = new Map<number, SentChunk>();
  /** Attempts that were sent and are not answered. */
  held = 0;
  lastId = 0;
  readonly #run: SendingContext;
  readonly #mailbox: Mailbox;
  readonly #unconfirmed = new WeakMap<Attempt, Unconfirmed>();
  /** For each chunk that was given up, its lost attempts by offset. */
  readonly #lostChunks = new Map<number, Map<number, Unconfirmed>>();
  readonly #lost: LostAttempts;

  constructor(run: SendingContext, mailbox: Mailbox) {
    this.#run = run;
    this.#mailbox = mailbox;
    this.#lost = new LostAttempts(run);
  }

  /** Takes up to `size` attempts from the mailbox. A suspect ends the chunk, and gets one of its own. */
  fill(size: number): SentChunk[] {
    const chunks = [this.#newChunk()];
    const chunk = chunks[0] as SentChunk;
    for (let item; chunks.length === 1 && chunk.items.length < size && (item = this.#mailbox.take());) {
      const lost = this.#unconfirmedOf(item);
      if (lost?.late) {
        this.#deliver(this.#add(this.#newChunk(), item), 0, lost);
      } else if (this.#lost.lossesOf(item) >= LOSSES_UNTIL_ALONE) {
        chunks.push(Object.assign(this.#add(this.#newChunk(), item, lost), { alone: true }));
      } else {
        this.#add(chunk, item, lost);
      }
    }
    const filled = chunks.filter(({ items }) => items.length > 0);
    for (const each of filled) this.open.set(each.id, each);
    return filled;
  }

  taken(id: number, worker: string): void {
    const chunk = this.open.get(id);
    if (!chunk) return;
    Object.assign(chunk, { worker, quietMs: 0 });
    if (this.#lost.any) for (const item of chunk.items) this.#lost.started(item);
  }

  replied(id: number, reply: ChunkReply): void {
    const chunk = this.open.get(id);
    if (!chunk) return this.#repliedLate(id, reply);
    chunk.quietMs = 0;
    this.#receive(chunk, reply);
    if (reply.done) this.giveBack(chunk);
  }

  /** For a chunk whose unanswered attempts have not started. */
  giveBack(chunk: SentChunk): void {
    for (const item of this.#close(chunk)) this.#mailbox.returned(item);
  }

  /** For a chunk that no worker can be given. */
  refuse(chunk: SentChunk, error: Error): void {
    for (const item of this.#close(chunk)) this.#mailbox.failed(item, Object.assign(error, { permanent: true }));
  }

  /** For a chunk whose attempts may have started. With `blame`, it was its worker that failed, and not Redis. */
  lose(chunk: SentChunk, { blame }: { blame: boolean }): void {
    const unanswered = new Set(this.#close(chunk));
    const lostAttempts = new Map<number, Unconfirmed>();
    chunk.items.forEach((item, offset) => {
      if (!unanswered.has(item)) return;
      if (blame && chunk.alone) return this.#mailbox.failed(item, this.#crashError(item));
      const lost = this.#unconfirmedOf(item) ?? { item, attempt: item.attempt };
      this.#lost.add(item, { blame });
      this.#unconfirmed.set(item, lost);
      lostAttempts.set(offset, lost);
      this.#mailbox.returned(item);
    });
    this.#lostChunks.set(chunk.id, lostAttempts);
  }

  /** Forgets the lost chunks that a late answer could no longer matter for. */
  prune(): void {
    for (const [id, lostAttempts] of this.#lostChunks) {
      if (![...lostAttempts.values()].some(({ item }) => !item.settled)) this.#lostChunks.delete(id);
    }
  }

  #repliedLate(id: number, { outcomes }: ChunkReply): void {
    const lostAttempts = this.#lostChunks.get(id);
    for (const outcome of lostAttempts ? unpack(outcomes) : []) {
      const lost = lostAttempts?.get(outcome[0]);
      if (!lost || outcome[1] === 'returned') continue;
      // Kept, because only an attempt that is out of the mailbox can be answered, and this one may be back in it.
      lost.late = outcome;
      if (lost.place) this.#deliver(...lost.place, lost);
    }
  }

  #deliver(chunk: SentChunk, offset: number, lost: Unconfirmed): void {
    const [, kind, payload, changes] = lost.late as Outcome;
    const outcomes = { value: [[offset, kind, payload, changes] as Outcome], repairs: [] };
    if (this.#receive(chunk, { outcomes, done: false, busyMs: 0, fatal: undefined }) > 0) lost.late = undefined;
  }

  /** Returns how many attempts it answered. */
  #receive({ outbound }: SentChunk, reply: ChunkReply): number {
    const before = outbound.unanswered;
    outbound.receive(reply);
    this.held -= before - outbound.unanswered;
    return before - outbound.unanswered;
  }

  #close(chunk: SentChunk): Attempt[] {
    const items = chunk.outbound.withdraw();
    this.open.delete(chunk.id);
    this.held -= items.length;
    return items;
  }

  #newChunk(): SentChunk {
    const outbound = new OutboundChunk(this.#run, this.#mailbox);
    return { id: ++this.lastId, outbound, items: [], alone: false, worker: undefined, quietMs: 0 };
  }

  #add(chunk: SentChunk, item: Attempt, lost?: Unconfirmed): SentChunk {
    chunk.outbound.add(item);
    if (chunk.outbound.size === chunk.items.length) return chunk;
    if (lost) lost.place = [chunk, chunk.items.length];
    chunk.items.push(item);
    this.held++;
    return chunk;
  }

  #unconfirmedOf(item: Attempt): Unconfirmed | undefined {
    const lost = this.#lost.any ? this.#unconfirmed.get(item) : undefined;
    return lost?.attempt === item.attempt ? lost : undefined;
  }

  /** Permanent, because each retry would cost another worker. */
  #crashError(item: Attempt): Error {
    const message =
      `${LOSSES_UNTIL_ALONE + 1} times a worker died or fell silent with ${this.#run.describe(item)} under way, the ` +
      'last time with no other record. Look for what makes it crash the process or run out of memory.';
    return Object.assign(new ProcessorError('ERR_WORKER_DIED', message), { permanent: true });
  }
}
