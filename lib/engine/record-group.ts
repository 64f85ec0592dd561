import type { BatchCall } from '../contracts/batch-call.js';
import type { Attempt } from '../contracts/executor.js';
import type { RecordState } from './record-state.js';

/** Records that make their attempts together: a batch, or what one transaction holds. */
export class RecordGroup implements Attempt {
  readonly members: readonly RecordState[];
  /** The group that it was split from, or else itself. */
  readonly whole: RecordGroup;
  readonly index: number;
  readonly source: string | undefined;
  /** Only a group of one can have a key. */
  readonly key: string | undefined;
  readonly record: BatchCall;
  readonly #describeCall: (group: RecordGroup) => Omit<BatchCall, 'records'>;

  constructor(
    members: readonly RecordState[],
    describeCall: (group: RecordGroup) => Omit<BatchCall, 'records'>,
    whole?: RecordGroup,
  ) {
    const first = members[0] as RecordState;
    this.members = members;
    this.whole = whole ?? this;
    this.index = first.index;
    this.source = first.source;
    this.key = first.key;
    this.#describeCall = describeCall;
    this.record = { records: members.map(({ record }) => record), ...describeCall(this) };
  }

  get size(): number {
    return this.members.length;
  }

  get attempt(): number {
    return (this.members[0] as RecordState).attempt;
  }

  get settled(): boolean {
    return (this.members[0] as RecordState).settled;
  }

  part(members: readonly RecordState[]): RecordGroup {
    return new RecordGroup(members, this.#describeCall, this.whole);
  }

  halves(): RecordGroup[] {
    const middle = Math.ceil(this.size / 2);
    return [this.part(this.members.slice(0, middle)), this.part(this.members.slice(middle))];
  }
}

/** What one attempt is for. */
export type Work = RecordState | RecordGroup;

export function membersOf(work: Work): readonly RecordState[] {
  return work instanceof RecordGroup ? work.members : [work];
}
