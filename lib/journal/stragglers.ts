import type { Run } from '../engine/run.js';
import { FAILED, SUCCEEDED, type Slot } from '../engine/slot.js';
import { errorToJson } from '../support/error-to-json.js';
import { identityOf } from '../support/identity.js';
import type { Bookmark } from './bookmark.js';
import type { Straggler } from './checkpoint.js';
import { errorFromJson } from './failure-log.js';
import { encodeValue } from '../codec/stored-value.js';

/** Records that settled beyond the checkpoint before a graceful stop, on their way back into the run. */
export class Stragglers {
  readonly #run: Run;
  readonly #bookmark: Bookmark;
  readonly #waiting: Map<string | number, Straggler>;
  /** Those that are back in the run. Each is stored again until it is committed. */
  readonly #applied = new Map<Slot, Straggler>();

  constructor(run: Run, bookmark: Bookmark, saved: readonly Straggler[]) {
    this.#bookmark = bookmark;
    this.#run = run;
    this.#waiting = new Map(saved.map((straggler) => [straggler.place, straggler]));
  }

  get any(): boolean {
    return this.#waiting.size > 0 && !this.#run.stopping;
  }

  /** Gives a record that was just read its stored outcome, if it has one. If this gives true, the record must not run. */
  settle(slot: Slot): boolean {
    const place = placeOf(slot);
    const straggler = this.#waiting.get(place);
    if (!straggler) return false;
    if (straggler.digests?.includes(this.#bookmark.digests(slot)[0] as string) === false) {
      this.#refuse(`its record ${place} is not the one that was done`);
      return true;
    }
    this.apply(slot, straggler);
    return this.#waiting.delete(place);
  }

  /** Those that the source did not give again, as happens when `process` takes a row out of its query. */
  takeRest(): Straggler[] {
    const rest = [...this.#waiting.values()];
    const unkeyed = rest.find(({ digests }) => digests);
    if (unkeyed) this.#refuse(`it ends before record ${unkeyed.place}, which was done`);
    if (this.#run.stopping) return [];
    this.#waiting.clear();
    return rest;
  }

  apply(slot: Slot, straggler: Straggler): void {
    const { outcome, attempts } = straggler;
    this.#applied.set(slot, straggler);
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
    for (const slot of this.#applied.keys()) if (slot.index < this.#bookmark.position) this.#applied.delete(slot);
    const stragglers = settled
      .filter((slot) => !this.#applied.has(slot))
      .map((slot) => ({
        place: placeOf(slot),
        record: slot.chunk.batch.keyOf ? slot.original : undefined,
        digests: slot.chunk.batch.keyOf ? undefined : this.#bookmark.digests(slot),
        attempts: slot.attempt,
        outcome:
          slot.state === FAILED
            ? { error: errorToJson(slot.outcome) }
            : { value: keepsValues ? slot.outcome : undefined },
      }));
    return [...this.#waiting.values(), ...this.#applied.values(), ...stragglers.filter(isStorable)];
  }

  #refuse(how: string): void {
    this.#run.fail(this.#bookmark.refuse(`the source has changed (${how})`));
  }
}

function placeOf({ chunk: { batch }, offset, index }: Slot): string | number {
  return batch.keyOf ? identityOf(batch.keyOf(offset)) : index;
}

function isStorable(straggler: Straggler): boolean {
  try {
    return encodeValue(straggler).length > 0;
  } catch {
    return false;
  }
}
