import { undecorate } from '../contracts/decoration.js';
import { driverOf } from '../contracts/job-driver.js';
import { nameOf, originOf, type PartAddress } from '../contracts/job.js';
import { ORIGIN, setMark } from '../contracts/marks.js';
import type { Processor } from '../contracts/processor.js';
import { preview, usageError } from '../support/errors.js';

/** The part of a job from `loadJob` has an origin too, so it gets real threads and can send parts of its own. */
export async function makePart(job: Processor, address: PartAddress): Promise<Processor> {
  const { path, input } = address;
  if (path.length === 0 && input === undefined) return job;
  const { innermost } = undecorate(job);
  const part = await driverOf(job)?.makePart?.(path, input);
  if (!part) {
    const fix = 'Give every worker the same version of the job file.';
    throw usageError(`The job ${nameOf(job)} has no part ${preview(path.join(' > '))} that takes this input. ${fix}`);
  }
  const origin = originOf(innermost);
  const made = undecorate(part).innermost;
  if (origin && made !== innermost && Object.isExtensible(made)) setMark(made, ORIGIN, { ...origin, part: address });
  return part;
}
