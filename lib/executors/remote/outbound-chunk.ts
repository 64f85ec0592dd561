import { FlatReader, FlatWriter } from '../../codec/flat-list.js';
import { Packer, unpack, Unsendable } from '../../codec/packet.js';
import { isUndeliverable } from '../../codec/undeliverable.js';
import type { Attempt, Mailbox, SendingContext, ValueUse } from '../../contracts/executor.js';
import { isLine } from '../../contracts/text-line.js';
import { PermanentError, ProcessorError } from '../../support/errors.js';
import type { ChunkMessage, ChunkReply } from './protocol.js';
import { applyChanges } from './record-changes.js';

/** The caller's side of one chunk: it packs the attempts, and turns replies into outcomes. */
export class OutboundChunk {
  /** By offset. An attempt is cleared once it is answered. */
  readonly #attempts: (Attempt | undefined)[] = [];
  readonly #run: SendingContext;
  readonly #mailbox: Mailbox;
  #packer = new Packer();
  #flat: FlatWriter | undefined;
  #contents: ChunkMessage['value'] = { records: [], indexes: [], attempts: [], sources: [] };
  #valueUse: ValueUse = 'used';
  unanswered = 0;

  /** `flat` is for a thread, which is sure to be of the same version. */
  constructor(run: SendingContext, mailbox: Mailbox, { flat = false } = {}) {
    this.#flat = flat ? new FlatWriter() : undefined;
    this.#run = run;
    this.#mailbox = mailbox;
  }

  get size(): number {
    return this.#attempts.length;
  }

  /** A record that cannot travel fails here instead. */
  add(attempt: Attempt): void {
    const flat = this.#flat;
    const isSentAsLine = isLine(attempt.given) && flat?.addLine(attempt.given);
    try {
      if (!flat) this.#contents.records.push(this.#packer.copy(attempt.record, { shared: true }));
      else if (!isSentAsLine && !flat.add(attempt.record))
        flat.addCopy(this.#packer.copy(attempt.record, { shared: true }));
    } catch (error) {
      if (!(error instanceof Unsendable)) throw error;
      const problem = `Record ${attempt.index} cannot be sent to a worker: ${error.at('record')}.`;
      return this.#mailbox.failed(attempt, new PermanentError(`${problem} Make records() give plain data.`));
    }
    this.#contents.indexes.push(attempt.index);
    this.#contents.attempts.push(attempt.attempt);
    this.#contents.sources.push(flat && attempt.source === this.#attempts.at(-1)?.source ? null : attempt.source);
    this.#attempts.push(attempt);
    this.unanswered++;
  }

  /** Hands the copies over, and keeps none. */
  seal(): ChunkMessage {
    this.#valueUse = this.#run.valueUse();
    const message = this.#packer.seal({ ...this.#contents, flat: this.#flat?.seal(), valueUse: this.#valueUse });
    this.#flat = undefined;
    this.#packer = new Packer();
    this.#contents = { records: [], indexes: [], attempts: [], sources: [] };
    return message;
  }

  receive(reply: ChunkReply): void {
    if (reply.fatal) this.#run.control.fail(unpack(reply.fatal));
    const outcomes = unpack(reply.outcomes);
    if (reply.successes) {
      const values = new FlatReader(reply.successes.values);
      for (const offset of reply.successes.offsets) {
        const value = values.next();
        const attempt = this.#answered(offset);
        if (attempt) this.#mailbox[reply.fatal ? 'returned' : 'succeeded'](attempt, value);
      }
    }
    for (const [offset, kind, payload, changes] of outcomes) {
      const attempt = this.#answered(offset);
      if (!attempt) continue;
      const trusted = !reply.fatal && (!changes || this.#applyChanges(attempt, changes));
      // A queue worker of the first release fails a record for its value even if nothing uses that.
      const done = kind === 'failed' && this.#valueUse !== 'used' && isUndeliverable(payload, 'result');
      if (trusted && done) this.#mailbox.succeeded(attempt, undefined);
      else this.#mailbox[trusted ? kind : 'returned'](attempt, payload);
    }
    if (reply.rejection) this.#run.control.fail(unpack(reply.rejection));
  }

  /** Removes and gives the unanswered attempts from this offset on. */
  withdraw(from = 0): Attempt[] {
    const attempts = this.#attempts.slice(from).filter((attempt) => attempt !== undefined);
    this.#attempts.fill(undefined, from);
    this.unanswered -= attempts.length;
    return attempts;
  }

  #answered(offset: number): Attempt | undefined {
    const attempt = this.#attempts[offset];
    if (attempt) this.unanswered--;
    this.#attempts[offset] = undefined;
    return attempt;
  }

  #applyChanges(attempt: Attempt, changes: Parameters<typeof applyChanges>[1]): boolean {
    let cause: unknown;
    try {
      if (applyChanges(attempt.record, changes)) return true;
    } catch (error) {
      cause = error;
    }
    const message =
      `What process() changed in ${this.#run.describe(attempt)} cannot be brought back from the worker: that part is ` +
      'frozen, or shared with a record that changed it too. Return the change and apply it in collect().';
    this.#run.control.fail(new ProcessorError('ERR_WORKER_STATE', message, { cause }));
    return false;
  }
}
