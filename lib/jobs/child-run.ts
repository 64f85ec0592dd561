import { firstValueFrom } from 'rxjs';
import { decodeReport } from '../codec/stored-report.js';
import type { EventType, Observer } from '../contracts/events.js';
import { nameOf, type Params } from '../contracts/job.js';
import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import type { InnerOptions, RunOptions } from '../contracts/run-options.js';
import type { Services } from '../contracts/services.js';
import type { Run } from '../engine/run.js';
import { claimRequestOf } from '../journal/identity.js';
import { withJournal, type RunEnvironment } from './environment.js';
import type { JobRun } from './job-run.js';
import { ProcessorThread } from './processor-thread.js';
import { runInMode } from './run-in-mode.js';

/** How a run is to go, as plain data. */
export interface ChildRunOptions extends Omit<RunOptions, 'journal' | 'signal' | 'storage' | 'background'> {
  /** How many records at once. One at a time by default. */
  readonly lanes?: number | undefined;
  readonly threads?: boolean | undefined;
  /** A worker of a queue sends the records to all its workers. Anywhere else this means nothing. */
  readonly spread?: boolean | undefined;
}

/** Events about records. The others mark the life of a run, and an observer must hear those only of the top one. */
const PASSED_UP = new Set<EventType>([
  ...(['beforeProcess', 'afterProcess', 'retry', 'beforeRecordError', 'afterRecordError', 'recordFailed'] as const),
  ...(['afterExtract', 'afterTransform', 'afterLoad', 'afterTask', 'detected', 'warning'] as const),
  ...(['stepStarted', 'stepProgress', 'stepEnded', 'triggered'] as const),
]);

/** The environment of a run's children: its journal, storage and background. They pass their events on to it. */
export function environmentOf(run: JobRun, ...observers: Observer[]): RunEnvironment {
  const { services, control: parent, journal, queue, options } = run;
  const { storage, background = queue } = options;
  const inherited = { services, parent, parentId: journal?.id, journal: journal?.store, storage, background, queue };
  return { ...inherited, observers: [...observers, passUpTo(run)] };
}

/** The params of a child. `key` tells it from its siblings, and is the same when the parent resumes. */
export function childParams(parent: Run, key: string): Params {
  return { parent: parent.observed.id, part: key };
}

/** Runs a processor in this process. The journal answers for a child that has completed already. */
export async function runChild(
  environment: RunEnvironment,
  processor: Processor,
  given: ChildRunOptions,
): Promise<Report> {
  const { services, parent, parentId, observers = [], queue, ...inherited } = environment;
  const { lanes, threads, spread, ...own } = given;
  // `given` may come from a message, which must not choose a journal or a folder.
  const options = { parentId, ...own, ...inherited, once: false } satisfies InnerOptions as RunOptions;
  const outcome = await earlierOutcome(services, processor, options);
  if (outcome) return decodeReport(outcome);
  const thread = new ProcessorThread(services, processor, observers);
  const follow = (): void => {
    if (parent?.stopping) thread.cancel({ drain: !parent.interrupting });
    else if (parent?.paused) thread.pause();
    else thread.resume();
  };
  const following = parent?.changed$.subscribe(follow);
  follow();
  try {
    return await runInMode(thread, threads ? { queue, threads: lanes } : { queue, concurrency: lanes }, options);
  } finally {
    following?.unsubscribe();
  }
}

async function earlierOutcome(
  services: Services,
  processor: Processor,
  options: RunOptions,
): Promise<Uint8Array | undefined> {
  const { journal, parentId } = options;
  if (journal === undefined || parentId === undefined) return undefined;
  const { identity } = claimRequestOf({ name: nameOf(processor), processor, options });
  return withJournal(services, journal, async (store) => store.outcomeOf?.(parentId, identity));
}

function passUpTo({ events, name }: Run): Observer {
  let relieved: Promise<unknown> | undefined;
  return {
    listensTo: (type) => PASSED_UP.has(type) && events.wants(type),
    update(event) {
      events.emit(event.type, { ...event, within: [name, ...(event.within ?? [])] });
      if (!events.congested) return undefined;
      return (relieved ??= firstValueFrom(events.relieved$).finally(() => (relieved = undefined)));
    },
  };
}
