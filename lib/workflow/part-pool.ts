import { setMaxListeners } from 'node:events';
import type { Report } from '../contracts/report.js';
import { environmentOf, type ChildRunOptions } from '../jobs/child-run.js';
import { runElsewhere } from '../jobs/orders.js';
import { messageOf, ProcessorError } from '../support/errors.js';
import type { Settings } from './plan.js';
import type { WorkflowScope } from './scope.js';
import { labelOf, lastError } from './step-tracker.js';

/** An async block or a slice. */
export interface BackgroundPart {
  readonly address: readonly string[];
  readonly path: readonly string[];
  readonly input: unknown;
  readonly settings: Settings;
  readonly childOptions?: ChildRunOptions;
  progressed?(): void;
}

/** `cancelled` is told apart, because it is no failure of its own. */
export type PartOutcome = { readonly report: Report } | { readonly error: unknown } | 'cancelled';

/** Runs async blocks or slices through the background provider. They are cancelled together, and fail together. */
export class PartPool {
  readonly #cancel = new AbortController();
  readonly signal: AbortSignal = this.#cancel.signal;
  /** Under the number of each in the order of starting. */
  readonly #failures: { readonly path: readonly string[]; readonly error: unknown }[] = [];
  #started = 0;

  constructor(
    readonly scope: WorkflowScope,
    readonly kind: 'async block' | 'slice',
  ) {
    setMaxListeners(0, this.signal);
  }

  /** Never rejects. */
  async run({ address, path, input, settings, progressed, ...part }: BackgroundPart): Promise<PartOutcome> {
    const { run, job, tracker } = this.scope;
    const [number, signal] = [this.#started++, this.signal];
    try {
      const environment = { ...environmentOf(run, tracker.follow(path, progressed)), signal };
      const childOptions = this.scope.childOptionsAt(path, part.childOptions);
      const request = { job, path: address, input, queue: settings.queue, childOptions };
      const report = await runElsewhere(environment, request);
      tracker.settle(path, report);
      progressed?.();
      tracker.end(path, report.status);
      if (report.status !== 'cancelled') return { report };
    } catch (error) {
      const cancelled = run.control.isCancellation(error) || (signal.aborted && error === signal.reason);
      tracker.end(path, cancelled ? 'cancelled' : 'failed', cancelled ? {} : lastError(error));
      if (!cancelled) this.#failures[number] = { path, error };
    }
    if (settings.cancelOnFailure) this.#cancel.abort();
    return this.#failures[number] ?? 'cancelled';
  }

  /** For when all have ended, and not all have completed. The cause of the error holds each of theirs. */
  fail(): never {
    const failures = Object.values(this.#failures);
    if (failures.length === 0) return this.scope.halt();
    const shown = failures.slice(0, 3).map(({ path, error }) => `"${labelOf(path)}": ${messageOf(error)}`);
    const message = `${failures.length} ${this.kind}${failures.length === 1 ? '' : 's'} failed. ${shown.join('; ')}`;
    const cause = new AggregateError(failures.map(({ error }) => error));
    throw new ProcessorError('ERR_PARTS_FAILED', message, { cause });
  }
}
