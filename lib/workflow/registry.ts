import { resolve } from 'node:path';
import { isProcessor, nameOf } from '../contracts/job.js';
import type { Processor } from '../contracts/processor.js';
import type { Awaitable } from '../support/awaitable.js';
import { aFunction, aString, checkOptions, checkValue, either, rule } from '../support/check-options.js';
import { usageError } from '../support/errors.js';
import { jobRules } from './options.js';
import type { Context, JobOptions } from './plan.js';

export type RegisteredJob = Processor | ((context: Context) => Awaitable<Processor>);

export interface Registration {
  readonly name: string;
  readonly job: RegisteredJob;
  readonly options: JobOptions;
}

export const aJob = either(rule('a processor, a pipeline or a workflow', isProcessor), aFunction);

/**
 * Named jobs, for a workflow to run by name. An unknown name, a duplicate name, two makers of one file and a cycle are
 * errors when they are declared.
 */
export function registry(): Registry {
  return new Registry();
}

/** Holds jobs by name, and knows which files each needs and makes. `registry()` gives an empty one. */
export class Registry {
  readonly #jobs = new Map<string, Registration>();
  /** By the absolute path of the file. */
  readonly #makers = new Map<string, Registration>();

  add(job: Processor, options?: JobOptions): this;
  add(name: string, job: RegisteredJob, options?: JobOptions): this;
  add(...given: unknown[]): this {
    const [name, job, options = {}] = withName(given) as [string, RegisteredJob, JobOptions?];
    checkValue('The name of a job', name, aString);
    checkValue(`The job "${name}"`, job, aJob);
    checkOptions(`the job "${name}"`, options, jobRules);
    if (this.#jobs.has(name))
      throw usageError(`A job named "${name}" is registered already. Give this one another name.`);
    for (const file of options.makes ?? []) {
      const other = this.#makers.get(resolve(file));
      if (other) throw usageError(`The jobs "${other.name}" and "${name}" both make ${file}. Only one may.`);
    }
    const registration = { name, job, options };
    this.#jobs.set(name, registration);
    for (const file of options.makes ?? []) this.#makers.set(resolve(file), registration);
    return this;
  }

  /** @internal The jobs that make what this one needs, each after its own, and then the job itself. */
  inOrder(name: string): Registration[] {
    const wanted = this.#jobs.get(name);
    const known = [...this.#jobs.keys()].join(', ') || 'none';
    if (!wanted) throw usageError(`There is no job named "${name}". The jobs are: ${known}.`);
    const ordered = new Set<Registration>();
    const visit = (job: Registration, waiting: readonly Registration[]): void => {
      if (waiting.includes(job)) {
        const cycle = [...waiting.slice(waiting.indexOf(job)), job].map(({ name }) => name).join(' → ');
        throw usageError(`These jobs each need a file that the next one makes, so none can be first: ${cycle}.`);
      }
      for (const file of job.options.needs ?? []) {
        const maker = this.#makers.get(resolve(file));
        if (maker && !ordered.has(maker)) visit(maker, [...waiting, job]);
      }
      ordered.add(job);
    };
    visit(wanted, []);
    return [...ordered];
  }
}

/** Arguments that begin with a job go by the job's own name. */
export function withName(given: readonly unknown[]): readonly unknown[] {
  return isProcessor(given[0]) ? [nameOf(given[0]), ...given] : given;
}
