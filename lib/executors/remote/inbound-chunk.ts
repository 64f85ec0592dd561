import { FlatReader, FlatWriter } from '../../codec/flat-list.js';
import { Packer, unpack, Unsendable, type Packet } from '../../codec/packet.js';
import { undeliverableError } from '../../codec/undeliverable.js';
import type { Attempt, ValueUse } from '../../contracts/executor.js';
import type { ChunkMessage, ChunkReply, Outcome } from './protocol.js';
import { watchRecord, type Change } from './record-changes.js';

export interface InboundAttempt extends Attempt {
  readonly chunk: InboundChunk;
  readonly offset: number;
  readonly changes: ((packer: Packer) => Change[] | undefined) | undefined;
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
  startedAt: number | undefined;
  running = 0;
  readonly #message: ChunkMessage['value'];
  readonly #claims: Claims | undefined;
  readonly #flat: FlatReader | undefined;
  #packer = new Packer();
  #outcomes: Outcome[] = [];
  #successes: { offsets: number[]; values: FlatWriter } | undefined;
  #source: string | undefined;
  #next = 0;

  constructor(message: ChunkMessage, claims: Claims | undefined) {
    this.#message = unpack(message);
    this.#claims = claims;
    this.#flat = this.#message.flat && new FlatReader(this.#message.flat);
  }

  get hasOutcomes(): boolean {
    return this.#outcomes.length > 0 || this.#successes !== undefined;
  }

  get valueUse(): ValueUse {
    return this.#message.valueUse ?? 'used';
  }

  get done(): boolean {
    if (this.#claims && !this.#exhausted && !this.#claims.anyLeft()) this.#next = Infinity;
    return this.running === 0 && this.#exhausted;
  }

  get #exhausted(): boolean {
    return this.#next >= this.#message.indexes.length;
  }

  claim(): InboundAttempt | undefined {
    if (this.#exhausted || this.#claims?.claim() === false) return undefined;
    const { records, indexes, attempts, sources } = this.#message;
    const offset = this.#next++;
    const record = this.#flat ? this.#flat.next() : records[offset];
    const source = sources[offset];
    if (source !== null) this.#source = source;
    this.running++;
    this.startedAt ??= performance.now();
    const changes = watchRecord(record, this.#flat?.row);
    return {
      chunk: this,
      offset,
      record,
      index: indexes[offset] as number,
      attempt: attempts[offset] as number,
      source: this.#source,
      changes,
    };
  }

  /** Notes how a claimed record ended. `payload` is its value or its error. */
  answer(task: InboundAttempt, kind: Outcome[1], payload: unknown): void {
    const { offset } = task;
    let changes: Change[] | undefined;
    this.running--;
    try {
      changes = task.changes?.(this.#packer);
    } catch (error) {
      if (kind === 'succeeded') [kind, payload] = ['failed', undeliverable(task, error, 'record')];
    }
    if (kind === 'succeeded' && this.valueUse === 'unread') payload = undefined;
    if (kind === 'succeeded' && this.#flat && !changes?.length && this.#addSuccess(offset, payload)) return;
    let copy: unknown;
    try {
      copy =
        kind === 'succeeded' && this.valueUse === 'used'
          ? this.#packer.copy(payload)
          : this.#packer.copyLoosely(payload);
    } catch (error) {
      [kind, copy] = ['failed', this.#packer.copyLoosely(undeliverable(task, error, 'result', payload))];
    }
    this.#outcomes.push(changes?.length ? [offset, kind, copy, changes] : [offset, kind, copy]);
  }

  /** The outcomes since the last reply. */
  reply(fatal?: Packet<unknown>): ChunkReply {
    const now = performance.now();
    const busyMs = now - (this.startedAt ?? now);
    const successes = this.#successes && { ...this.#successes, values: this.#successes.values.seal() };
    const reply = {
      outcomes: this.#packer.seal(this.#outcomes),
      ...(successes && { successes }),
      done: this.done,
      busyMs,
      fatal,
    };
    this.#packer = new Packer();
    this.#outcomes = [];
    this.#successes = undefined;
    this.startedAt &&= now;
    return reply;
  }

  #addSuccess(offset: number, value: unknown): boolean {
    const { offsets, values } = (this.#successes ??= { offsets: [], values: new FlatWriter() });
    return values.add(value) && offsets.push(offset) > 0;
  }
}

function undeliverable({ index }: Attempt, error: unknown, root: string, result?: unknown): Error {
  return undeliverableError(index, error instanceof Unsendable ? error.at(root) : `${root} is unreadable`, result);
}
