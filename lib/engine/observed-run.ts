import { randomUUID } from 'node:crypto';
import type { ObservedRun } from '../contracts/events.js';
import type { JobOrigin } from '../loader/load-job.js';
import { markOf, ORIGIN } from '../contracts/marks.js';
import type { Run } from './run.js';

type Facts = Pick<Run, 'processor' | 'options' | 'counters'> & {
  readonly journal: { readonly id: string } | undefined;
};

/** What observers may know of a run. */
export function observedRun(run: Facts): ObservedRun {
  const given = run.options.params;
  let madeUp: string | undefined;
  return {
    get id() {
      return run.journal?.id ?? (madeUp ??= randomUUID().replaceAll('-', ''));
    },
    params: given ?? markOf<JobOrigin>(run.processor, ORIGIN)?.params ?? {},
    dryRun: run.options.dryRun ?? false,
    // These are what `childParams` gives. A job's own params may have any names.
    isPart: given !== undefined && 'parent' in given && 'part' in given,
    counts: () => run.counters.counts(),
  };
}
