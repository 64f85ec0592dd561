import type { Records } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import type { CommitSink } from './commit-sink.js';
import type { Committer } from './committer.js';
import type { Feed } from './feeds.js';
import type { RecordState } from './record-state.js';

/** All that the engine knows of a journal, in the order in which it is called. */
export interface Durability {
  /** Empty if nothing is stored. */
  readonly stored: Pick<Report, 'runId' | 'resumedAt'> & { readonly obstacle?: string };
  /** With `once`, the report of the run that has completed before. Nothing more is called, here or of the processor. */
  readonly earlierReport?: Report;
  /** Before `start`. */
  begin(): Promise<void>;
  /** After `start`. */
  restore(sink: CommitSink): Promise<void>;
  /** Where the run stood in its source when it stopped. */
  resumePoint(): { position: number; cursor?: unknown; total?: number | undefined; exhausted?: boolean };
  /** What to read instead of the processor's records, if anything. */
  substituteRecords(): Records<unknown> | undefined;
  /** Refuses a source that has changed. Gives how many of the records that are done an array no longer has. */
  checkSource(records: Records<unknown>): Promise<number>;
  /** Reads past the records that are done, where no cursor does. */
  seek(feed: Feed<unknown>): Promise<Feed<unknown>>;
  /** Gives the function that takes the last checkpoint. */
  startCheckpoints(committer: Committer, sink: CommitSink): Promise<() => Promise<void>>;
  /** The records that had settled beyond the checkpoint when the run stopped. */
  readonly settledAhead: {
    readonly any: boolean;
    /** Gives a record that was just read its stored outcome, if it has one. If this gives true, it must not run. */
    settle(item: RecordState): boolean;
    /** Those that the source has not given again, numbered on from `start`. */
    takeVanished(start: number): RecordState[];
  };
  committed(item: RecordState): void;
  /** After `finish`, or in its place. Once a completed status is stored, the run never resumes. */
  end(status: Report['status'] | 'failed', result: unknown): Promise<void>;
  close(): Promise<void>;
}

const nothing = async (): Promise<void> => {};

/** For a run with no journal. */
export const NO_DURABILITY: Durability = {
  ...{ begin: nothing, restore: nothing, end: nothing, close: nothing },
  checkSource: async () => 0,
  stored: {},
  resumePoint: () => ({ position: 0 }),
  substituteRecords: () => undefined,
  seek: async (feed) => feed,
  startCheckpoints: async () => nothing,
  settledAhead: { any: false, settle: () => false, takeVanished: () => [] },
  committed() {},
};
