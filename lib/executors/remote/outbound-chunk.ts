import { PermanentError, ProcessorError } from '../../support/errors.js';
import type { Run } from '../../engine/run.js';
import type { RecordState } from '../../engine/record-state.js';
import { mayReadArgument } from '../../support/parameters.js';
import { isUndeliverable } from '../../codec/undeliverable.js';
import type { Mailbox, ValueUse } from '../../contracts/executor.js';
import { Packer, unpack, Unsendable } from '../../codec/packet.js';
import type { ChunkReply, ChunkMessage } from './protocol.js';
import { applyChanges } from './record-changes.js';

/** The caller's side of one chunk: it packs the attempts, and turns replies into outcomes. */
export class OutboundChunk {
  /** By offset. An attempt is cleared once it is answered. */
  readonly #items: (RecordState | undefined)[] = [];
  readonly #run: Run;
  readonly #mailbox: Mailbox<RecordState>;
  #packer = new Packer();
  #contents: ChunkMessage['value'] = { records: [], indexes: [], attempts: [], sources: [] };
  #valueUse: ValueUse = 'used';
  unanswered = 0;

  constructor(run: Run, mailbox: Mailbox<RecordState>) {
    this.#run = run;
    this.#mailbox = mailbox;
  }

  get size(): number {
    return this.#items.length;
  }

  /** A record that cannot travel fails here instead. */
  add(item: RecordState): void {
    try {
      this.#contents.records.push(this.#packer.copy(item.record, { shared: true }));
    } catch (error) {
      if (!(error instanceof Unsendable)) throw error;
      const problem = `Record ${item.index} cannot be sent to a worker: ${error.at('record')}.`;
      return this.#mailbox.failed(item, new PermanentError(`${problem} Make records() give plain data.`));
    }
    this.#contents.indexes.push(item.index);
    this.#contents.attempts.push(item.attempt);
    this.#contents.sources.push(item.source);
    this.#items.push(item);
    this.unanswered++;
  }

  /** Hands the copies over, and keeps none. */
  seal(): ChunkMessage {
    this.#valueUse = this.#mailbox.valueUse ?? valueUseOf(this.#run);
    const message = this.#packer.seal({ ...this.#contents, valueUse: this.#valueUse });
    this.#packer = new Packer();
    this.#contents = { records: [], indexes: [], attempts: [], sources: [] };
    return message;
  }

  receive(reply: ChunkReply): void {
    if (reply.fatal) this.#run.fail(unpack(reply.fatal));
    for (const [offset, kind, payload, changes] of unpack(reply.outcomes)) {
      const item = this.#items[offset];
      if (!item) continue;
      this.#items[offset] = undefined;
      this.unanswered--;
      const trusted = !reply.fatal && (!changes || this.#applyChanges(item, changes));
      // A queue worker of the first release fails a record for its value even if nothing uses that.
      const done = kind === 'failed' && this.#valueUse !== 'used' && isUndeliverable(payload, 'result');
      if (trusted && done) this.#mailbox.succeeded(item, undefined);
      else this.#mailbox[trusted ? kind : 'returned'](item, payload);
    }
    if (reply.rejection) this.#run.fail(unpack(reply.rejection));
  }

  /** Removes and gives the unanswered attempts from this offset on. */
  withdraw(from = 0): RecordState[] {
    const items = this.#items.slice(from).filter((item) => item !== undefined);
    this.#items.fill(undefined, from);
    this.unanswered -= items.length;
    return items;
  }

  /** The oldest attempt that has no answer yet. */
  oldest(): RecordState | undefined {
    return this.#items.find((item) => item !== undefined);
  }

  #applyChanges(item: RecordState, changes: Parameters<typeof applyChanges>[1]): boolean {
    let cause: unknown;
    try {
      if (applyChanges(item.record, changes)) return true;
    } catch (error) {
      cause = error;
    }
    const message =
      `What process() changed in ${this.#run.describe(item)} cannot be brought back from the worker: that part is ` +
      'frozen, or shared with a record that changed it too. Return the change and apply it in collect().';
    this.#run.fail(new ProcessorError('ERR_WORKER_STATE', message, { cause }));
    return false;
  }
}

function valueUseOf(run: Run): ValueUse {
  const { processor, sink, planner, events } = run;
  const collects = run.defines('collect') && processor.collect && mayReadArgument(processor.collect, 0);
  if (collects || sink || planner) return 'used';
  return events.wants('afterProcess') ? 'observed' : 'unread';
}
