import { firstValueFrom } from 'rxjs';
import { undecorate } from '../decorators/decorator.js';
import { nameOf } from '../decorators/name.js';
import { defaults } from '../defaults.js';
import type { EventType, Observer } from '../events.js';
import { claimRequestOf } from '../journal/identity.js';
import type { ClaimRequest, JournalStore } from '../journal/store.js';
import type { Params } from '../load-job.js';
import { ProcessorThread } from '../processor-thread.js';
import type { Processor } from '../processor.js';
import type { Report } from '../report.js';
import type { RunOptions } from '../run-options.js';
import type { Run } from '../runtime/run.js';
import { decodeReport } from './packed.js';

/** What a process lends to the runs in it. None of it travels. */
export interface Site extends Pick<RunOptions, 'journal' | 'signal' | 'storage' | 'background'> {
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
  const { storage, background } = parent.options;
  return { parent, observers, journal: parent.journal?.store, storage, background };
}

/** The params of a child. `key` tells it from its siblings, and is the same when the parent resumes. */
export function childParams(parent: Run, key: string): Params {
  return { parent: idOfRun(parent), part: key };
}

/** Runs a processor in this process. The journal answers for a child that has completed already. */
export async function runAt(site: Site, processor: Processor, { lanes, threads, ...manner }: Manner): Promise<Report> {
  const { parent, observers = [], ...lent } = site;
  const options = { parentId: parentIdAt(site), ...lent, ...manner };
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
    if (lanes === undefined) return await thread.runSuccessive(options);
    return await (threads ? thread.runInThreads(lanes, options) : thread.runConcurrently(lanes, options));
  } finally {
    following?.unsubscribe();
  }
}

export function parentIdAt({ journal, parent }: Site): string | undefined {
  return journal === undefined ? undefined : parent?.journal?.id;
}

/** What the journal knows a run by, before there is a run. */
export function claimRequestFor(processor: Processor, options: RunOptions): ClaimRequest {
  return claimRequestOf({ name: nameOf(processor), processor: undecorate(processor).innermost, options } as Run);
}

export async function withStore<T>(
  journal: string | JournalStore,
  use: (store: JournalStore) => Promise<T>,
): Promise<T> {
  if (typeof journal !== 'string') return use(journal);
  const store = await defaults.openJournalStore(journal);
  return use(store).finally(() => store.close());
}

async function earlierOutcome(processor: Processor, options: RunOptions): Promise<Uint8Array | undefined> {
  const { journal, parentId } = options;
  if (journal === undefined || parentId === undefined) return undefined;
  return withStore(journal, async (store) => store.outcomeOf?.(parentId, claimRequestFor(processor, options).identity));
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
