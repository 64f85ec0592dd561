import { isStorable, plainPartOf } from '../codec/stored-value.js';
import { defines } from '../contracts/job.js';
import { chunkOf, FAILED, RecordState, SUCCEEDED } from '../engine/record-state.js';
import { countSuccess, type Run } from '../engine/run.js';
import { errorFromJson, errorToJson } from '../support/error-to-json.js';
import { identityOf } from '../support/identity.js';
import type { SettledAhead } from './checkpoint.js';
import type { SourcePosition } from './source-position.js';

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
    return this.#waiting.size > 0 && !this.#run.control.stopping;
  }

  /** The keys of those that have yet to come. */
  get keys(): string[] {
    return [...this.#waiting.keys()].filter((place) => typeof place === 'string');
  }

  add(settled: readonly SettledAhead[]): void {
    for (const each of settled) this.#waiting.set(each.place, each);
  }

  /** How a resume would know this record again, whatever `process` has written to it. */
  identify(item: RecordState): { place: string | number; digest: string | undefined } {
    const place = placeOf(item);
    return { place, digest: typeof place === 'number' ? this.#sourcePosition.digestOfId(item) : undefined };
  }

  settle(item: RecordState): boolean {
    const settled = this.#waiting.get(placeOf(item)) ?? this.#waiting.get(item.index);
    if (!settled) return false;
    const { place, digests } = settled;
    const position = this.#sourcePosition;
    if (
      digests &&
      !digests.includes(position.digests(item)[0] as string) &&
      !digests.includes(position.digestOfId(item))
    ) {
      this.#refuse(`its record ${place} is not the one that was done`);
      return true;
    }
    if ('error' in settled.outcome) item.chunk.batch.failed?.(item.offset);
    this.#apply(item, settled);
    return this.#waiting.delete(place);
  }

  /** That happens when `process` takes a row out of its query. */
  takeVanished(start: number): RecordState[] {
    const rest = [...this.#waiting.values()];
    const unkeyed = rest.find(({ digests }) => digests);
    if (unkeyed) this.#refuse(`it ends before record ${unkeyed.place}, which was done`);
    if (this.#run.control.stopping) return [];
    this.#waiting.clear();
    const { cursor } = this.#sourcePosition.place();
    const chunk = chunkOf({ records: rest.map(({ record }) => record), cursorAfter: () => cursor }, start);
    return rest.map((settled, offset) => this.#apply(new RecordState(chunk, offset), settled));
  }

  #apply(item: RecordState, settled: SettledAhead): RecordState {
    const { outcome, attempts } = settled;
    this.#applied.set(item, settled);
    item.attempt = attempts;
    item.state = 'value' in outcome ? SUCCEEDED : FAILED;
    item.outcome = 'value' in outcome ? outcome.value : errorFromJson(outcome.error);
    if ('value' in outcome) countSuccess(this.#run);
    else this.#run.counters.addFailure({ index: item.index, record: item.record, error: item.outcome });
    return item;
  }

  /** What to store, given the records that are not committed. One that cannot be stored runs again. */
  toStore(uncommitted: readonly RecordState[]): SettledAhead[] {
    const keepsValues = defines(this.#run.processor, 'collect');
    const settled = uncommitted.filter(({ state }) => state === SUCCEEDED || state === FAILED);
    for (const item of this.#applied.keys()) if (item.index < this.#sourcePosition.position) this.#applied.delete(item);
    const settledAhead = settled
      .filter((item) => !this.#applied.has(item))
      .map((item) => ({ item, place: placeOf(item) }))
      .map(({ item, place }) => ({
        place,
        record: typeof place === 'string' ? plainPartOf(item.original) : undefined,
        digests: typeof place === 'string' ? undefined : this.#sourcePosition.digests(item),
        attempts: item.attempt,
        outcome:
          item.state === FAILED
            ? { error: errorToJson(item.outcome) }
            : { value: keepsValues ? item.outcome : undefined },
      }));
    return [...this.#waiting.values(), ...this.#applied.values(), ...settledAhead.filter(isStorable)];
  }

  #refuse(how: string): void {
    this.#run.control.fail(this.#sourcePosition.refuse(`the source has changed (${how})`));
  }
}

function placeOf({ chunk: { batch }, offset, index }: RecordState): string | number {
  const key = batch.keyOf?.(offset);
  return key === undefined ? index : identityOf(key);
}
