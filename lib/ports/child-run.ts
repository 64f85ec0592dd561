import { firstValueFrom } from 'rxjs';
import type { EventType, Observer } from '../events.js';
import type { Params } from '../load-job.js';
import { ProcessorThread } from '../processor-thread.js';
import type { Processor } from '../processor.js';
import type { Report } from '../report.js';
import type { RunOptions } from '../run-options.js';
import type { Run } from '../runtime/run.js';
import type { Background } from './background.js';
import type { Storage } from './storage.js';

/** What a process lends to the runs in it. None of it travels. */
export interface Site extends Pick<RunOptions, 'journal' | 'signal'> {
  readonly storage?: Storage | string | undefined;
  readonly background?: Background | undefined;
  readonly observers?: readonly Observer[] | undefined;
  /** The run that this one is a part of, if that is in this process. It passes on pause, cancel and events. */
  readonly parent?: Run | undefined;
}

/** How a run is to go, as plain data. */
export interface Manner extends Omit<RunOptions, keyof Site> {
  /** How many records at once. One at a time by default. */
  readonly lanes?: number | undefined;
  readonly threads?: boolean | undefined;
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
export function siteOf(parent: Run, ...observers: Observer[]): Site {
  const { journal, storage, background } = parent.options as Site;
  return { parent, observers, journal, storage, background };
}

/** The params of a child. `key` tells it from its siblings, and is the same when the parent resumes. */
export function childParams(parent: Run, key: string): Params {
  return { parent: idOfRun(parent), part: key };
}

/** Runs a processor in this process. */
export async function runAt(site: Site, processor: Processor, { lanes, threads, ...manner }: Manner): Promise<Report> {
  const { parent, observers = [], ...lent } = site;
  const given = Object.entries({ ...lent, ...manner }).filter(([, value]) => value !== undefined);
  const options = Object.fromEntries(given) as RunOptions;
  const thread = new ProcessorThread(processor, ...observers, ...(parent ? [passUpTo(parent)] : []));
  const follow = (): void => {
    if (parent?.stopping) thread.cancel({ drain: !parent.interrupting });
    else if (parent?.paused) thread.pause();
    else thread.resume();
  };
  const following = parent?.changed$.subscribe(follow);
  follow();
  try {
    if (lanes === undefined) return await thread.runSuccessive(options);
    return await (threads ? thread.runInThreads(lanes, options) : thread.runConcurrently(lanes, options));
  } finally {
    following?.unsubscribe();
  }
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
