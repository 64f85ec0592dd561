import type { Destination, RowChange } from '../contracts/destination.js';
import type { Processor, Records } from '../contracts/processor.js';
import type { Awaitable } from '../support/awaitable.js';
import type { Transform } from './transform.js';

/** A function is called when its turn comes, and again for each run. */
export type PipelineSource<R> = Records<R> | (() => Awaitable<Records<R>>);

export interface PipelineOptions {
  /** For the parallel transforms at the head of the pipeline. */
  readonly retry?: Processor['retry'];
  /** Names a source row in logs, failures and checkpoints. */
  recordId?(row: never): unknown;
}

/** The `result` of a pipeline's run: how many rows it read, wrote and rejected, and where they went. */
export interface PipelineResult {
  /** Rows from the sources. */
  readonly read: number;
  /** Rows that destinations took, all together. In a dry run, those that they would have been given. */
  readonly written: number;
  /** Rows that failed in a source, a transform or a destination. */
  readonly rejected: number;
  readonly destinations: readonly {
    readonly name: string;
    readonly written: number;
    readonly sample?: unknown[];
    /** In the dry run of an `update`, the old and new values of its first few rows. */
    readonly changes?: readonly RowChange[];
  }[];
  /** The files that the run made. */
  readonly files: readonly string[];
}

/** What the rejects destination gets for each row that failed. */
export interface Reject {
  readonly source: string | null;
  readonly line: number | null;
  readonly index: number;
  readonly stage: string;
  readonly error: string;
  /** As the source gave it. */
  readonly record: unknown;
}

/** How errors name a part of a pipeline, as in `transform 2 (jobs/users.ts:12)`. */
interface Labelled {
  readonly label: string;
}

export interface TransformStep extends Labelled {
  readonly transform: Transform<unknown, unknown>;
  readonly parallel: boolean;
  /** It is a function, or says itself that it is parallel, and so is taken to keep no state but its cache. */
  readonly isFunction: boolean;
}

export interface DestinationStep extends Labelled {
  readonly name: string;
  readonly destination: Destination<unknown>;
  readonly batchSize: number;
  readonly shape: ((row: unknown) => unknown) | undefined;
}

export interface Screen extends Labelled {
  check(result: PipelineResult): unknown;
}

/** A pipeline as it was declared: plain data, from which each run starts afresh. */
export interface PipelinePlan {
  readonly name: string;
  /** Where it was declared. */
  readonly file: string | undefined;
  readonly options: PipelineOptions;
  readonly preProcesses: readonly (() => unknown)[];
  readonly sources: readonly PipelineSource<unknown>[];
  readonly transforms: readonly TransformStep[];
  readonly destinations: readonly DestinationStep[];
  readonly rejects: DestinationStep | undefined;
  readonly screens: readonly Screen[];
  readonly postProcesses: readonly ((result: PipelineResult) => unknown)[];
}

/** The parallel transforms at the head, which are the pipeline's `process`, and the rest, which follow in order. */
export function splitTransforms({ transforms }: PipelinePlan): { leading: TransformStep[]; ordered: TransformStep[] } {
  const firstOrdered = transforms.findIndex(({ parallel }) => !parallel);
  const cut = firstOrdered === -1 ? transforms.length : firstOrdered;
  return { leading: transforms.slice(0, cut), ordered: transforms.slice(cut) };
}
