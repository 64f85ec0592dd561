import type { Awaitable } from '../support/awaitable.js';
import type { ReconnectContext } from '../support/reconnect.js';
import type { Row } from '../support/rows.js';
import type { ColumnSchema, TableSchema } from './table-schema.js';

/** A row of a batch that the destination would not take, while it kept the others. */
export interface Refusal {
  readonly offset: number;
  readonly error: unknown;
}

/** What an update would do to one row. */
export interface RowChange {
  readonly key: Row;
  /** What the row holds now, in the columns that would be set. */
  readonly before: Row;
  /** What they would be set to. */
  readonly after: Row;
}

/** @internal Takes the place of a destination in a dry run, and writes nothing. */
export interface DryRunDestination<R> extends Pick<Destination<R>, 'open' | 'write' | 'release'> {
  readonly changes: readonly RowChange[] | undefined;
}

/** @internal The transaction of a destination whose rows all commit at the end of the run. */
export interface PendingCommit {
  /** The rows take the place of all that were there. */
  readonly replaces: boolean;
  /** Every row is written: checks what could not be checked before. It may still refuse rows. */
  check(): Promise<void>;
  /** Every destination has closed, and the screens have passed. */
  commit(): Promise<void>;
}

/** What a run tells a destination before the first row. */
export interface OpenContext extends ReconnectContext {
  /** The shape of the source, if it is a table. */
  readonly schema?: TableSchema;
  /** Whether transforms stand between the source and this destination, so that `schema` is only a hint. */
  readonly transformed?: boolean;
  /** @internal The sources' columns in their own order, as far as they are known: a file's are once it is read. */
  readonly sourceColumns?: () => readonly string[];
  /** @internal Nothing depends on rows being visible when `write` resolves, so they may commit by the next `checkpoint`. */
  readonly mayCommitLate?: boolean;
  /** @internal One list for all the destinations that write sheets of one file. Each adds its own as it opens. */
  readonly sheets?: unknown[];
  /** @internal The same object for all destinations of one run. */
  readonly run?: object;
  /** @internal The run has only the rows that failed in another. */
  readonly isRetry?: boolean;
  /** Present when the run has a journal, and so may be killed and resumed. */
  readonly journal?: {
    /** Names this destination in this run, the same after every resume. At most 64 of `[a-z0-9-]`. */
    readonly key: string;
    /** What `checkpoint` returned last, if the run resumes. Whatever was written after that must be undone. */
    readonly state?: unknown;
    /** True if the run died after `close`: nothing more will be written, and only `publish` is left to do. */
    readonly closed?: boolean;
    /** @internal The user has said to go on, whatever differs. */
    readonly resumeAnyway?: boolean | undefined;
    /** @internal The journal's path or URL, if it was given as one. */
    readonly location?: string | undefined;
    /** @internal Whether another key is that of a run in the same journal. */
    knows?(key: string): Promise<boolean>;
  };
}

/** Comes with each batch. */
export interface WriteContext {
  /**
   * Present when the run has a journal. A destination that cannot undo writes calls this just before it commits, and
   * stores the text under the journal's key in the same transaction as the rows. It may be called again with other
   * refusals. A receipt vouches for all earlier batches, so batches whose receipts were taken commit together.
   */
  receipt?(refusals: readonly Refusal[]): string;
  /** @internal The rows were read from a file. */
  readonly isFromFile?: boolean;
  /** @internal Refuses a row that `write` took, during the `check` of a pending commit. */
  refuseLater?(refusal: Refusal): void;
  /** @internal The types of the record that a row came from, if its source knows them. */
  columnsOf?(offset: number): readonly ColumnSchema[] | undefined;
}

/** @internal The file that a destination replaces. */
export interface OutputFile {
  /** The same for every spelling of its name. */
  readonly path: string;
  /** Set if the file has room for other sheets. */
  readonly sheet?: string | undefined;
}

/**
 * Where rows go. Only `write` is needed. The order is `open`, any number of `write` and `checkpoint`, `close`, one more
 * `checkpoint`, `publish`; and `release` on every path once `open` was called. Making one must open nothing.
 */
export interface Destination<R> {
  /** Names the destination in errors and reports, with no secrets. */
  readonly name?: string;
  /** Rows for each `write`. Default 1000. */
  readonly batchSize?: number;
  /** Calls of `write` that may be unfinished at once (default 1). They commit in order, and none after one threw. */
  readonly pendingWrites?: number;
  /** A promise that `write` changes no row, which saves copying them. */
  readonly leavesRowsAlone?: boolean;
  /** @internal `write` takes a `TextLine` in place of a row. */
  readonly takesLines?: boolean;
  /** False for what cannot be taken back or read back, such as stdout: a run into it never resumes. */
  readonly resumable?: boolean;
  /** Which database it writes, with no secrets. Asked before `open`, and a resume in another is refused. */
  place?(context?: ReconnectContext): Awaitable<string | undefined>;
  /** @internal Without one, a dry run opens nothing. */
  forDryRun?(): DryRunDestination<R> | undefined;
  open?(context: OpenContext): Awaitable<void>;
  /** @internal Asked when all destinations are open. Until its commit, the run takes no checkpoint. */
  pendingCommit?(): PendingCommit | undefined;
  /** @internal After a run that did not finish: what stays of its rows, and how to go on. */
  leftBehind?(written: number, resumes: boolean): string | undefined;
  /** The last receipt stored under the journal's key. Asked once, after `open`. */
  lastReceipt?(): Awaitable<string | undefined>;
  /** Returns the rows that it refused, if any. Throwing is fatal to the run. */
  write(rows: R[], context: WriteContext): Awaitable<readonly Refusal[] | unknown>;
  /** Makes all that was written durable, and returns plain data for `open` to go on from. No `write` is pending. */
  checkpoint?(): Awaitable<unknown>;
  /** Every row is written: does whatever may still fail. A file does not take its final name yet. */
  close?(): Awaitable<unknown>;
  /** Every destination has closed: gives files their final names, and returns those. Must be safe to repeat. */
  publish?(): Awaitable<readonly string[] | void>;
  /** Closes handles. With `keep` the run may resume; without, spools and receipts are removed. */
  release?(options: { readonly keep: boolean }): Awaitable<void>;
  /** Removes the spools or receipts under the key of a run that `restart` has abandoned. It comes after `open`. */
  discard?(key: string): Awaitable<void>;
}
