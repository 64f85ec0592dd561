import type { ExecutorContext } from '../../../lib/contracts/executor.js';
import { hideWorkerFields } from '../../../lib/executors/remote/caller-guard.js';
import { ProcessorError } from '../../../lib/support/errors.js';
import type { Address } from '../protocol/address.js';
import type { JobName, WorkerMessage } from '../protocol/messages.js';

/** Every worker that is well has heard of a run by then. */
const WAIT_MS = 2000;

/** The workers that take part in a run. */
export class WorkerRegistry {
  readonly members = new Map<string, { readonly lanes: number; quietMs: number }>();
  /** Why a worker would not take the run, as the last one said. */
  refusal: string | undefined;
  readonly #run: ExecutorContext;
  readonly #address: Address;
  readonly #job: JobName;
  readonly #hidden = new Set<string>();
  #anyJoined = false;
  #emptyMs = 0;

  constructor(run: ExecutorContext, address: Address, job: JobName) {
    this.#run = run;
    this.#address = address;
    this.#job = job;
  }

  /** Records that may be outstanding: one for each lane, and `spare` more for each worker. */
  capacity(spare = 0): number {
    let sum = 0;
    for (const { lanes } of this.members.values()) if (lanes > 0) sum += lanes + spare;
    return sum;
  }

  /** The lanes of the smallest worker. */
  get fewestLanes(): number {
    let fewest = 0;
    for (const { lanes } of this.members.values()) if (lanes > 0) fewest = Math.min(fewest || lanes, lanes);
    return fewest;
  }

  alive({ worker, lanes, fields }: WorkerMessage & { type: 'alive' }): void {
    this.members.set(worker, { lanes, quietMs: 0 });
    this.#anyJoined = true;
    this.#emptyMs = 0;
    const fresh = fields.filter((field) => !this.#hidden.has(field));
    if (fresh.length > 0) hideWorkerFields(this.#run, fresh);
    for (const field of fresh) this.#hidden.add(field);
  }

  /** Time counts only while Redis answers, since no worker can be heard otherwise. */
  age(ms: number): void {
    for (const [worker, member] of this.members) {
      if ((member.quietMs += ms) <= this.#address.lease) continue;
      this.members.delete(worker);
      this.#run.control.warn(
        `The worker ${worker} has been silent for ${this.#address.lease} ms. The records that it held run again, ` +
          'and its teardown() may not have run.',
      );
    }
  }

  /** Says so, once, when the run has had no worker for a while. If all workers have refused it, it fails. */
  checkForWorkers(ms: number): void {
    if (this.members.size > 0 || this.#emptyMs >= WAIT_MS || (this.#emptyMs += ms) < WAIT_MS) return;
    const { name, label } = this.#address;
    const where = `the queue "${name}" at ${label}`;
    if (this.refusal !== undefined && !this.#anyJoined) {
      const problem = `No worker on ${where} can run ${this.#run.name}. ${this.refusal}`;
      return this.#run.control.fail(new ProcessorError('ERR_NO_WORKER', problem));
    }
    const file = this.#job.kind === 'file' ? `the file ${this.#job.name}` : `a file that exports ${this.#job.name}`;
    this.#run.control.warn(
      `${this.#run.name} is waiting for a worker on ${where}. Start one with "processor worker FILE --queue URL", ` +
        `for ${file}.`,
    );
  }
}
