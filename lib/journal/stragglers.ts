import type { Run } from '../runtime/run.js';
import { FAILED, SUCCEEDED, type Slot } from '../runtime/slot.js';
import { errorToJson } from '../support/error-to-json.js';
import { identityOf } from '../support/identity.js';
import type { Straggler } from './checkpoint.js';
import { errorFromJson } from './failure-log.js';
import { encodeValue } from './stored-value.js';

/** Records that settled beyond the checkpoint before a graceful stop, on their way back into the run. */
export class Stragglers {
  readonly #run: Run;
  readonly #waiting: Map<string | number, Straggler>;

  constructor(run: Run, saved: readonly Straggler[]) {
    this.#run = run;
    this.#waiting = new Map(saved.map((straggler) => [straggler.place, straggler]));
  }

  get any(): boolean {
    return this.#waiting.size > 0;
  }

  /** Gives a record that was just read its stored outcome, if it has one. */
  settle(slot: Slot): boolean {
    const place = placeOf(slot);
    const straggler = this.#waiting.get(place);
    if (straggler) this.apply(slot, straggler);
    return this.#waiting.delete(place);
  }

  /** Those that the source did not give again, as happens when `process` takes a row out of its query. */
  takeRest(): Straggler[] {
    const rest = [...this.#waiting.values()];
    this.#waiting.clear();
    return rest;
  }

  apply(slot: Slot, { outcome, attempts }: Straggler): void {
    slot.attempt = attempts;
    slot.state = 'value' in outcome ? SUCCEEDED : FAILED;
    slot.outcome = 'value' in outcome ? outcome.value : errorFromJson(outcome.error);
    if ('value' in outcome) this.#run.countSuccess();
    else this.#run.tally.addFailure({ index: slot.index, record: slot.record, error: slot.outcome });
  }

  /** What to store, given the slots that are not committed. One that cannot be stored runs again. */
  toStore(uncommitted: readonly Slot[]): Straggler[] {
    const keepsValues = this.#run.defines('collect');
    const settled = uncommitted.filter(({ state }) => state === SUCCEEDED || state === FAILED);
    const stragglers = settled.map((slot) => ({
      place: placeOf(slot),
      // Only a keyed source may fail to give the record again.
      record: slot.chunk.batch.keyed ? slot.original : undefined,
      attempts: slot.attempt,
      outcome:
        slot.state === FAILED
          ? { error: errorToJson(slot.outcome) }
          : { value: keepsValues ? slot.outcome : undefined },
    }));
    return [...this.#waiting.values(), ...stragglers.filter(isStorable)];
  }
}

function placeOf(slot: Slot): string | number {
  return slot.chunk.batch.keyed ? identityOf(slot.cursor) : slot.index;
}

function isStorable(straggler: Straggler): boolean {
  try {
    return encodeValue(straggler).length > 0;
  } catch {
    return false;
  }
}
