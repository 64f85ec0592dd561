import { markOf, setMark } from '../contracts/marks.js';
import type { Awaitable } from '../support/awaitable.js';

/** What a transform is given beside the row. */
export interface TransformContext {
  /** The place in the source, from 0, of the row that this one was made from. */
  readonly index: number;
  /** The file, table or URL that it came from. */
  readonly source: string | undefined;
  /** This transform's own, for the whole run. A parallel transform has one in each thread. */
  readonly cache: Map<unknown, unknown>;
  readonly signal: AbortSignal;
}

type Many<Out> = Generator<Out, unknown> | AsyncGenerator<Out, unknown>;

/** A row, `null` to drop it, or a generator of any number of rows. */
export type Transformed<Out> = Awaitable<Out | null> | Many<Out>;

/** The rows that a transform gives, from what its function returns. */
export type RowOf<Returned> =
  Awaited<Returned> extends infer Value ? (Value extends Many<infer Out> ? Out : NonNullable<Value>) : never;

export interface TransformOptions {
  /** Names the stage in errors. */
  readonly name?: string | undefined;
  /**
   * It keeps no state between rows. Those at the head of a pipeline then run as the run mode says, on threads too,
   * with the pipeline's `retry` and the run's `timeout`. All others run on the caller's thread, in source order.
   */
  readonly parallel?: boolean | undefined;
}

/** A transform as an object, for one that needs hooks or keeps state. */
export interface Transform<In, Out> extends TransformOptions {
  process(row: In, context: TransformContext): Transformed<Out>;
  /** Runs before the first row, on each thread where `process` runs. */
  setup?(): unknown;
  teardown?(): unknown;
  /**
   * Runs after the last row. The rows that it gives flow on downstream. Transforms close in the order in which they
   * were declared.
   */
  close?(): Awaitable<Iterable<Out> | AsyncIterable<Out> | null | undefined | void>;
  /** Its state as plain data, stored with each checkpoint. Unless it is parallel, a resume needs this or `changes`. */
  snapshot?(): unknown;
  /** For large state: what is new since the last call, or `undefined` if nothing is. Called once before any row. */
  changes?(): unknown;
  /** Runs after `setup` when a run resumes: with each of the `changes` in order, or else once with the snapshot. */
  restore?(state: unknown): unknown;
}

const IN_PLACE = Symbol.for('processor-thread.inPlace');

/** @internal */
export type RowChanger = (row: unknown) => Transformed<unknown>;

/** @internal Says that `process` gives rows that nothing else holds. `inPlace` does the same, and may use the given one. */
export function withInPlace(process: RowChanger, inPlace: RowChanger): RowChanger {
  setMark(process, IN_PLACE, inPlace);
  return process;
}

/** @internal */
export function inPlaceOf({ process }: Transform<unknown, unknown>): RowChanger | undefined {
  return markOf(process, IN_PLACE);
}
