import type { Awaitable } from '../support/awaitable.js';
import type { Observer } from './events.js';
import { DRIVER, markOf, setMark } from './marks.js';
import type { Processor } from './processor.js';
import type { UserFunction } from './user-functions.js';

/**
 * What the runtime needs to know of a job that is declared from the user's functions, and is no class of theirs. A
 * worker makes such a job again from its file, and copies no fields into it.
 */
export interface JobDriver {
  /** Its records run one by one on the caller's thread in every mode. The mode is for its child runs. */
  readonly inOrder?: boolean;
  /** The file that declared it, and the values that make it the job that it is. */
  readonly file?: string | undefined;
  readonly fields?: object;
  /** A queue's worker uses these in place of its own. */
  readonly journal?: string | undefined;
  readonly observers?: readonly Observer[] | undefined;
  /** Takes the params of a file that exports no function to take them. Gives the names that it has no use for. */
  takeParams?(params: Readonly<Record<string, unknown>>, isValidated: boolean): readonly string[];
  /** It leaves out by itself what an earlier run has done, so a repeat needs no warning. */
  readonly isRepeatable?: boolean;
  /** The user's code gets only copies of its records. */
  readonly leavesRecordsAlone?: boolean;
  userFunctions?(): UserFunction[];
  /** Makes the processor for a part from plain data alone, in any thread or process that has the job. */
  makePart?(path: readonly string[], input: unknown): Awaitable<Processor | undefined>;
}

export function driverOf(job: object): JobDriver | undefined {
  return markOf(job, DRIVER);
}

/** A subclass adds to the driver of its parent class. */
export function setDriver(job: object, driver: JobDriver): void {
  setMark(job, DRIVER, { ...driverOf(job), ...driver });
}
