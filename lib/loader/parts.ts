import { undecorate } from '../decorators/decorator.js';
import { nameOf } from '../decorators/name.js';
import { preview, usageError } from '../support/errors.js';
import type { JobOrigin } from './load-job.js';
import type { Processor } from '../contracts/processor.js';
import type { Awaitable } from '../support/awaitable.js';
import { markOf, ORIGIN, setMark } from '../contracts/marks.js';

/** On a job that has parts: a `PartMaker`. */
export const PART: unique symbol = Symbol.for('processor-thread.part');

/** On a job that declares its own journal or observers: a `RunEnvironment`, which a worker puts before its own. */
export const OWN_ENVIRONMENT: unique symbol = Symbol.for('processor-thread.ownSite');

/** Makes the processor for a part from plain data alone, in any thread or process that has the job. */
export type PartMaker = (path: readonly string[], input: unknown) => Awaitable<Processor | undefined>;

export interface PartAddress {
  /** Empty for the whole job. */
  readonly path: readonly string[];
  /** Plain data. */
  readonly input?: unknown;
}

/** The part of a job from `loadJob` has an origin too, so it gets real threads and can send parts of its own. */
export async function makePart(job: Processor, address: PartAddress): Promise<Processor> {
  const { path, input } = address;
  if (path.length === 0 && input === undefined) return job;
  const { innermost } = undecorate(job);
  const part = await markOf<PartMaker>(innermost, PART)?.call(innermost, path, input);
  if (!part) {
    const fix = 'Give every worker the same version of the job file.';
    throw usageError(`The job ${nameOf(job)} has no part ${preview(path.join(' > '))} that takes this input. ${fix}`);
  }
  const origin = markOf<JobOrigin>(innermost, ORIGIN);
  const made = undecorate(part).innermost;
  if (origin && made !== innermost && Object.isExtensible(made)) setMark(made, ORIGIN, { ...origin, part: address });
  return part;
}

/** Whether a job can send orders. */
export function hasParts(job: Processor): boolean {
  return markOf(undecorate(job).innermost, PART) !== undefined;
}
