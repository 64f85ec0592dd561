import { randomUUID } from 'node:crypto';
import type { Subject } from 'rxjs';
import { undecorate, type DecoratorHooks } from '../contracts/decoration.js';
import type { EventDetails, ObservedRun, Observer, RunEvent } from '../contracts/events.js';
import type { Attempt } from '../contracts/executor.js';
import { nameOf, paramsOf } from '../contracts/job.js';
import type { Processor } from '../contracts/processor.js';
import type { RunMode } from '../contracts/report.js';
import { RunControl } from '../contracts/run-control.js';
import type { InnerOptions } from '../contracts/run-options.js';
import { messageOf, preview, ProcessorError } from '../support/errors.js';
import { Fifo } from '../support/fifo.js';
import type { ReconnectContext } from '../support/reconnect.js';
import { Counters } from './counters.js';
import { EventBus } from './event-bus.js';
import { RecordGroup } from './record-group.js';

export interface RunSetup extends Partial<Pick<Run, 'lanes' | 'queue'>> {
  readonly processor: Processor;
  readonly observers: readonly Observer[];
  readonly events$?: Subject<RunEvent>;
  readonly options: InnerOptions;
  readonly mode: RunMode;
  /** Its id in the journal, once it has one. */
  storedId(): string | undefined;
}

/** What all who take part in one run have in common, from before `start`. */
export interface Run {
  readonly name: string;
  /** The innermost processor. */
  readonly processor: Processor;
  readonly decorators: readonly DecoratorHooks[];
  readonly options: InnerOptions;
  /** How many records at once were asked for. */
  readonly lanes: number | undefined;
  /** The URL that `runOnQueue` was given. */
  readonly queue: string | undefined;
  readonly dryRun: boolean;
  readonly control: RunControl;
  readonly counters: Counters;
  readonly events: EventBus;
  readonly observed: ObservedRun;
  readonly reconnect: ReconnectContext;
  /** What runs once the run has completed and the journal, if any, says so. */
  readonly followUps: Actions;
  /** What runs after `finalize`, on every path. */
  readonly cleanups: Actions;
}

export type Actions = Fifo<() => unknown>;

export function createRun(setup: RunSetup): Run {
  const { options, mode, lanes, queue } = setup;
  const { innermost: processor, decorators } = undecorate(setup.processor);
  const counters = new Counters();
  const { name, observed, events } = observe(setup, counters);
  const control = new RunControl(mode, events);
  return Object.freeze({
    ...{ name, processor, decorators, options, lanes, queue, control, counters, events, observed },
    dryRun: observed.dryRun,
    reconnect: { reconnectTimeout: options.reconnectTimeout, warn: control.warn },
    followUps: new Fifo<() => unknown>(),
    cleanups: new Fifo<() => unknown>(),
  });
}

/** The observers' side of a run, which is all that one has here if it is only handed over. */
export function observe(setup: Omit<RunSetup, 'mode'>, counters: Counters): Pick<Run, 'name' | 'observed' | 'events'> {
  const { processor, observers, events$, options, storedId } = setup;
  const { dryRun = false, params } = options;
  const name = options.migration ?? nameOf(processor);
  let madeUpId: string | undefined;
  const observed: ObservedRun = {
    get id() {
      return storedId() ?? (madeUpId ??= newRunId());
    },
    params: paramsOf(processor, params),
    dryRun,
    // These are what `childParams` gives. A job's own params may have any names.
    isPart: params !== undefined && 'parent' in params && 'part' in params,
    counts: () => counters.counts(),
  };
  return { name, observed, events: new EventBus(name, observed, observers, events$) };
}

/** For a run that no journal gives one. */
export function newRunId(): string {
  return randomUUID().replaceAll('-', '');
}

export function countSuccess({ counters, decorators }: Run): void {
  counters.processed++;
  for (let i = 0; i < decorators.length; i++) decorators[i]?.succeeded?.();
}

export function countFailure(run: Run, failed: Attempt, error: unknown, maxFailures = Infinity): void {
  const { counters, events, control } = run;
  counters.addFailure({ index: failed.index, record: failed.record, error });
  if (events.wants('recordFailed')) events.emit('recordFailed', { ...detailsOf(run, failed), error });
  if (counters.failed <= maxFailures || control.fatal) return;
  const problem = `More records failed than maxFailures (${maxFailures}) allows. The last was ${describe(run, failed)}`;
  control.fail(new ProcessorError('ERR_MAX_FAILURES', `${problem}: ${messageOf(error)}`, { cause: error }));
}

/** What each event about a record says of it. */
export function detailsOf(run: Run, { index, record, attempt }: Attempt): EventDetails['beforeProcess'] {
  return { index, record, attempt, id: idOf(run, record) ?? index };
}

export function describe(run: Run, attempt: Pick<Attempt, 'index' | 'record'>): string {
  if (attempt instanceof RecordGroup) {
    const first = describe(run, attempt.members[0] as Attempt);
    return attempt.size === 1 ? first : `the batch of ${attempt.size} from ${first}`;
  }
  const { index, record } = attempt;
  const id = idOf(run, record);
  return id === undefined ? `record ${index}` : `record ${index} (id ${preview(id)})`;
}

export function idOf({ processor }: Run, record: unknown): unknown {
  try {
    return processor.recordId?.(record);
  } catch {
    // A malformed record is the likeliest to need a name, and its index will do.
    return undefined;
  }
}
