import { PermanentError, ProcessorError } from '../../support/errors.js';
import type { Run } from '../../engine/run.js';
import type { Slot } from '../../engine/slot.js';
import { mayReadArgument } from '../../support/parameters.js';
import { isUndeliverable } from '../../codec/undeliverable.js';
import type { Mailbox, ValueUse } from '../../contracts/executor.js';
import { Packer, unpack, Unsendable } from '../../codec/packet.js';
import type { Reply, Shipment } from './protocol.js';
import { applyChanges } from './record-changes.js';

/** The caller's side of one chunk: it packs the attempts, and turns replies into outcomes. */
export class Parcel {
  /** By offset. An attempt is cleared once it is answered. */
  readonly #slots: (Slot | undefined)[] = [];
  readonly #run: Run;
  readonly #mailbox: Mailbox<Slot>;
  #packer = new Packer();
  #contents: Shipment['value'] = { records: [], indexes: [], attempts: [], sources: [] };
  #valueUse: ValueUse = 'used';
  unanswered = 0;

  constructor(run: Run, mailbox: Mailbox<Slot>) {
    this.#run = run;
    this.#mailbox = mailbox;
  }

  get size(): number {
    return this.#slots.length;
  }

  /** A record that cannot travel fails here instead. */
  add(slot: Slot): void {
    try {
      this.#contents.records.push(this.#packer.copy(slot.record, { shared: true }));
    } catch (error) {
      if (!(error instanceof Unsendable)) throw error;
      const problem = `Record ${slot.index} cannot be sent to a worker: ${error.at('record')}.`;
      return this.#mailbox.failed(slot, new PermanentError(`${problem} Make records() give plain data.`));
    }
    this.#contents.indexes.push(slot.index);
    this.#contents.attempts.push(slot.attempt);
    this.#contents.sources.push(slot.source);
    this.#slots.push(slot);
    this.unanswered++;
  }

  /** Hands the copies over, and keeps none. */
  seal(): Shipment {
    this.#valueUse = this.#mailbox.valueUse ?? valueUseOf(this.#run);
    const shipment = this.#packer.seal({ ...this.#contents, valueUse: this.#valueUse });
    this.#packer = new Packer();
    this.#contents = { records: [], indexes: [], attempts: [], sources: [] };
    return shipment;
  }

  receive(reply: Reply): void {
    if (reply.fatal) this.#run.fail(unpack(reply.fatal));
    for (const [offset, kind, payload, changes] of unpack(reply.outcomes)) {
      const slot = this.#slots[offset];
      if (!slot) continue;
      this.#slots[offset] = undefined;
      this.unanswered--;
      const trusted = !reply.fatal && (!changes || this.#applyChanges(slot, changes));
      // A queue worker of the first release fails a record for its value even if nothing uses that.
      const done = kind === 'failed' && this.#valueUse !== 'used' && isUndeliverable(payload, 'result');
      if (trusted && done) this.#mailbox.succeeded(slot, undefined);
      else this.#mailbox[trusted ? kind : 'returned'](slot, payload);
    }
    if (reply.rejection) this.#run.fail(unpack(reply.rejection));
  }

  /** Removes and gives the unanswered attempts from this offset on. */
  withdraw(from = 0): Slot[] {
    const slots = this.#slots.slice(from).filter((slot) => slot !== undefined);
    this.#slots.fill(undefined, from);
    this.unanswered -= slots.length;
    return slots;
  }

  /** The oldest attempt that has no answer yet. */
  oldest(): Slot | undefined {
    return this.#slots.find((slot) => slot !== undefined);
  }

  #applyChanges(slot: Slot, changes: Parameters<typeof applyChanges>[1]): boolean {
    let cause: unknown;
    try {
      if (applyChanges(slot.record, changes)) return true;
    } catch (error) {
      cause = error;
    }
    const message =
      `What process() changed in ${this.#run.describe(slot)} cannot be brought back from the worker: that part is ` +
      'frozen, or shared with a record that changed it too. Return the change and apply it in collect().';
    this.#run.fail(new ProcessorError('ERR_WORKER_STATE', message, { cause }));
    return false;
  }
}

function valueUseOf(run: Run): ValueUse {
  const { processor, overseer, escort, events } = run;
  const collects = run.defines('collect') && processor.collect && mayReadArgument(processor.collect, 0);
  if (collects || overseer || escort) return 'used';
  return events.wants('afterProcess') ? 'observed' : 'unread';
}
