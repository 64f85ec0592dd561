import { packThrown } from '../../codec/packet.js';
import type { Mailbox } from '../../contracts/executor.js';
import { targetOf } from '../../engine/grouping.js';
import { messageOf, ProcessorError } from '../../support/errors.js';
import { Fifo } from '../../support/fifo.js';
import { Lanes, type Timing } from '../local/lanes.js';
import { InboundChunk, type Claims, type InboundAttempt } from './inbound-chunk.js';
import type { ChunkMessage, ChunkReply, Outcome } from './protocol.js';
import type { Rebuilt } from './rebuild.js';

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
    this.#answer(task, 'succeeded', value);
  }

  failed(task: InboundAttempt, error: unknown): void {
    this.#answer(task, 'failed', error);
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
