import type { Run } from '../engine/run.js';
import { FAILED, SUCCEEDED, type RecordState } from '../engine/record-state.js';
import { errorToJson } from '../support/error-to-json.js';
import { identityOf } from '../support/identity.js';
import type { SourcePosition } from './source-position.js';
import type { SettledAhead } from './checkpoint.js';
import { errorFromJson } from './failure-log.js';
import { encodeValue } from '../codec/stored-value.js';

/** Records that settled beyond the checkpoint before a graceful stop, on their way back into the run. */
export class SettledAheadSet {
  readonly #run: Run;
  readonly #sourcePosition: SourcePosition;
  readonly #waiting: Map<string | number, SettledAhead>;
  /** Those that are back in the run. Each is stored again until it is committed. */
  readonly #applied = new Map<RecordState, SettledAhead>();

  constructor(run: Run, sourcePosition: SourcePosition, saved: readonly SettledAhead[]) {
    this.#sourcePosition = sourcePosition;
    this.#run = run;
    this.#waiting = new Map(saved.map((settled) => [settled.place, settled]));
  }

  get any(): boolean {
    return this.#waiting.size > 0 && !this.#run.stopping;
  }

  /** Gives a record that was just read its stored outcome, if it has one. If this gives true, the record must not run. */
  settle(item: RecordState): boolean {
    const place = placeOf(item);
    const settled = this.#waiting.get(place);
    if (!settled) return false;
    if (settled.digests?.includes(this.#sourcePosition.digests(item)[0] as string) === false) {
      this.#refuse(`its record ${place} is not the one that was done`);
      return true;
    }
    this.apply(item, settled);
    return this.#waiting.delete(place);
  }

  /** Those that the source did not give again, as happens when `process` takes a row out of its query. */
  takeRest(): SettledAhead[] {
    const rest = [...this.#waiting.values()];
    const unkeyed = rest.find(({ digests }) => digests);
    if (unkeyed) this.#refuse(`it ends before record ${unkeyed.place}, which was done`);
    if (this.#run.stopping) return [];
    this.#waiting.clear();
    return rest;
  }

  apply(item: RecordState, settled: SettledAhead): void {
    const { outcome, attempts } = settled;
    this.#applied.set(item, settled);
    item.attempt = attempts;
    item.state = 'value' in outcome ? SUCCEEDED : FAILED;
    item.outcome = 'value' in outcome ? outcome.value : errorFromJson(outcome.error);
    if ('value' in outcome) this.#run.countSuccess();
    else this.#run.counters.addFailure({ index: item.index, record: item.record, error: item.outcome });
  }

  /** What to store, given the records that are not committed. One that cannot be stored runs again. */
  toStore(uncommitted: readonly RecordState[]): SettledAhead[] {
    const keepsValues = this.#run.defines('collect');
    const settled = uncommitted.filter(({ state }) => state === SUCCEEDED || state === FAILED);
    for (const item of this.#applied.keys()) if (item.index < this.#sourcePosition.position) this.#applied.delete(item);
    const settledAhead = settled
      .filter((item) => !this.#applied.has(item))
      .map((item) => ({
        place: placeOf(item),
        record: item.chunk.batch.keyOf ? item.original : undefined,
        digests: item.chunk.batch.keyOf ? undefined : this.#sourcePosition.digests(item),
        attempts: item.attempt,
        outcome:
          item.state === FAILED
            ? { error: errorToJson(item.outcome) }
            : { value: keepsValues ? item.outcome : undefined },
      }));
    return [...this.#waiting.values(), ...this.#applied.values(), ...settledAhead.filter(isStorable)];
  }

  #refuse(how: string): void {
    this.#run.fail(this.#sourcePosition.refuse(`the source has changed (${how})`));
  }
}

function placeOf({ chunk: { batch }, offset, index }: RecordState): string | number {
  return batch.keyOf ? identityOf(batch.keyOf(offset)) : index;
}

function isStorable(settled: SettledAhead): boolean {
  try {
    return encodeValue(settled).length > 0;
  } catch {
    return false;
  }
}
