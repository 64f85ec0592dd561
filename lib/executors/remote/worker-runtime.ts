import { Packer, packThrown, unpack, Unsendable, type Packet } from '../../codec/packet.js';
import { undeliverableError } from '../../codec/undeliverable.js';
import type { Attempt, Mailbox, ValueUse } from '../../contracts/executor.js';
import { targetOf } from '../../engine/grouping.js';
import { messageOf, ProcessorError } from '../../support/errors.js';
import { Fifo } from '../../support/fifo.js';
import { Lanes, type Timing } from '../local/lanes.js';
import type { ChunkMessage, ChunkReply, Outcome } from './protocol.js';
import type { Rebuilt } from './rebuild.js';
import { watchRecord, type Change } from './record-changes.js';

export interface InboundAttempt extends Attempt {
  readonly chunk: InboundChunk;
  readonly offset: number;
  readonly changes: ((packer: Packer) => Change[]) | undefined;
}

/** Lets the sender take back the records of a chunk that have not started. */
export interface Claims {
  /** Takes one record, if any is left. */
  claim(): boolean;
  anyLeft(): boolean;
}

/** A chunk in a worker. Its outcomes can be fetched a few at a time, so that one slow record holds no others back. */
export class InboundChunk {
  /** Called when every record that will run has ended. */
  onDone: (() => void) | undefined;
  packer = new Packer();
  outcomes: Outcome[] = [];
  startedAt: number | undefined;
  running = 0;
  readonly #message: ChunkMessage['value'];
  readonly #claims: Claims | undefined;
  #next = 0;

  constructor(message: ChunkMessage, claims: Claims | undefined) {
    this.#message = unpack(message);
    this.#claims = claims;
  }

  get valueUse(): ValueUse {
    return this.#message.valueUse ?? 'used';
  }

  get done(): boolean {
    if (this.#claims && !this.#exhausted && !this.#claims.anyLeft()) this.#next = Infinity;
    return this.running === 0 && this.#exhausted;
  }

  get #exhausted(): boolean {
    return this.#next >= this.#message.records.length;
  }

  claim(): InboundAttempt | undefined {
    if (this.#exhausted || this.#claims?.claim() === false) return undefined;
    const { records, indexes, attempts, sources } = this.#message;
    const offset = this.#next++;
    const record = records[offset];
    this.running++;
    this.startedAt ??= performance.now();
    const [index, attempt] = [indexes[offset] as number, attempts[offset] as number];
    return { chunk: this, offset, record, index, attempt, source: sources[offset], changes: watchRecord(record) };
  }

  /** Notes how a claimed record ended. `payload` must have been through this chunk's packer. */
  answer(task: InboundAttempt, kind: Outcome[1], payload: unknown): void {
    const { offset } = task;
    try {
      const changes = task.changes?.(this.packer);
      this.outcomes.push(changes?.length ? [offset, kind, payload, changes] : [offset, kind, payload]);
    } catch (error) {
      const failure = kind === 'succeeded' && this.packer.copyLoosely(undeliverable(task, error, 'record'));
      this.outcomes.push(failure ? [offset, 'failed', failure] : [offset, kind, payload]);
    }
    this.running--;
  }

  /** The outcomes since the last reply. */
  reply(fatal?: Packet<unknown>): ChunkReply {
    const now = performance.now();
    const busyMs = now - (this.startedAt ?? now);
    const reply = { outcomes: this.packer.seal(this.outcomes), done: this.done, busyMs, fatal };
    this.packer = new Packer();
    this.outcomes = [];
    this.startedAt &&= now;
    return reply;
  }
}

/** The worker's side of a run: it takes chunks, runs them on lanes, and packs their outcomes. */
export class WorkerRuntime implements Mailbox<InboundAttempt> {
  /** Of a promise that nothing awaited. No more records start, and those that have are not repeated. */
  rejection: ProcessorError | undefined;
  readonly #rebuilt: Rebuilt;
  readonly #lanes: Lanes<InboundAttempt>;
  readonly #chunks = new Fifo<InboundChunk>();

  constructor(rebuilt: Rebuilt, lanes: number, timing: Timing) {
    this.#rebuilt = rebuilt;
    this.#lanes = new Lanes(lanes, targetOf(rebuilt.processor, rebuilt.transactions), this, timing);
  }

  /** Whether an attempt that was given up as stuck is still going. */
  get hasStuckAttempt(): boolean {
    return this.#lanes.abandoned > 0;
  }

  /** Returns the names of the fields that `setup` assigned. */
  async setup(): Promise<string[]> {
    const { guard, processor } = this.#rebuilt;
    const fields = await guard.duringSetup(() => processor.setup?.());
    if (guard.violation) throw guard.violation;
    return fields;
  }

  async teardown(): Promise<void> {
    const { guard, processor } = this.#rebuilt;
    await guard.duringTeardown(() => processor.teardown?.());
    guard.verify({ thorough: true });
    if (guard.violation) throw guard.violation;
  }

  accept(message: ChunkMessage, claims?: Claims): InboundChunk {
    const chunk = new InboundChunk(message, claims);
    this.#chunks.push(chunk);
    this.#lanes.wake();
    return chunk;
  }

  interrupt(): void {
    this.#lanes.interrupt(new DOMException('The run was stopped.', 'AbortError'));
  }

  rejected(cause: unknown): void {
    const problem = `A promise that nothing awaited was rejected in a worker: ${messageOf(cause)}`;
    const advice = 'Its record may count as processed. Await the promise in process(), or catch its error.';
    this.rejection ??= new ProcessorError('ERR_UNHANDLED_REJECTION', `${problem}\n${advice}`, { cause });
  }

  /** The outcomes of a chunk since the last reply. */
  reply(chunk: InboundChunk): ChunkReply {
    const { guard } = this.#rebuilt;
    guard.verify({ thorough: false });
    const reply = chunk.reply(guard.violation && packThrown(guard.violation));
    return this.rejection ? { ...reply, rejection: packThrown(this.rejection) } : reply;
  }

  take(): InboundAttempt | undefined {
    for (let chunk; (chunk = this.#chunks.peek()); this.#chunks.shift()) {
      const task = chunk.claim();
      if (!task) continue;
      if (!this.#rebuilt.guard.violation && !this.rejection) return task;
      for (let rest: InboundAttempt | undefined = task; rest; rest = chunk.claim()) this.returned(rest);
    }
    return undefined;
  }

  succeeded(task: InboundAttempt, value: unknown): void {
    const { packer, valueUse } = task.chunk;
    if (valueUse === 'unread') return this.#answer(task, 'succeeded', undefined);
    if (valueUse === 'observed') return this.#answer(task, 'succeeded', packer.copyLoosely(value));
    try {
      this.#answer(task, 'succeeded', packer.copy(value));
    } catch (error) {
      this.failed(task, undeliverable(task, error, 'result', value));
    }
  }

  failed(task: InboundAttempt, error: unknown): void {
    this.#answer(task, 'failed', task.chunk.packer.copyLoosely(error));
  }

  returned(task: InboundAttempt): void {
    this.#answer(task, 'returned', undefined);
  }

  stuck(task: InboundAttempt): void {
    this.#answer(task, 'stuck', undefined);
  }

  #answer(task: InboundAttempt, kind: Outcome[1], payload: unknown): void {
    const { chunk } = task;
    chunk.answer(task, kind, payload);
    if (chunk.running > 0 || !chunk.done) return;
    chunk.onDone?.();
    // The reply should leave before the next chunk keeps this thread busy, or brings it down.
    this.#lanes.yieldToEventLoop();
  }
}

function undeliverable({ index }: Attempt, error: unknown, root: string, result?: unknown): Error {
  return undeliverableError(index, error instanceof Unsendable ? error.at(root) : `${root} is unreadable`, result);
}
