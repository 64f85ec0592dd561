import { firstValueFrom } from '../support/rx.js';
import { undecorate } from '../decorators/decorator.js';
import { nameOf } from '../decorators/name.js';
import type { EventType, Observer } from '../contracts/events.js';
import { claimRequestOf } from '../journal/identity.js';
import type { ClaimRequest } from '../contracts/journal-store.js';
import { withJournal } from './with-journal.js';
import type { Params } from '../loader/load-job.js';
import { ProcessorThread } from './processor-thread.js';
import type { Processor } from '../contracts/processor.js';
import type { Report } from '../contracts/report.js';
import type { InnerOptions, RunOptions } from '../contracts/run-options.js';
import type { Run } from '../engine/run.js';
import type { Background } from '../contracts/background.js';
import { decodeReport } from '../codec/stored-report.js';

/** What a process lends to the runs in it. None of it travels. */
export interface RunEnvironment extends Pick<InnerOptions, 'journal' | 'signal' | 'storage' | 'handedBack'> {
  readonly background?: Background | string | undefined;
  /** The URL of the queue whose workers are to run the records. */
  readonly queue?: string | undefined;
  readonly observers?: readonly Observer[] | undefined;
  /** The run that this one is a part of, if that is in this process. It passes on pause, cancel and events. */
  readonly parent?: Run | undefined;
}

/** How a run is to go, as plain data. */
export interface ChildRunOptions extends Omit<RunOptions, keyof RunEnvironment> {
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

/** The id in the journal, or else one that is made up for this run. */
export function idOfRun(run: Run): string {
  return run.observed.id;
}

/** The site of a run's children: its journal, storage and background. */
export function environmentOf(parent: Run, ...observers: Observer[]): RunEnvironment {
  const { queue, options } = parent;
  const { storage, background = queue } = options;
  return { parent, observers, journal: parent.journal?.store, storage, background, queue };
}

/** The params of a child. `key` tells it from its siblings, and is the same when the parent resumes. */
export function childParams(parent: Run, key: string): Params {
  return { parent: idOfRun(parent), part: key };
}

/** Runs a processor in this process. The journal answers for a child that has completed already. */
export async function runChild(
  environment: RunEnvironment,
  processor: Processor,
  given: ChildRunOptions,
): Promise<Report> {
  const { parent, observers = [], queue, ...inherited } = environment;
  const { lanes, threads, spread, ...childOptions } = given;
  // The manner may come from a message, which must not choose a journal or a folder.
  const options = {
    parentId: parentIdIn(environment),
    ...childOptions,
    ...inherited,
  } satisfies InnerOptions as RunOptions;
  const outcome = await earlierOutcome(processor, options);
  if (outcome) return decodeReport(outcome);
  const thread = new ProcessorThread(processor, ...observers, ...(parent ? [passUpTo(parent)] : []));
  const follow = (): void => {
    if (parent?.stopping) thread.cancel({ drain: !parent.interrupting });
    else if (parent?.paused) thread.pause();
    else thread.resume();
  };
  const following = parent?.changed$.subscribe(follow);
  follow();
  try {
    if (queue !== undefined) return await thread.runOnQueue(queue, options);
    if (lanes === undefined) return await thread.runSuccessive(options);
    return await (threads ? thread.runInThreads(lanes, options) : thread.runConcurrently(lanes, options));
  } finally {
    following?.unsubscribe();
  }
}

export function parentIdIn({ journal, parent }: RunEnvironment): string | undefined {
  return journal === undefined ? undefined : parent?.journal?.id;
}

/** What the journal knows a run by, before there is a run. */
export function claimRequestFor(processor: Processor, options: RunOptions): ClaimRequest {
  return claimRequestOf({ name: nameOf(processor), processor: undecorate(processor).innermost, options } as Run);
}

async function earlierOutcome(processor: Processor, options: RunOptions): Promise<Uint8Array | undefined> {
  const { journal, parentId } = options;
  if (journal === undefined || parentId === undefined) return undefined;
  return withJournal(journal, async (store) =>
    store.outcomeOf?.(parentId, claimRequestFor(processor, options).identity),
  );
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
